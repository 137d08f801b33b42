"""One market under each protocol, live."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast

from dpos.errors import DposError
from dpos.meter.tally import DOWN, UP, Tally, WireData, layer_rows
from dpos.plumbing.address import Address
from dpos.plumbing.command import columns, figure
from dpos.plumbing.transcript import Line
from orchestrator.live.child import allow_many_sockets
from orchestrator.live.hosts.local import Hosts, Visit, require_every_worker
from orchestrator.live.jobs import Failure, RivalAnswer
from orchestrator.live.listening import host_to_dial
from orchestrator.live.run import open_hosts
from orchestrator.live.setup import HERE, RunFiles, Setup, Where
from orchestrator.live.tenant_runs import TenantRun, median_seconds
from orchestrator.progress import tell
from orchestrator.rivals import FULL_DISCLOSURE, RIVALS, SCPA, SEALED_BID
from orchestrator.rivals.server import RivalServer
from orchestrator.scenarios.scenario import Scenario
from orchestrator.simulation.algorithms import Algorithm
from tenant_client.model.tenant_file import full_form

MOST_TENANTS = 1000
_WAIT_SECONDS = 1800
_LEARNS = {
    "dpos": "each buyer's name, demand and template, and that its value is at least the bill",
    SEALED_BID: "every tenant's name, value, demand and template",
    FULL_DISCLOSURE: "every tenant's name, flows, tariff, usage and template",
    SCPA: "every tenant's name, demand and template, and its value if that is above its cost",
}


class Participant(NamedTuple):
    """One tenant's outcome and bytes, under any protocol."""

    admitted: bool
    tally: Tally
    transcript: Sequence[Line]
    seconds: float | None
    host: str | None


def measure_protocols(
    scenario: Scenario, dpos: Sequence[TenantRun], seconds: float, *, tls: bool, where: Where = HERE
) -> dict[str, dict[str, Any]]:
    """The figures of a run of DPoS, and of each rival. One that cannot run has only a reason."""
    participants = [
        Participant(run.served.admitted, run.tally, run.transcript, run.seconds, run.host)
        for run in dpos
    ]
    protocols = {"dpos": _figures("dpos", scenario, participants)}
    for name in RIVALS:
        reason = why_unfit(name, scenario)
        if reason:
            protocols[name] = dict.fromkeys(protocols["dpos"]) | {"reason": reason}
            continue
        tell(f"measuring: {name}")
        with TemporaryDirectory(prefix="dpos-") as folder:
            participants, stopped_early = run_rival(
                name, scenario, Setup(Path(folder), tls=tls, where=where), seconds
            )
        protocols[name] = _figures(name, scenario, participants) | {"stopped_early": stopped_early}
    return protocols


def why_unfit(protocol: str, scenario: Scenario) -> str | None:
    """Why a rival cannot run on a market, if it cannot."""
    if protocol == FULL_DISCLOSURE:
        bare = [t.name for t in scenario.tenants if not (t.file and full_form(t.file))]
        if bare:
            return f"{len(bare)} of the tenants, such as {bare[0]}, have no flows to disclose"
    elif protocol == SCPA:
        reason = Algorithm(SCPA).why_unfit(scenario.market)
        if reason:
            return reason
    if len(scenario.tenants) > MOST_TENANTS:
        return (
            f"every tenant's process waits for all others, so the limit is {MOST_TENANTS:,} tenants"
        )
    return None


def run_rival(
    protocol: str, scenario: Scenario, setup: Setup, seconds: float
) -> tuple[list[Participant], bool]:
    """How each tenant fared, and whether the optimum was stopped early."""
    allow_many_sockets()
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(len(scenario.tenants)))
        hosts = stack.enter_context(open_hosts(setup))
        stack.enter_context(_on_every_worker(hosts))
        listen = setup.where.listen
        host = host_to_dial(listen, hosts.ip_addresses)
        files = RunFiles(scenario, setup, setup.state, host)
        server = RivalServer(scenario.market, len(scenario.tenants), files.server_tls, listen)
        stack.callback(server.close)
        address = str(Address(host, server.port))
        wait_seconds = _WAIT_SECONDS + min(seconds, 86_400)
        calls: list[Future[Visit]] = []
        for tenant in scenario.tenants:
            job = replace(files.job(tenant, address), rival=protocol, wait_seconds=wait_seconds)
            call = pool.submit(hosts.start(job, tenant.value), None)
            calls.append(call)
            # One after another, so that they arrive in the scenario's order.
            while len(server.bidders) < len(calls):
                if call.done():
                    result = call.result().report.result
                    error = result.error if isinstance(result, Failure) else "it left early"
                    raise DposError(f"{tenant.name} failed: {error}")
                time.sleep(0.002)
        if protocol == SCPA:
            server.hold_auction()
            stopped_early = False
        else:
            stopped_early = server.solve(seconds)
        participants = [_participant(protocol, call.result()) for call in calls]
    return participants, stopped_early


