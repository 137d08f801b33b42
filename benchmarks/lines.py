"""A line of the benchmark's table, and how to time one."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Line:
    """A measurement, its baseline, and the target for the ratio between them."""

    what: str
    ours: float
    baseline: float
    at_most: float | None = None
    at_least: float | None = None

    def cells(self) -> list[str]:
        ratio, target, met = self.ours / self.baseline, "", None
        if self.at_most:
            target, met = f"at most {self.at_most:g}", ratio <= self.at_most
        if self.at_least:
            target, met = f"at least {self.at_least:g}", ratio >= self.at_least
        figures = [
            f"{n:,.0f}" if n >= 100 else f"{n:.3g}" for n in (self.ours, self.baseline, ratio)
        ]
        return [self.what, *figures, target, {True: "met", False: "MISSED", None: ""}[met]]


def seconds(action: Callable[[], object]) -> float:
    """How long an action takes."""
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def in_turns(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """Each measure's median. They take turns, so that a slow spell falls on all of them."""
    taken = [[measure() for measure in measures] for _ in range(rounds)]
    return [median(column) for column in zip(*taken, strict=True)]
