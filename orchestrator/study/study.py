"""A study: its sweeps, and the tables that it concludes with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.report.plots import Plot
from orchestrator.study.estimate import Estimate
from orchestrator.study.plan import Sweep
from orchestrator.study.samples import Samples


@dataclass(frozen=True)
class Table:
    """A conclusion. It goes to NAME.csv, to the page and to the terminal."""

    name: str
    title: str
    note: str
    rows: list[dict[str, Any]]
    """A cell that is an Estimate is shown with its interval. The data holds its mean."""
    unshown: Sequence[str] = ()
    """Keys that are only in its data, for the scripts that read them."""
    is_shown: Callable[[dict[str, Any]], bool] = field(default=lambda _: True)
    """The same for rows."""

    @property
    def keys(self) -> list[str]:
        """The columns that are shown."""
        return [key for key in self._all_keys() if key not in self.unshown]

    @property
    def shown_rows(self) -> list[dict[str, Any]]:
        return [{key: row.get(key) for key in self.keys} for row in self.rows if self.is_shown(row)]

    @property
    def data(self) -> list[dict[str, Any]]:
        """All rows and columns, for study.json and the CSV file."""
        keys = self._all_keys()
        return [{key: _plain(row.get(key)) for key in keys} for row in self.rows]

    def _all_keys(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))


def _plain(cell: object) -> object:
    return cell.mean if isinstance(cell, Estimate) else cell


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
    workload: Mapping[str, Any] | None = None
    """For a study from a file: the settings of its workload, or its market and tenants."""
