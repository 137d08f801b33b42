"""Step charts, and their SVG paths in a box of 1000 by 100."""

import math
from dataclasses import dataclass

Points = list[tuple[float, float]]
_UNITS = (("days", 86_400_000), ("hours", 3_600_000), ("minutes", 60_000), ("seconds", 1000))


@dataclass(frozen=True)
class Chart:
    """A step line for each resource. Each point holds until the next, and the last until `end`."""

    name: str
    title: str
    caption: str
    axis: str
    unit: str
    start: float
    end: float
    lines: dict[str, Points]

    @property
    def top(self) -> float:
        if self.unit == "%":
            return 100
        highest = max((y for line in self.lines.values() for _, y in line), default=0) or 1
        unit = 10.0 ** math.floor(math.log10(highest))
        return next(n * unit for n in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if n * unit >= highest)

    def paths(self) -> list[str]:
        top = self.top
        width = self.end - self.start
        paths = []
        for line in self.lines.values():
            # Of the points that fall on one spot, the last is drawn.
            spots = {
                f"{1000 * (x - self.start) / width:.0f}": f"{100 - 100 * y / top:.2f}"
                for x, y in line
            }
            moves = [f"H{x}V{y}" if n else f"M{x} {y}" for n, (x, y) in enumerate(spots.items())]
            if moves:
                moves.append("H1000")
            paths.append("".join(moves))
        return paths


def time_unit(span: int) -> tuple[str, int]:
    """The unit to draw so many milliseconds in, and its length."""
    for name, length in _UNITS:
        if span >= 3 * length:
            return name, length
    return _UNITS[-1]
