"""What a chart's lines run along: arrivals, time since a start, or dates. Ticks are round."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

from dpos.plumbing.command import brief, figure

Ticks = list[tuple[float, str]]
"""Each tick's place on its axis, and its label."""

_MOST_STEPS = 5
_CHARACTERS_ACROSS = 35
"""So many fit along a chart on a phone."""
_SECOND = 1000
_MINUTE = 60 * _SECOND
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_A_MONDAY = 4 * _DAY
_UNITS = {"days": _DAY, "hours": _HOUR, "minutes": _MINUTE, "seconds": _SECOND}
_CLOCK_STEPS = (
    *(n * _SECOND for n in (1, 2, 5, 10, 15, 30)),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * _DAY for n in (1, 2, 4, 7, 14)),
)


def round_step(span: float) -> float:
    """1, 2 or 5 times a power of ten: the least that crosses the span in a few steps."""
    power = 10.0 ** math.floor(math.log10(span / _MOST_STEPS))
    return next(n * power for n in (1, 2, 5, 10, 20) if n * power * _MOST_STEPS >= span)


def _multiples(step: float, start: float, end: float) -> list[float]:
    first = math.ceil(start / step)
    last = math.floor(end / step + 1e-9)
    return [n * step for n in range(first, last + 1)]


@dataclass(frozen=True)
class Axis(ABC):
    """Charts that stand side by side are given the same one."""

    start: float
    end: float

    def share(self, x: float) -> float:
        """How far along the axis a place is, from 0 to 1."""
        return (x - self.start) / (self.end - self.start)

    def ticks(self) -> Ticks:
        """Every other one is left out if the labels would touch on a phone."""
        ticks = self._round_ticks()
        for (left, label), (right, next_label) in pairwise(ticks):
            room = _CHARACTERS_ACROSS * (self.share(right) - self.share(left))
            needed = (len(label) + len(next_label)) / 2 + 1
            if room < needed:
                return ticks[::2]
        return ticks

    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def _round_ticks(self) -> Ticks: ...

    @abstractmethod
    def describe(self, start: float, end: float) -> str:
        """A stretch of the axis, in words."""


class Arrivals(Axis):
    """Tenants in the order served. The nth lies between n - 1 and n."""

    def title(self) -> str:
        return "Tenants that have arrived"

    def _round_ticks(self) -> Ticks:
        step = max(1, round_step(self.end - self.start))
        return [(x, figure(x)) for x in _multiples(step, self.start, self.end)]

    def describe(self, start: float, end: float) -> str:
        if end - start == 1:
            return f"Arrival {figure(end)}"
        return f"Arrivals {figure(start + 1)} to {figure(end)}"


class Elapsed(Axis):
    """Milliseconds since a market opened, for a scenario that has no dates."""

    def _unit(self) -> str:
        fitting = (name for name, length in _UNITS.items() if self.end - self.start >= 3 * length)
        return next(fitting, "seconds")

    def title(self) -> str:
        return f"{self._unit().capitalize()} since the market opened"

    def _round_ticks(self) -> Ticks:
        length = _UNITS[self._unit()]
        step = length * round_step((self.end - self.start) / length)
        return [(x, figure(x / length)) for x in _multiples(step, self.start, self.end)]

    def describe(self, start: float, end: float) -> str:
        unit = self._unit()
        return f"{brief(start / _UNITS[unit])} to {brief(end / _UNITS[unit])} {unit}"


class Dates(Axis):
    """Milliseconds since 1970, shown in UTC."""

    def title(self) -> str:
        first = _day(self.start, "%b %Y")
        last = _day(self.end, "%b %Y")
        return f"{first}, UTC" if first == last else f"{first} to {last}, UTC"

    def _round_ticks(self) -> Ticks:
        for step in _CLOCK_STEPS:
            if step * _MOST_STEPS >= self.end - self.start:
                since_monday = _multiples(step, self.start - _A_MONDAY, self.end - _A_MONDAY)
                places = [_A_MONDAY + x for x in since_monday]
                return [(x, _clock(x, step) if x % _DAY else _day(x)) for x in places]
        return self._first_days_of_months()

    def _first_days_of_months(self) -> Ticks:
        first = _utc(self.start)
        last = _utc(self.end)
        months = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
        in_years = 12 * max(1, round(round_step(len(months) / 12)))
        step = next((n for n in (1, 2, 3, 6) if n * _MOST_STEPS >= len(months)), in_years)
        days = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in months if n % step == 0]
        return [(1000 * day.timestamp(), f"{day:%b %Y}") for day in days if day >= first]

    def describe(self, start: float, end: float) -> str:
        length = end - start
        until = _clock(end, length)
        if _day(end, "%b %Y") != _day(start, "%b %Y"):
            until = f"{_day(end)} {until}"
        return f"{_day(start)} {_clock(start, length)} to {until}"


def _utc(milliseconds: float) -> datetime:
    return datetime.fromtimestamp(milliseconds / 1000, UTC)


def _day(milliseconds: float, rest: str = "%b") -> str:
    moment = _utc(milliseconds)
    return f"{moment.day} {moment.strftime(rest)}"


def _clock(milliseconds: float, step: float) -> str:
    """The time of day, with seconds if the step is less than a minute."""
    return _utc(milliseconds).strftime("%H:%M:%S" if step < _MINUTE else "%H:%M")
