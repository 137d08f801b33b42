"""Times, kept as milliseconds since 1970 and shown in ISO 8601 form."""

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
