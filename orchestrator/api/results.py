"""What experiments give. `pandas.DataFrame` takes their `rows()` as they are."""

import html
import json
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from dpos.errors import InputError, require_extra, unknown
from dpos.pages.render import render
from dpos.plumbing.command import to_json
from orchestrator.api.checks import PathLike
from orchestrator.report.charts import charts_of
from orchestrator.report.run_report import Record, page_of, write_report
from orchestrator.simulation.compare import Rows, comparison_cells, comparison_table
from orchestrator.simulation.result_data import summary

Row = dict[str, Any]


@dataclass(frozen=True)
class Optimum:
    """The best allocation found in hindsight, and upper bounds on any."""

    value: float
    bound: float
    lp_bound: float
    stopped_early: bool
    obeys_limits: bool | None = None
    """None in a market without limits on accounts."""
    obeys_credit: bool | None = None
    """None in a market that is not prepaid."""


@dataclass(frozen=True)
class Score:
    """One algorithm's figures. `ratio` is optimum / welfare, if the optimum was compared too."""

    welfare: float
    revenue: float
    profit: float
    share_sold: float
    ratio: float | None
    seconds: float
    data_size: int
    obeys_limits: bool | None = None
    obeys_credit: bool | None = None


class _Printable:
    def __init__(self, data: dict[str, Any], text: str) -> None:
        self._json = to_json(data)
        self._text = text

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        data: dict[str, Any] = json.loads(self._json)
        return data

    def __repr__(self) -> str:
        return self._text


class Result(_Printable):
    """One market, simulated or live."""

    def __init__(self, record: Record, others: Callable[[], Rows]) -> None:
        super().__init__(record.result, summary(record.result))
        self._record = record
        self._others = others
        data = self.to_dict()
        self.welfare: float = data["welfare"]
        self.revenue: float = data["revenue"]
        self.profit: float = data["profit"]
        self.utilization: dict[str, float] = data["utilization"]
        self.outcomes: dict[str, int] = data["outcomes"]
        self.complete: bool = data["complete"]
        self.optimum = Optimum(**data["optimum"]) if data["optimum"] else None

    def rows(self) -> list[Row]:
        """One for each tenant, in the order served."""
        rows = []
        for turn, tenant in zip(self._record.served, self.to_dict()["tenants"], strict=True):
            row = {key: cell for key, cell in tenant.items() if not isinstance(cell, dict)}
            for name, units in zip(
                self._record.scenario.market.names, turn.tenant.demand, strict=True
            ):
                row |= {f"demand_{name}": float(units), f"price_{name}": tenant["prices"].get(name)}
            rows.append(row)
        return rows

    def save(self, out: PathLike) -> None:
        """Write report.html, result.json and the tables."""
        write_report(Path(out), self._record, self._others())

    def save_charts(self, out: PathLike) -> None:
        """Write prices and the share sold as PNG and PDF. It needs the extra `study`."""
        require_extra("study", "matplotlib", "Exporting charts")
        from orchestrator.report.plots import draw_chart

        for chart in charts_of(self._record.scenario, self._record.served):
            draw_chart(chart, Path(out) / f"{chart.name}.png")

    def _repr_html_(self) -> str:
        return _framed(page_of(self._record, self._others()))


def failure_of(result: Result) -> str | None:
    """Why a live run counts as failed, if it does."""
    tenant_runs = result._record.tenant_runs
    policy_error = result._record.result.get("policy_error")
    if policy_error:
        return f"the run is incomplete: {policy_error}"
    lost = [run for run in tenant_runs if run.mvno_lost]
    if lost:
        return f"the run is incomplete: {lost[0].served.error}"
    for host in result._record.result["hosts"]:
        if host["error"]:
            return f"the run is incomplete: worker {host['name']} {host['error']}"
    if result.outcomes["error"] == len(tenant_runs):
        return f"every tenant failed, the first with: {tenant_runs[0].served.error}"
    return None


class Comparison(_Printable):
    """Several algorithms on one market."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data, comparison_table(data["algorithms"]))
        self._cells, self._notes = comparison_cells(data["algorithms"])
        self.scores: dict[str, Score] = {
            name: Score(**{field.name: row.get(field.name) for field in fields(Score)})
            for name, row in self.to_dict()["algorithms"].items()
        }

    def rows(self) -> list[Row]:
        """One for each algorithm."""
        return [{"algorithm": name, **vars(score)} for name, score in self.scores.items()]

    def _repr_html_(self) -> str:
        return render(
            "orchestrator.report", "comparison.html", cells=self._cells, notes=self._notes
        )


class StudyResult(_Printable):
    """A study's conclusions. All of its files are in `out`."""

    def __init__(self, data: dict[str, Any], text: str, out: Path) -> None:
        super().__init__(data, text)
        self.out = out
        self.tables: dict[str, list[Row]] = self.to_dict()["tables"]
        self._page = (out / "report.html").read_text("utf-8")

    def rows(self, table: str | None = None) -> list[Row]:
        """Those of one table; by default, the first."""
        if table is not None and table not in self.tables:
            raise InputError(unknown("table", table, self.tables))
        return self.tables[table or next(iter(self.tables))]

    def _repr_html_(self) -> str:
        return _framed(self._page)


def _framed(page: str) -> str:
    """In a frame, the page's styles leave the notebook's alone."""
    style = "width: 100%; height: 46rem; border: 0"
    return (
        f'<iframe sandbox title="The report" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
    )
