"""What the tenants' processes reported, and the result that it comes to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from statistics import fmean
from typing import Any

from dpos.amounts import Amounts
from dpos.market import Market
from dpos.meter.tally import DOWN, UP, Tally
from dpos.names import fold
from dpos.outcome import Outcome
from dpos.plumbing.transcript import Line
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.simulation.result_data import result_of
from orchestrator.simulation.simulate import Served, simulate


@dataclass(frozen=True)
class Visit:
    """One tenant's process, and what crossed the wire for it."""

    served: Served
    """For a slice that was bought earlier, its tenant has the demand and the value of then."""
    pid: int | None = None
    tally: Tally = field(default_factory=Tally)
    transcript: Sequence[Line] = ()
    repeated: bool = False
    mvno_lost: bool = False
    differs: bool = False
    """Whether the tenant holds a slice of another demand than its file now has."""
    value_unknown: bool = False
    notes: Sequence[str] = ()
    served_at: float | None = None
    """When it was quoted, on the machine's monotonic clock."""
    seconds: float | None = None
    """From its first call until it knew its outcome."""


def visit_of(
    tenant: Arrival, report: dict[str, Any], market: Market, take: Callable[[list[Line]], Tally]
) -> Visit:
    """Read a process's report. `take` gives its bytes."""

    def in_order(amounts: dict[str, str]) -> Amounts:
        folded = {fold(name): Decimal(number) for name, number in amounts.items()}
        return tuple(folded.get(fold(name), Decimal(0)) for name in market.names)

    transcript = [Line(*line) for line in report.get("transcript", ())]
    failed = Served(tenant, None, error=report.get("error"))
    visit = Visit(failed, report.get("pid"), take(transcript), transcript)
    if "outcome" not in report:
        return replace(visit, mvno_lost=report.get("mvno_lost", False))
    due = Decimal(report["bill"])
    if differs := "holds" in report:
        value = Decimal(report["value"] or due)
        tenant = replace(tenant, demand=in_order(report["holds"]), value=value)
    return replace(
        visit,
        served=Served(tenant, Outcome(report["outcome"]), in_order(report["prices"]), due),
        repeated=report["repeated"],
        differs=differs,
        value_unknown=differs and report["value"] is None,
        notes=report["notes"],
        served_at=report["served_at"],
        seconds=report["seconds"],
    )


def not_launched(tenant: Arrival) -> Visit:
    """A tenant that had no MVNO left to go to."""
    return Visit(Served(tenant, None, error="not launched: the MVNO was lost"), mvno_lost=True)


def as_served(visits: Sequence[Visit]) -> list[Visit]:
    """From the order of launch to that of quotes. A tenant that had none keeps its place."""
    quoted = iter(sorted((v for v in visits if v.served_at), key=lambda v: v.served_at or 0))
    return [next(quoted) if visit.served_at else visit for visit in visits]


def as_it_happened(scenario: Scenario, visits: Sequence[Visit]) -> Scenario:
    """The tenants with what their receipts hold."""
    return replace(scenario, tenants=tuple(visit.served.tenant for visit in visits))


def live_result(scenario: Scenario, visits: Sequence[Visit], *, own_mvno: bool) -> dict[str, Any]:
    """A result with pids and bytes."""
    result = result_of(scenario, [visit.served for visit in visits])
    for tenant, visit in zip(result["tenants"], visits, strict=True):
        wire = visit.tally.to_data()
        up, down = wire[UP]["tcp_payload"], wire[DOWN]["tcp_payload"]
        tenant |= {"pid": visit.pid, "bytes_up": up, "bytes_down": down, "wire": wire}
        tenant["seconds"] = visit.seconds
    gaps, notes = _gaps(result, visits), _notes(visits)
    if not own_mvno and not _as_simulated(scenario, visits):
        result["pricing"] = None
        notes.append(
            "The MVNO's quotes were not those of this market when new. Shares, welfare and the "
            "optimum count this run's tenants only, against the market file's capacity and cost."
        )
    wire = Tally.total(visit.tally for visit in visits).to_data()
    notes = [f"Incomplete: {gap}" for gap in gaps] + notes
    return result | {"complete": not gaps, "wire": wire, "notes": notes}


def _gaps(result: dict[str, Any], visits: Sequence[Visit]) -> list[str]:
    """Why the figures are not those of the whole market, if they are not."""
    gaps = []
    if errors := result["outcomes"]["error"]:
        cause = "the MVNO was lost, and " * any(visit.mvno_lost for visit in visits)
        gaps.append(f"{cause}{errors} of {len(visits)} tenants have no outcome.")
    if unknown := sum(visit.value_unknown for visit in visits):
        gaps.append(
            f"{unknown} wallets do not say what their slices were worth; each counts its bill."
        )
    if max(result["utilization"].values()) > 1:
        gaps.append(
            "the MVNO has sold more than the market file's capacity, so it has other terms."
        )
    return gaps


def _notes(visits: Sequence[Visit]) -> list[str]:
    notes = []
    if repeated := sum(visit.repeated for visit in visits):
        notes.append(
            f"{repeated} tenants held their slice from an earlier purchase, and got its receipt "
            "again. Their bytes include that look-up."
        )
    if differ := [visit.served.tenant.name for visit in visits if visit.differs]:
        notes.append(
            f"The files of {len(differ)} tenants, such as {differ[0]}, differ from their slices. "
            "The figures count the demand and the value that each slice was bought with."
        )
    if told := [(visit.served.tenant.name, visit.notes[0]) for visit in visits if visit.notes]:
        notes.append(f"{len(told)} wallets disagreed with the ledger. For {': '.join(told[0])}.")
    if any(visit.tally.connections > 1 for visit in visits):
        notes.append(_note_on_retries(visits))
    return notes


def _note_on_retries(visits: Sequence[Visit]) -> str:
    retried = sum(visit.tally.connections > 1 for visit in visits)
    note = (
        f"{retried} of {len(visits)} tenants connected again, as when a standby answers first. "
        "The bytes include their calls that were refused or cut off."
    )
    others = [v.tally.to_data()["tcp_payload"] for v in visits if v.tally.connections == 1]
    if others:
        note += f" The others took a mean of {fmean(others):,.0f} B of TCP payload."
    return note


def _as_simulated(scenario: Scenario, visits: Sequence[Visit]) -> bool:
    served = [visit.served for visit in visits if visit.served.outcome]
    return served == simulate(replace(scenario, tenants=tuple(turn.tenant for turn in served)))
