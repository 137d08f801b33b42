"""What the tenants' processes reported, and the result that it comes to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from statistics import fmean, median
from typing import Any

from dpos.amounts import Amounts
from dpos.market import Market
from dpos.meter.tally import DOWN, UP, Tally
from dpos.names import fold
from dpos.plumbing.command import counted
from dpos.plumbing.times import for_people, timestamp
from dpos.plumbing.transcript import Line
from orchestrator.live.hosts.local import Visit
from orchestrator.live.jobs import Failure, TurnTaken
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.simulation.result_data import result_of
from orchestrator.simulation.simulate import Served, simulate


@dataclass(frozen=True)
class TenantRun:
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
    """When it was quoted, on the orchestrator's monotonic clock."""
    seconds: float | None = None
    """From its first call until it knew its outcome."""
    host: str | None = None
    """The worker's name, on a cluster."""
    restarted: bool = False
    """Whether it began its turn on another worker, which failed."""


@dataclass(frozen=True)
class LiveRun:
    """The tenants in the order served."""

    tenants: list[TenantRun]
    workers: dict[str, str | None]
    """On a cluster, each worker's name, and why it was given up, if it was."""
    policy_error: str | None = None
    """The first failure of a user's own policy, with its line. Tenants are not told that."""
    opens_at: int | None = None
    """When a timed market opened by its MVNO's clock, which is set in the past."""

    def lost_workers(self) -> list[str]:
        """A sentence for each, without its full stop."""
        return [f"worker {name} {problem}" for name, problem in self.workers.items() if problem]


def read_visit(tenant: Arrival, visit: Visit, market: Market) -> TenantRun:
    """Join what a process reported to the bytes that the meter counted for it."""

    def in_order(amounts: dict[str, Decimal]) -> Amounts:
        folded = {fold(name): number for name, number in amounts.items()}
        return tuple(folded.get(fold(name), Decimal(0)) for name in market.names)

    report, tally = visit.report, visit.tally
    result = report.result
    if isinstance(result, Failure):
        failed = Served(tenant, None, error=result.error)
        return TenantRun(
            failed,
            report.pid,
            tally,
            report.transcript,
            mvno_lost=result.mvno_lost,
            host=visit.host,
        )
    assert isinstance(result, TurnTaken)
    held = result.held
    if held:
        value = result.bill if held.value is None else held.value
        tenant = replace(tenant, demand=in_order(held.demand), value=value)
    return TenantRun(
        served=Served(
            tenant, result.outcome, in_order(result.prices), result.bill, reason=result.reason
        ),
        pid=report.pid,
        tally=tally,
        transcript=report.transcript,
        repeated=result.repeated,
        differs=held is not None,
        value_unknown=held is not None and held.value is None,
        notes=result.notes,
        served_at=result.served_at,
        seconds=result.seconds,
        host=visit.host,
        restarted=visit.restarted,
    )


def not_launched(tenant: Arrival, cause: Failure) -> TenantRun:
    """A tenant that had no MVNO left to go to, or no worker to run on."""
    error = "not launched: " + ("the MVNO was lost" if cause.mvno_lost else "no worker is left")
    return TenantRun(Served(tenant, None, error=error), mvno_lost=cause.mvno_lost)


def as_served(runs: Sequence[TenantRun]) -> list[TenantRun]:
    """From the order of launch to that of quotes. A tenant that had none keeps its place."""
    quoted = [run for run in runs if run.served_at]
    by_time = iter(sorted(quoted, key=lambda run: run.served_at or 0))
    return [next(by_time) if run.served_at else run for run in runs]


def as_it_happened(scenario: Scenario, runs: Sequence[TenantRun]) -> Scenario:
    """The tenants with what their receipts hold."""
    return replace(scenario, tenants=tuple(run.served.tenant for run in runs))


