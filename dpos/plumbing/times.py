"""Times, kept as milliseconds since 1970 and shown in ISO 8601 form or for people."""

import sys
import time
from datetime import UTC, datetime


def wall_clock() -> int:
    """The time now."""
    return time.time_ns() // 1_000_000


class Clock:
    """The two clocks of a market. Where they part, the wall clock has been set."""

    def wall(self) -> int:
        return wall_clock()

    def steady(self) -> int:
        """Milliseconds that only pass, and where the system allows it, pass while it sleeps."""
        if hasattr(time, "CLOCK_BOOTTIME"):
            return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000
        if sys.platform == "darwin":
            # There, time.monotonic stops during a sleep, and this clock does not.
            return time.clock_gettime_ns(time.CLOCK_MONOTONIC) // 1_000_000
        return time.monotonic_ns() // 1_000_000


def timestamp(milliseconds: int | None) -> str | None:
    """The time in UTC. None and 0 both mean that there is no such time."""
    if not milliseconds:
        return None
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="milliseconds")


def for_people(when: int | str) -> str:
    """A time in the user's zone, as "2027-03-14 09:00 UTC+01:00". Our options read that form."""
    local = local_time(when)
    return f"{local:%Y-%m-%d} {time_of_day(local)} {zone_of(local)}"


def local_time(when: int | str) -> datetime:
    """Milliseconds or a `timestamp`, in the user's zone."""
    if isinstance(when, str):
        return datetime.fromisoformat(when).astimezone()
    return datetime.fromtimestamp(when / 1000, UTC).astimezone()


def time_of_day(local: datetime) -> str:
    """Hours and minutes, and the seconds unless they are 0."""
    return f"{local:%H:%M:%S}" if local.second else f"{local:%H:%M}"


def zone_of(local: datetime) -> str:
    """The zone by its offset, since an abbreviation such as CST can mean several."""
    offset = f"{local:%z}"
    return f"UTC{offset[:3]}:{offset[3:5]}" if local.utcoffset() else "UTC"
