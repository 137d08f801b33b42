"""The period that `statement` and `export` are asked for."""

from typing import NamedTuple

from dpos.errors import InputError
from dpos.files.times import parse_time
from dpos.plumbing.times import for_people


class TimeRange(NamedTuple):
    """From a start up to, but not including, an end. None leaves that side open."""

    start: int | None = None
    end: int | None = None

    def starts_after(self, time: int) -> bool:
        return self.start is not None and time < self.start

    def includes(self, time: int) -> bool:
        return not self.starts_after(time) and (self.end is None or time < self.end)

    def overlap(self, start: int, end: int) -> int:
        """How many of the milliseconds between two times lie in it."""
        if self.start is not None:
            start = max(start, self.start)
        if self.end is not None:
            end = min(end, self.end)
        return max(end - start, 0)


ALL_TIME = TimeRange()


def parse_time_range(start: str | None, end: str | None) -> TimeRange:
    """From the options --from and --until."""
    first = _parse_option("--from", start)
    last = _parse_option("--until", end)
    if first is not None and last is not None and last <= first:
        raise InputError(
            f"--until ({for_people(last)}) must be later than --from ({for_people(first)})"
        )
    return TimeRange(first, last)


def _parse_option(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
