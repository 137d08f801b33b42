"""A live run: each tenant in its own process, through the meter, to one MVNO."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from dpos.errors import DposError, InputError
from dpos.meter.capture import Capture
from dpos.meter.session import Meter
from dpos.plumbing.address import parse_addresses
from orchestrator.live.jobs import Failure, TurnTaken
from orchestrator.live.launcher import Launcher
from orchestrator.live.mvno_process import RemoteClock, own_mvno
from orchestrator.live.setup import RunFiles, Setup
from orchestrator.live.tenant_runs import TenantRun, as_served, not_launched, read_report
from orchestrator.progress import progress
from orchestrator.scenarios.scenario import Arrival, Scenario


def new_run_folder(out: Path) -> Path:
    """out/runs/N, for the first free N. An earlier run's ledger and keys are never written over."""
    (out / "runs").mkdir(parents=True, exist_ok=True)
    numbered = (out / "runs" / str(n) for n in count(1))
    folder = next(one for one in numbered if not one.exists())
    folder.mkdir()
    return folder


@dataclass(frozen=True)
class OpenMarket:
    """An MVNO that is serving, and what tenants need to reach it."""

    address: str
    files: RunFiles
    clock: RemoteClock
    """Only a timed market heeds it."""


@contextmanager
def open_market(scenario: Scenario, setup: Setup) -> Iterator[OpenMarket]:
    """Start an MVNO of our own, unless the setup names a running one."""
    if scenario.market.slot_ms and setup.mvno:
        raise InputError("a timed run sets its MVNO's clock, so it needs its own: leave out --mvno")
    with TemporaryDirectory(prefix="dpos-") as scratch:
        files = RunFiles(scenario, setup, Path(scratch))
        clock = RemoteClock(files.opens_at)
        if setup.mvno:
            yield OpenMarket(setup.mvno, files, clock)
            return
        folder = setup.state / "mvno"
        with own_mvno(scenario.market, folder, files.server_tls, setup.window, clock=clock) as own:
            yield OpenMarket(own, files, clock)


def run_live(scenario: Scenario, setup: Setup) -> list[TenantRun]:
    """Serve every tenant, and list them as they were served.

    One that fails is reported, and the market goes on if the MVNO does.
    """
    with ExitStack() as stack:
        capture = stack.enter_context(closing(Capture(setup.pcap))) if setup.pcap else None
        # Left after the launcher, which by then has ended whatever its threads wait for.
        pool = stack.enter_context(ThreadPoolExecutor(setup.at_once))
        launcher = stack.enter_context(Launcher(setup.launch))
        market = stack.enter_context(open_market(scenario, setup))
        # Each tenant at work has a meter to itself, so no byte can be counted for another.
        addresses = parse_addresses(market.address)
        meters = [
            stack.enter_context(Meter(addresses, setup.round_trip_ms / 1000, capture))
            for _ in range(min(setup.at_once, len(scenario.tenants)))
        ]
        step = stack.enter_context(progress("tenants", len(scenario.tenants)))
        return _Dispatcher(scenario, market, launcher, meters, step).run_all(pool)


class _Dispatcher:
    """Launches the tenants in order, as many at once as there are meters."""

    def __init__(
        self,
        scenario: Scenario,
        market: OpenMarket,
        launcher: Launcher,
        meters: list[Meter],
        step: Callable[[], None],
    ) -> None:
        self._scenario = scenario
        self._market = market
        self._launcher = launcher
        self._step = step
        self._at_once = len(meters)
        self._idle_meters = list(meters)
        self._running: dict[Future[TenantRun], tuple[int, Meter]] = {}
        self._runs = [not_launched(tenant) for tenant in scenario.tenants]
        self._last_place: str | None = None
        self._mvno_lost = False

    def run_all(self, pool: ThreadPoolExecutor) -> list[TenantRun]:
        tenants = self._scenario.tenants
        for n, tenant in enumerate(tenants):
            # The clock must not move under a tenant that is still at work.
            clock_moves = n > 0 and tenant.arrives > tenants[n - 1].arrives
            self._wait_until_at_most(0 if clock_moves else self._at_once - 1)
            if self._mvno_lost:
                break
            self._market.clock.set(tenant.arrives)
            meter = self._idle_meters.pop()
            future = pool.submit(self._run_one, tenant, meter)
            self._running[future] = n, meter
        self._wait_until_at_most(0)
        return as_served(self._runs)

    def _run_one(self, tenant: Arrival, meter: Meter) -> TenantRun:
        job = self._market.files.job(tenant, self._market.address, meter)
        report = self._launcher.run(replace(job, first_place=self._last_place))
        result = report.result
        if isinstance(result, TurnTaken):
            self._last_place = result.place
        is_first = tenant is self._scenario.tenants[0]
        if is_first and isinstance(result, Failure) and result.unreachable:
            raise DposError(result.error)
        tally = meter.take(report.transcript)
        return read_report(tenant, report, self._scenario.market, tally)

    def _wait_until_at_most(self, running: int) -> None:
        while len(self._running) > running:
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                n, meter = self._running.pop(future)
                self._runs[n] = future.result()
                if self._runs[n].mvno_lost:
                    self._mvno_lost = True
                self._idle_meters.append(meter)
                self._step()
