"""Step charts: their SVG paths in a box of 1000 by 100, and the values that they show on hover.

They need no script, so they work in a notebook's sandboxed frame. Their size has a bound, however
many points they have.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

from dpos.pages.axes import Axis, Ticks, round_step
from dpos.plumbing.command import brief, figure

Points = list[tuple[float, float]]
_WIDTH = 1000
_MOST_READINGS = 100


class Reading(NamedTuple):
    """What is shown while the pointer is over one part of a chart. Edges are shares of its box."""

    heading: str
    values: dict[str, str]
    left: float
    right: float
    top: float = 0
    bottom: float = 1


@dataclass(frozen=True)
class Chart:
    """A step line for each resource, in order of x. Each point holds until the next."""

    name: str
    title: str
    caption: str
    axis: Axis
    unit: str
    lines: dict[str, Points]
    until: float
    """Where the last point of each line stops holding."""

    @cached_property
    def levels(self) -> Ticks:
        """The ticks of the upright axis, from 0 up."""
        highest = max((y for line in self.lines.values() for _, y in line), default=0) or 1
        if self.unit == "%":
            highest = 100
        step = round_step(highest)
        steps = math.ceil(highest / step - 1e-9)
        return [(n * step, figure(n * step) + self.unit) for n in range(steps + 1)]

    @property
    def top(self) -> float:
        return self.levels[-1][0]

    def paths(self) -> list[str]:
        return [self._path(line) for line in self.lines.values()]

    def _path(self, line: Points) -> str:
        if not line:
            return ""
        level = self._level(line[0][1])
        moves = [f"M{self._spot(line[0][0])} {level}"]
        for spot, points in groupby(line, key=lambda point: self._spot(point[0])):
            ys = [y for _, y in points]
            # Where many points fall on one spot, the line still reaches the lowest and the highest.
            rises = ""
            for wanted in map(self._level, (min(ys), max(ys), ys[-1])):
                if wanted != level:
                    rises += f"V{wanted}"
                    level = wanted
            if rises:
                moves.append(f"H{spot}{rises}")
        moves.append(f"H{self._spot(self.until)}")
        return "".join(moves)

    def _spot(self, x: float) -> int:
        return round(_WIDTH * self.axis.share(x))

    def _level(self, y: float) -> str:
        return f"{100 - 100 * y / self.top:.1f}"

    def readings(self) -> list[Reading]:
        """One for each step. Steps too narrow to point at are taken together, as a range."""
        starts: dict[int, float] = {}
        for x in sorted({x for line in self.lines.values() for x, _ in line}):
            starts.setdefault(math.floor(_MOST_READINGS * self.axis.share(x) + 1e-9), x)
        readings = []
        for start, end in pairwise([*starts.values(), self.until]):
            held = {name: _held(line, start, end) for name, line in self.lines.items()}
            values = {name: self._range(ys) for name, ys in held.items() if ys}
            heading = self.axis.describe(start, end)
            readings.append(Reading(heading, values, self.axis.share(start), self.axis.share(end)))
        return readings

    def _range(self, ys: list[float]) -> str:
        low = brief(min(ys), digits=3) + self.unit
        high = brief(max(ys), digits=3) + self.unit
        return low if low == high else f"{low} to {high}"


def _held(line: Points, start: float, end: float) -> list[float]:
    """The values that a line takes from `start` up to `end`."""
    first = bisect_left(line, start, key=lambda point: point[0])
    if first == bisect_right(line, start, key=lambda point: point[0]):
        # The line has no point just here, so the one before still holds.
        first = max(0, first - 1)
    stop = bisect_left(line, end, key=lambda point: point[0])
    return [y for _, y in line[first:stop]]