@contextmanager
def _on_every_worker(hosts: Hosts) -> Iterator[None]:
    """Fail if a worker is lost. That is also the cause to name if its tenants fail."""
    require_every_worker(hosts.workers())
    try:
        yield
    except DposError:
        hosts.check_workers()
        require_every_worker(hosts.workers())
        raise
    require_every_worker(hosts.workers())


def _participant(protocol: str, visit: Visit) -> Participant:
    report = visit.report
    if isinstance(report.result, Failure):
        raise DposError(f"a tenant failed under {protocol}: {report.result.error}")
    answer = report.result
    assert isinstance(answer, RivalAnswer)
    return Participant(answer.admitted, visit.tally, report.transcript, answer.seconds, visit.host)


def protocols_table(protocols: dict[str, dict[str, Any]]) -> str:
    """`measure_protocols` as text."""
    ran = {name: one for name, one in protocols.items() if not one["reason"]}
    layers = [
        {row.label: row.both for row in layer_rows(cast(WireData, one), every_layer=True)}
        for one in ran.values()
    ]
    rows: list[list[Any]] = [
        [label, *(one[label] for one in layers)]
        for label in layers[0]
        if label[0] != " " and any(one[label] for one in layers) and label != "the paper's count"
    ]
    for label, key in (
        ("messages", "messages"),
        ("round trips, mean", "round_trips"),
        ("round trips, most", "most_round_trips"),
        ("admitted", "admitted"),
        ("welfare", "welfare"),
    ):
        rows.append([label, *(one[key] for one in ran.values())])
    rows.append(["ms to an outcome, median", *(_ms(one) for one in ran.values())])
    cells = [[label, *map(_cell, numbers)] for label, *numbers in rows]
    notes = [
        f"{name} was not run: {one['reason']}."
        if one["reason"]
        else f"Under {name}, the MVNO learns {one['learns']}."
        for name, one in protocols.items()
    ]
    notes += [
        f"{name} was stopped at the time limit." for name in ran if ran[name]["stopped_early"]
    ]
    notes.append(
        "Under a rival, no tenant knows its outcome until all have arrived, so its time includes "
        "the launch of those after it."
    )
    text = "\n".join([columns([["the whole market", *ran], *cells]), *notes])
    return f"{text}\n\n{_hosts_table(ran)}" if ran["dpos"]["hosts"] else text


def _hosts_table(ran: dict[str, dict[str, Any]]) -> str:
    rows = [["by worker", "tenants", "TCP payload", "packets", "ms to an outcome, median"]]
    for protocol, figures in ran.items():
        for host in figures["hosts"]:
            wire = host["wire"]
            numbers = host["tenants"], wire["tcp_payload"], wire["packets"], _ms(host)
            rows.append([f"{protocol} on {host['name']}", *map(_cell, numbers)])
    return columns(rows)


def _ms(figures: dict[str, Any]) -> float:
    seconds: float = figures["seconds"]
    return round(1000 * seconds, 1)


def _cell(number: float | None) -> str:
    return "not measured" if number is None else figure(round(number, 2))


def _figures(
    protocol: str, scenario: Scenario, participants: Sequence[Participant]
) -> dict[str, Any]:
    chosen = [
        tenant
        for tenant, participant in zip(scenario.tenants, participants, strict=True)
        if participant.admitted
    ]
    # Each message from the MVNO is one that the tenant had to wait for.
    waits = [
        sum(line.direction == DOWN for line in participant.transcript)
        for participant in participants
    ]
    return {
        **_wire(protocol, participants),
        "welfare": scenario.welfare(chosen),
        "admitted": len(chosen),
        "winners": [tenant.name for tenant in chosen],
        "messages": sum(len(participant.transcript) for participant in participants),
        "round_trips": fmean(waits),
        "most_round_trips": max(waits),
        "seconds": median_seconds(participant.seconds for participant in participants),
        "hosts": _by_host(protocol, participants),
        "learns": _LEARNS[protocol],
        "stopped_early": False,
        "reason": None,
    }


def _by_host(protocol: str, participants: Sequence[Participant]) -> list[dict[str, Any]]:
    """The figures of each worker that had a tenant, under the keys that a run's result has."""
    rows = []
    for name in dict.fromkeys(one.host for one in participants if one.host):
        there = [one for one in participants if one.host == name]
        rows.append(
            {
                "name": name,
                "tenants": len(there),
                "seconds": median_seconds(one.seconds for one in there),
                "wire": _wire(protocol, there),
            }
        )
    return rows


def _wire(protocol: str, participants: Sequence[Participant]) -> WireData:
    wire = Tally.total(participant.tally for participant in participants).to_data()
    if protocol != "dpos":
        for side in (wire, wire[UP], wire[DOWN]):
            side["paper_model"] = None
    return wire
