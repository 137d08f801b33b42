"""A live run: each tenant in its own process, through the meter, to one MVNO."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from dpos.errors import DposError, InputError
from dpos.meter.capture import Capture
from dpos.meter.session import Meter
from dpos.plumbing.address import parse_addresses
from orchestrator.live.launcher import Launcher
from orchestrator.live.mvno_process import RemoteClock, own_mvno
from orchestrator.live.setup import Setup, Stage
from orchestrator.live.tenant_runs import Visit, as_served, not_launched, visit_of
from orchestrator.progress import progress
from orchestrator.scenarios.scenario import Arrival, Scenario


def new_run_folder(out: Path) -> Path:
    """out/runs/N, for the first free N. An earlier run's ledger and keys are never written over."""
    (out / "runs").mkdir(parents=True, exist_ok=True)
    folder = next(f for n in count(1) if not (f := out / "runs" / str(n)).exists())
    folder.mkdir()
    return folder


@contextmanager
def venue(scenario: Scenario, setup: Setup) -> Iterator[tuple[str, Stage, RemoteClock]]:
    """The MVNO's address, the stage, and the clock, which only a timed market heeds."""
    if scenario.market.slot_ms and setup.mvno:
        raise InputError("a timed run sets its MVNO's clock, so it needs its own: leave out --mvno")
    with ExitStack() as stack:
        stage = Stage(
            scenario, setup, Path(stack.enter_context(TemporaryDirectory(prefix="dpos-")))
        )
        clock, folder = RemoteClock(stage.opens_at), setup.state / "mvno"
        own = own_mvno(scenario.market, folder, stage.server_tls, setup.window, clock=clock)
        yield setup.mvno or stack.enter_context(own), stage, clock


def run_live(scenario: Scenario, setup: Setup) -> list[Visit]:
    """Serve every tenant, and list them as they were served.

    One that fails is reported, and the market goes on if the MVNO does.
    """
    visits = list(map(not_launched, scenario.tenants))
    running: dict[Future[Visit], tuple[int, Meter]] = {}
    with ExitStack() as stack:
        capture = stack.enter_context(closing(Capture(setup.pcap))) if setup.pcap else None
        # Left after the launcher, which by then has ended whatever its threads wait for.
        pool = stack.enter_context(ThreadPoolExecutor(setup.at_once))
        launcher = stack.enter_context(Launcher(setup.launch))
        address, stage, clock = stack.enter_context(venue(scenario, setup))
        # Each tenant at work has a meter to itself, so no byte can be counted for another.
        lanes = range(min(setup.at_once, len(visits)))
        link = parse_addresses(address), setup.round_trip_ms / 1000, capture
        idle = [stack.enter_context(Meter(*link)) for _ in lanes]
        step = stack.enter_context(progress("tenants", len(visits)))

        seller: str | None = None

        def visit(tenant: Arrival, meter: Meter) -> Visit:
            nonlocal seller
            report = launcher.run(stage.job(tenant, address, meter) | {"seller": seller})
            seller = report.get("seller", seller)
            if report.get("unreachable") and tenant is scenario.tenants[0]:
                raise DposError(report["error"])
            return visit_of(tenant, report, scenario.market, meter.take)

        def wait_until_at_most(busy: int) -> bool:
            """Whether the MVNO is still there."""
            lost = False
            while len(running) > busy:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    n, meter = running.pop(future)
                    visits[n] = future.result()
                    lost |= visits[n].mvno_lost
                    idle.append(meter)
                    step()
            return not lost

        for n, tenant in enumerate(scenario.tenants):
            later = n and tenant.arrives > scenario.tenants[n - 1].arrives
            if not wait_until_at_most(0 if later else setup.at_once - 1):
                break
            clock.set(tenant.arrives)
            meter = idle.pop()
            running[pool.submit(visit, tenant, meter)] = n, meter
        wait_until_at_most(0)
    return as_served(visits)
