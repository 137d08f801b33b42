"""Step charts for a page, as SVG paths in a box of 1000 by 100."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class StepChart:
    """Lines over arrivals, on a scale from 0 to `top`."""

    paths: dict[str, str]
    top: float


def step_chart(series: Mapping[str, Sequence[float | None]], top: float | None = None) -> StepChart:
    """Draw each series. Where a value is None, the line carries on level."""
    highest = max((value or 0 for values in series.values() for value in values), default=0)
    top = top or _round_up(highest or 1)
    return StepChart({name: _path(values, top) for name, values in series.items()}, top)


def _round_up(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if step * unit >= value)


def _path(values: Sequence[float | None], top: float) -> str:
    moves: list[str] = []
    level = None
    for n, value in enumerate(values):
        if value is not None and (y := f"{100 - 100 * value / top:.2f}") != level:
            x = f"{1000 * n / len(values):.1f}"
            moves.append(f"H{x}V{y}" if moves else f"M{x} {y}")
            level = y
    return "".join(moves) + "H1000" if moves else ""
