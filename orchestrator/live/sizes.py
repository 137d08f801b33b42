"""The table of measured bytes: on new connections and on a warm one, with and without TLS."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from dpos.errors import DposError
from dpos.meter.session import Meter
from dpos.meter.tally import Tally, WireData, layer_rows
from dpos.plumbing.address import parse_addresses
from dpos.plumbing.command import columns
from orchestrator.live.hosts.cluster import worker_names
from orchestrator.live.hosts.local import require_every_worker
from orchestrator.live.run import open_market, run_live
from orchestrator.live.setup import HERE, Setup, Where
from orchestrator.live.tenant_runs import TenantRun
from orchestrator.progress import tell
from orchestrator.scenarios.scenario import Scenario
from tenant_client import Wallet, load_tenant
from tenant_client.metered import MeteredMvno


@dataclass(frozen=True)
class Sizes:
    """A market's bytes under each of the four conditions, and the runs behind the first two."""

    wire: dict[str, WireData]
    plain_runs: list[TenantRun]
    tls_runs: list[TenantRun]


def with_fixed_workers(where: Where) -> Where:
    """Hold several runs to the workers that are there now, so that their figures compare."""
    return replace(where, workers=worker_names(where.scheduler)) if where.scheduler else where


def measure_sizes(scenario: Scenario, where: Where = HERE) -> Sizes:
    """Run a market four times. The two warm runs are of one process, and always here."""
    tell("measuring: plain")
    plain_runs = whole_run(scenario, tls=False, where=where)
    tell("measuring: tls")
    tls_runs = whole_run(scenario, tls=True, where=where)
    tell("measuring: warm")
    warm = _on_one_connection(scenario, tls=False)
    tell("measuring: warm_tls")
    warm_tls = _on_one_connection(scenario, tls=True)
    wire = {
        "plain": Tally.total(run.tally for run in plain_runs).to_data(),
        "tls": Tally.total(run.tally for run in tls_runs).to_data(),
        "warm": warm.to_data(),
        "warm_tls": warm_tls.to_data(),
    }
    return Sizes(wire, plain_runs, tls_runs)


def whole_run(scenario: Scenario, *, tls: bool, where: Where = HERE) -> list[TenantRun]:
    """A run that leaves no files, and in which no tenant fails."""
    with TemporaryDirectory(prefix="dpos-") as state:
        live = run_live(scenario, Setup(Path(state), tls=tls, where=where))
    require_every_worker(live.workers)
    for run in live.tenants:
        if run.served.error:
            raise DposError(f"{run.served.tenant.name} failed: {run.served.error}")
    return live.tenants


def sizes_table(sizes: dict[str, WireData], tenants: int) -> str:
    """The mean for a tenant, by layer."""
    means = [
        {row.label: row.both for row in layer_rows(wire, every_layer=True)}
        for wire in sizes.values()
    ]
    rows = [
        [label, *(_mean(totals[label], tenants) for totals in means)]
        for label in means[0]
        if not label.startswith(" ")
    ]
    notes = dict.fromkeys(note for wire in sizes.values() for note in wire["notes"])
    return "\n".join([columns([[f"bytes a tenant, of {tenants}", *sizes], *rows]), *notes])


def _mean(total: int | None, tenants: int) -> str:
    return "not measured" if total is None else f"{total / tenants:,.1f}"


def _on_one_connection(scenario: Scenario, *, tls: bool) -> Tally:
    """One process plays every tenant, so the connection's set-up is shared among them all."""
    with (
        TemporaryDirectory(prefix="dpos-") as state,
        open_market(scenario, Setup(Path(state), tls=tls)) as market,
        Meter(parse_addresses(market.address)) as meter,
    ):
        with MeteredMvno(market.address, meter.routes, market.files.tls_of("every tenant")) as mvno:
            for tenant in scenario.tenants:
                market.clock.set(tenant.arrives)
                mvno.rent(load_tenant(market.files.job(tenant, market.address).file), Wallet())
        return meter.take(mvno.transcript)
