"""A live run: each tenant in its own process, through the meter, to one MVNO."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Semaphore

from dpos.errors import DposError, InputError
from dpos.meter.packets import open_capture
from dpos.plumbing.address import Address, parse_address
from dpos.plumbing.command import counted
from orchestrator.live.hosts.launcher import Launcher
from orchestrator.live.hosts.local import Hosts, LocalHost, TakeTurn
from orchestrator.live.jobs import Failure, TurnTaken
from orchestrator.live.listening import host_to_dial
from orchestrator.live.mvno_process import RemoteClock, first_policy_error, own_mvno
from orchestrator.live.setup import RunFiles, Setup
from orchestrator.live.tenant_runs import LiveRun, TenantRun, as_served, not_launched, read_visit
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
def open_hosts(setup: Setup) -> Iterator[Hosts]:
    """Where the tenants will run. When the block ends, so do their processes."""
    if setup.where.scheduler:
        from orchestrator.live.hosts.cluster import open_cluster

        with open_cluster(
            setup.where.scheduler,
            setup.where.workers,
            launch=setup.launch,
            round_trip_ms=setup.round_trip_ms,
            at_once=setup.at_once,
        ) as cluster:
            yield cluster
        return
    with ExitStack() as stack:
        capture = stack.enter_context(closing(open_capture(setup.pcap))) if setup.pcap else None
        yield stack.enter_context(LocalHost(Launcher(setup.launch), setup.round_trip_ms, capture))


@contextmanager
def open_market(
    scenario: Scenario, setup: Setup, workers: Sequence[str] = ()
) -> Iterator[OpenMarket]:
    """Start an MVNO of our own for workers at those IP addresses, unless the setup names one."""
    if scenario.market.slot_ms and setup.mvno:
        raise InputError("a timed run sets its MVNO's clock, so it needs its own: leave out --mvno")
    with TemporaryDirectory(prefix="dpos-") as scratch:
        # The workers dial us only if the MVNO is our own.
        host = host_to_dial(setup.where.listen, [] if setup.mvno else workers)
        files = RunFiles(scenario, setup, Path(scratch), host)
        clock = RemoteClock(files.opens_at)
        if setup.mvno:
            yield OpenMarket(setup.mvno, files, clock)
            return
        with own_mvno(
            scenario.market,
            setup.mvno_folder,
            files.server_tls,
            setup.window,
            clock=clock,
            listen=setup.where.listen,
            policy=setup.policy,
        ) as bound:
            yield OpenMarket(str(Address(host, parse_address(bound).port)), files, clock)


def run_live(
    scenario: Scenario, setup: Setup, on_finish: Callable[[TenantRun], None] = lambda _: None
) -> LiveRun:
    """Serve every tenant, and list them as they were served.

    One that fails is reported, and the market goes on if the MVNO does. `on_finish` hears of
    each as it ends, for a caller that may be interrupted.
    """
    with ExitStack() as stack:
        # Left after the hosts, which by then have ended whatever its threads wait for.
        pool = stack.enter_context(ThreadPoolExecutor(setup.at_once))
        hosts = stack.enter_context(open_hosts(setup))
        market = stack.enter_context(open_market(scenario, setup, hosts.ip_addresses))
        step = stack.enter_context(progress("tenants", len(scenario.tenants)))
        dispatcher = _Dispatcher(scenario, market, hosts, setup.at_once, step, on_finish)
        tenant_runs = dispatcher.run_all(pool)
        workers = hosts.workers()
    policy_error = first_policy_error(setup.mvno_folder) if setup.policy else None
    return LiveRun(tenant_runs, workers, policy_error, market.files.opens_at)


def interrupted(finished: Sequence[TenantRun], tenants: int, setup: Setup) -> str:
    """What a run that was interrupted has done, and where the user finds it."""
    served = sum(run.served.outcome is not None for run in finished)
    admitted = sum(run.served.admitted for run in finished)
    sentences = [
        f"Interrupted with no report, after {served} of {counted(tenants, 'tenant')}: "
        f"{admitted} admitted."
    ]
    wallets = setup.state / "tenants"
    if not wallets.exists():
        return sentences[0]
    if served < tenants:
        sentences.append("A tenant in its turn may have bought too.")
    if setup.mvno:
        sentences.append(
            f"The sales stand at the MVNO, and their keys are in {wallets}. "
            f"To go on without buying twice, run again with --state {setup.state}"
        )
    else:
        sentences.append(f"The sales are in the ledger {setup.mvno_folder / 'ledger.db'}")
    return " ".join(sentences)


class _Dispatcher:
    """Gives the tenants their turns in order, so many at once, and starts the next few ahead."""

    def __init__(
        self,
        scenario: Scenario,
        market: OpenMarket,
        hosts: Hosts,
        at_once: int,
        step: Callable[[], None],
        on_finish: Callable[[TenantRun], None],
    ) -> None:
        self._scenario = scenario
        self._market = market
        self._hosts = hosts
        self._step = step
        self._on_finish = on_finish
        self._at_once = at_once
        self._unstarted = deque(scenario.tenants)
        self._waiting: deque[TakeTurn] = deque()
        self._running: dict[Future[TenantRun], int] = {}
        self._runs: dict[int, TenantRun] = {}
        self._began = Semaphore(0)
        self._last_place: str | None = None
        self._stopped_by: Failure | None = None

    def run_all(self, pool: ThreadPoolExecutor) -> list[TenantRun]:
        tenants = self._scenario.tenants
        for n, tenant in enumerate(tenants):
            self._start_ahead()
            # The clock must not move under a tenant that is still at work.
            clock_moves = n > 0 and tenant.arrives > tenants[n - 1].arrives
            self._wait_until_at_most(0 if clock_moves else self._at_once - 1)
            if self._stopped_by:
                for left_out in range(n, len(tenants)):
                    self._runs[left_out] = not_launched(tenants[left_out], self._stopped_by)
                break
            self._market.clock.set(tenant.arrives)
            future = pool.submit(self._run_one, tenant, self._waiting.popleft(), is_first=n == 0)
            self._running[future] = n
            # Starting the next process would hold up the order that lets this one go.
            self._began.acquire()
        self._wait_until_at_most(0)
        return as_served([self._runs[n] for n in range(len(tenants))])

    def _start_ahead(self) -> None:
        while self._unstarted and len(self._waiting) < self._hosts.started_ahead:
            tenant = self._unstarted.popleft()
            job = self._market.files.job(tenant, self._market.address)
            self._waiting.append(self._hosts.start(job, tenant.value))

    def _run_one(self, tenant: Arrival, take_turn: TakeTurn, *, is_first: bool) -> TenantRun:
        self._began.release()
        visit = take_turn(self._last_place)
        result = visit.report.result
        if isinstance(result, TurnTaken):
            self._last_place = result.place
        elif isinstance(result, Failure):
            error = self._market.files.with_users_paths(result.error, tenant.name)
            result = replace(result, error=error)
            visit = replace(visit, report=replace(visit.report, result=result))
            if is_first and result.unreachable:
                raise DposError(result.error)
            if result.mvno_lost or result.no_worker:
                self._stopped_by = result
        run = read_visit(tenant, visit, self._scenario.market)
        self._on_finish(run)
        return run

    def _wait_until_at_most(self, running: int) -> None:
        while len(self._running) > running:
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                self._runs[self._running.pop(future)] = future.result()
                self._step()
