"""The table of measured bytes: on new connections and on a warm one, with and without TLS."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dpos.errors import DposError
from dpos.meter.session import Meter
from dpos.meter.tally import Tally, layer_rows
from dpos.plumbing.address import parse_addresses
from dpos.plumbing.command import columns
from orchestrator.live.run import run_live, venue
from orchestrator.live.setup import Setup
from orchestrator.live.tenant_runs import Visit
from orchestrator.progress import tell
from orchestrator.scenarios.scenario import Scenario
from tenant_client import Wallet, load_tenant
from tenant_client.metered import MeteredMvno


def measure_sizes(scenario: Scenario) -> tuple[dict[str, dict[str, Any]], dict[bool, list[Visit]]]:
    """A market's bytes under each of the four conditions, and its runs without and with TLS."""
    tallies, runs = {}, {}
    for name in ("plain", "tls", "warm", "warm_tls"):
        tell(f"measuring: {name}")
        if "warm" in name:
            tallies[name] = _on_one_connection(scenario, tls="tls" in name)
        else:
            runs[name == "tls"] = visits = whole_run(scenario, tls=name == "tls")
            tallies[name] = Tally.total(visit.tally for visit in visits)
    return {name: tally.to_data() for name, tally in tallies.items()}, runs


def whole_run(scenario: Scenario, *, tls: bool) -> list[Visit]:
    """A run that leaves no files, and in which no tenant fails."""
    with TemporaryDirectory(prefix="dpos-") as state:
        visits = run_live(scenario, Setup(Path(state), tls=tls))
    for turn in (visit.served for visit in visits if visit.served.error):
        raise DposError(f"{turn.tenant.name} failed: {turn.error}")
    return visits


def sizes_table(sizes: dict[str, dict[str, Any]], tenants: int) -> str:
    """The mean for a tenant, by layer."""
    means = [
        {row[0]: row[-1] for row in layer_rows(wire, every_layer=True)} for wire in sizes.values()
    ]
    rows = [
        [
            label,
            *("not measured" if m[label] is None else f"{m[label] / tenants:,.1f}" for m in means),
        ]
        for label in means[0]
        if not label.startswith(" ")
    ]
    notes = dict.fromkeys(note for wire in sizes.values() for note in wire["notes"])
    return "\n".join([columns([[f"bytes a tenant, of {tenants}", *sizes], *rows]), *notes])


def _on_one_connection(scenario: Scenario, *, tls: bool) -> Tally:
    """One process plays every tenant, so the connection's set-up is shared among them all."""
    with (
        TemporaryDirectory(prefix="dpos-") as state,
        venue(scenario, Setup(Path(state), tls=tls)) as (address, stage, clock),
        Meter(parse_addresses(address)) as meter,
    ):
        with MeteredMvno(address, meter.routes, stage.tls_of("every tenant")) as mvno:
            for tenant in scenario.tenants:
                clock.set(tenant.arrives)
                mvno.rent(load_tenant(stage.file_of(tenant)), Wallet())
        return meter.take(mvno.transcript)
