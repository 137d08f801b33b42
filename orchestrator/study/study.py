"""A study: its sweeps, and the tables that it concludes with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.report.plots import Plot
from orchestrator.study.plan import Sweep
from orchestrator.study.samples import Samples


@dataclass(frozen=True)
class Table:
    """A conclusion. It goes to NAME.csv, to the page and to the terminal."""

    name: str
    title: str
    note: str
    rows: list[dict[str, Any]]
    unshown: Sequence[str] = ()
    """Keys that are only in its data, for the scripts that read them."""

    @property
    def keys(self) -> list[str]:
        return [key for key in self.rows[0] if key not in self.unshown]


@dataclass(frozen=True)
class StudyFigure:
    """A figure. With no plot, it is its sweep's map."""

    name: str
    section: str
    caption: str
    plot: Plot | None


@dataclass(frozen=True)
class Study:
    """Its sweeps, its default sizes, and what it makes of the results."""

    title: str
    sweeps: Sequence[Sweep]
    trials: int
    slow_trials: int
    conclude: Callable[[Samples], list[Table]] = field(default=lambda _: [])
    notes: Sequence[str] = ()
    drawings: Sequence[StudyFigure] = ()
    """Those that come from no sweep."""