def live_result(scenario: Scenario, live: LiveRun, *, own_mvno: bool) -> dict[str, Any]:
    """A result with pids and bytes."""
    runs = live.tenants
    result = result_of(scenario, [run.served for run in runs])
    for tenant, run in zip(result["tenants"], runs, strict=True):
        wire = run.tally.to_data()
        tenant |= {
            "pid": run.pid,
            "host": run.host,
            "bytes_up": wire[UP]["tcp_payload"],
            "bytes_down": wire[DOWN]["tcp_payload"],
            "wire": wire,
            "seconds": run.seconds,
        }
    gaps = [
        f"{lost}. The bytes of a turn that it did not report are not counted."
        for lost in live.lost_workers()
    ]
    gaps += _gaps(result, runs)
    if live.policy_error:
        result["policy_error"] = live.policy_error
        gaps.append(f"{live.policy_error}.")
    notes = _notes(runs)
    if scenario.opens_at and live.opens_at:
        result["ledger_opens_at"] = timestamp(live.opens_at)
        notes.append(
            "The MVNO's clock was shifted, so its ledger and statements do not have the table's "
            f"dates: {for_people(live.opens_at)} there is {for_people(scenario.opens_at)} in the "
            "table and the results."
        )
    if not own_mvno and not _as_simulated(scenario, runs):
        result["pricing"] = None
        notes.append(
            "The MVNO's quotes were not those of this market when new. Shares, welfare and the "
            "optimum count this run's tenants only, against the market file's capacity and cost."
        )
    wire = Tally.total(run.tally for run in runs).to_data()
    notes = [f"Incomplete: {gap}" for gap in gaps] + notes
    return result | {"complete": not gaps, "wire": wire, "hosts": _by_host(live), "notes": notes}


def median_seconds(times: Iterable[float | None]) -> float | None:
    """Of the tenants that had an outcome, if any did."""
    known = [seconds for seconds in times if seconds is not None]
    return median(known) if known else None


def _by_host(live: LiveRun) -> list[dict[str, Any]]:
    """Each worker's bytes, packets and median time to an outcome."""
    rows = []
    for name, problem in live.workers.items():
        runs = [run for run in live.tenants if run.host == name]
        rows.append(
            {
                "name": name,
                "tenants": len(runs),
                "seconds": median_seconds(run.seconds for run in runs),
                "wire": Tally.total(run.tally for run in runs).to_data(),
                "error": problem,
            }
        )
    return rows


def _gaps(result: dict[str, Any], runs: Sequence[TenantRun]) -> list[str]:
    """Why the figures are not those of the whole market, if they are not."""
    gaps = []
    errors = result["outcomes"]["error"]
    if errors:
        cause = "the MVNO was lost, and " if any(run.mvno_lost for run in runs) else ""
        gaps.append(f"{cause}{errors} of {counted(len(runs), 'tenant')} had no outcome.")
    unknown = sum(run.value_unknown for run in runs)
    if unknown:
        gaps.append(
            f"{counted(unknown, 'wallet')} did not say what a slice was worth, so its bill counts."
        )
    if max(result["utilization"].values()) > 1:
        gaps.append(
            "the MVNO has sold more than the market file's capacity, so it has other terms."
        )
    return gaps


def _notes(runs: Sequence[TenantRun]) -> list[str]:
    notes = []
    restarted = [f"{run.served.tenant.name} on {run.host}" for run in runs if run.restarted]
    if restarted:
        notes.append(
            f"{counted(len(restarted), 'tenant')} started again after a worker failed: "
            f"{', '.join(restarted)}. Bytes and times, also by host, include asking the MVNO what "
            "the first try had bought."
        )
    repeated = sum(run.repeated and not run.restarted for run in runs)
    if repeated:
        notes.append(
            f"{counted(repeated, 'tenant')} held a slice from an earlier purchase, and got its "
            "receipt again. The bytes include that look-up."
        )
    differ = [run.served.tenant.name for run in runs if run.differs]
    if differ:
        notes.append(
            f"The files of {counted(len(differ), 'tenant')}, such as {differ[0]}, differ from "
            "their slices. The figures count the demand and the value that each slice was bought "
            "with."
        )
    with_notes = [run for run in runs if run.notes]
    if with_notes:
        first = with_notes[0]
        notes.append(
            f"{counted(len(with_notes), 'tenant')} got a note from the client. "
            f"For {first.served.tenant.name}: {first.notes[0]}."
        )
    if any(run.tally.connections > 1 for run in runs):
        notes.append(_note_on_retries(runs))
    return notes


def _note_on_retries(runs: Sequence[TenantRun]) -> str:
    retried = sum(run.tally.connections > 1 for run in runs)
    note = (
        f"{retried} of {counted(len(runs), 'tenant')} connected again, as when a standby answers "
        "first. The bytes include the calls that were refused or cut off."
    )
    others = [run.tally.to_data()["tcp_payload"] for run in runs if run.tally.connections == 1]
    if others:
        note += f" The others took a mean of {fmean(others):,.0f} B of TCP payload."
    return note


def _as_simulated(scenario: Scenario, runs: Sequence[TenantRun]) -> bool:
    served = [run.served for run in runs if run.served.outcome]
    return served == simulate(replace(scenario, tenants=tuple(turn.tenant for turn in served)))
