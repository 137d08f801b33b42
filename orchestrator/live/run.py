"""A live run: each tenant in its own process, through the meter, to one MVNO."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import tomli_w

from dpos.address import parse_addresses
from dpos.amounts import to_text
from dpos.errors import DposError
from dpos.files.output import write_file
from dpos.meter.session import Meter
from dpos.meter.tally import DOWN, UP, Tally
from dpos.names import file_name, fold
from dpos.outcome import Outcome
from dpos.transcript import Line
from orchestrator.live.launcher import DEFAULT_LAUNCH, Launch, Launcher
from orchestrator.live.mvno_process import own_mvno
from orchestrator.progress import progress
from orchestrator.result import result_of
from orchestrator.scenario import Arrival, Scenario
from orchestrator.simulate import Served, simulate

if TYPE_CHECKING:
    from mvno_server.certificates import Authority


@dataclass(frozen=True)
class Setup:
    """Where a run happens."""

    state: Path
    """For the tenants' keys and receipts, and the files of an MVNO of our own."""
    mvno: str | None = None
    tls: bool = False
    authority: Path | None = None
    """The folder of an authority that the MVNO trusts. With TLS and none, one is made."""
    launch: Launch = DEFAULT_LAUNCH


@dataclass(frozen=True)
class Visit:
    """One tenant's process, and what crossed the wire for it."""

    served: Served
    pid: int | None
    tally: Tally
    transcript: list[Line]
    repeated: bool


def new_run_folder(out: Path) -> Path:
    """out/runs/N, for the first free N. An earlier run's ledger and keys are never written over."""
    (out / "runs").mkdir(parents=True, exist_ok=True)
    folder = next(f for n in count(1) if not (f := out / "runs" / str(n)).exists())
    folder.mkdir()
    return folder


@contextmanager
def venue(scenario: Scenario, setup: Setup) -> Iterator[tuple[str, "Authority | None", Path]]:
    """The MVNO's address, who certifies tenants if there is TLS, and a folder for certificates."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="dpos-")))
        authority = server_tls = None
        if setup.tls:
            from mvno_server.certificates import LOCAL_HOSTS, Authority

            authority = Authority(setup.authority or scratch, create=setup.authority is None)
            server_tls = scratch / "mvno"
            authority.issue(server_tls, "mvno", LOCAL_HOSTS)
        own = own_mvno(scenario.market, setup.state / "mvno", server_tls)
        yield setup.mvno or stack.enter_context(own), authority, scratch


def run_live(scenario: Scenario, setup: Setup) -> list[Visit]:
    """Serve every tenant. One that fails is reported, and the market goes on."""
    visits: list[Visit] = []
    with (
        Launcher(setup.launch) as launcher,
        venue(scenario, setup) as (address, authority, scratch),
        Meter(parse_addresses(address)) as meter,
        progress("tenants", len(scenario.tenants)) as step,
    ):
        for tenant in scenario.tenants:
            label = file_name(tenant.name)
            home, tls = setup.state / "tenants" / label, scratch / "tenants" / label
            if authority:
                authority.issue(tls, _identity(tenant.name))
            report = launcher.run(
                {
                    "file": str(tenant.file or _write_short_form(home, tenant, scenario)),
                    "wallet": str(home / "slices.json"),
                    "mvno": address,
                    "routes": meter.routes,
                    "tls": str(tls) if authority else None,
                }
            )
            if report.get("unreachable") and not visits:
                raise DposError(report["error"])
            transcript = [Line(*line) for line in report.get("transcript", ())]
            served = _served(tenant, report, scenario)
            tally = meter.take(transcript)
            visits.append(
                Visit(served, report.get("pid"), tally, transcript, report.get("repeated", False))
            )
            step()
    return visits


def live_result(scenario: Scenario, setup: Setup, visits: list[Visit]) -> dict[str, Any]:
    """A result with pids and bytes."""
    result = result_of(scenario, [visit.served for visit in visits])
    for tenant, visit in zip(result["tenants"], visits, strict=True):
        wire = visit.tally.to_data()
        up, down = wire[UP]["tcp_payload"], wire[DOWN]["tcp_payload"]
        tenant |= {"pid": visit.pid, "bytes_up": up, "bytes_down": down, "wire": wire}
    notes = []
    if repeated := sum(visit.repeated for visit in visits):
        notes.append(
            f"{repeated} tenants held their slice from an earlier purchase, and got its receipt "
            "again. Their bytes include that look-up."
        )
    if setup.mvno and not _as_simulated(scenario, visits):
        result["pricing"] = None
        notes.append(
            "The MVNO's quotes were not those of this market when new. Shares, welfare and the "
            "optimum count this run's tenants only, against the market file's capacity and cost."
        )
    wire = Tally.total(visit.tally for visit in visits).to_data()
    return result | {"tls": setup.tls, "wire": wire, "notes": notes}


def _as_simulated(scenario: Scenario, visits: list[Visit]) -> bool:
    served = [visit.served for visit in visits if visit.served.outcome]
    return served == simulate(Scenario(scenario.market, tuple(turn.tenant for turn in served)))


def _identity(name: str) -> str:
    """A certificate's name has room for 64 bytes, and a tenant's may take four times that."""
    return name if len(name.encode()) <= 64 else file_name(name)[-13:]


def _write_short_form(home: Path, tenant: Arrival, scenario: Scenario) -> Path:
    demand = dict(zip(scenario.market.names, map(to_text, tenant.demand), strict=True))
    file = {"format": 1, "name": tenant.name, "value": to_text(tenant.value), "demand": demand}
    home.mkdir(parents=True, exist_ok=True)
    write_file(home / "tenant.toml", tomli_w.dumps(file), secret=True)
    return home / "tenant.toml"


def _served(tenant: Arrival, report: dict[str, Any], scenario: Scenario) -> Served:
    if "outcome" not in report:
        return Served(tenant, None, error=report["error"])
    quoted = {fold(name): Decimal(price) for name, price in report["prices"].items()}
    prices = tuple(quoted.get(fold(name), Decimal(0)) for name in scenario.market.names)
    return Served(tenant, Outcome(report["outcome"]), prices, Decimal(report["bill"]))
