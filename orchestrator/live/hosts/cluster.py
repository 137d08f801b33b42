"""Tenants on the workers of a Dask cluster, taken in turn.

A worker that dies takes its copy of a wallet with it. So a tenant's next key is drawn here, and is
in its wallet here, before the tenant leaves. If its worker is lost, another gets that wallet. The
tenant then asks the MVNO what the key bought, and gets the receipt or buys with the same key. A
tenant that was only waiting there has nothing to ask, so its parcel goes to another as it is.
"""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from dpos.errors import DposError, require_extra
from dpos.files.output import write_file
from dpos.meter.tally import Tally
from dpos.plumbing.command import counted
from orchestrator.live.hosts.launcher import Launch
from orchestrator.live.hosts.local import TakeTurn, Visit, require_every_worker
from orchestrator.live.hosts.parcel import Parcel, pack, with_key, with_our_paths
from orchestrator.live.hosts.remote_worker import NotReleasedError, RemoteWorker, WorkerLostError
from orchestrator.live.jobs import Failure, Job, Report, TurnTaken
from orchestrator.progress import tell
from tenant_client.wallet import Wallet, open_wallet

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
_PURPOSE = "A run on a Dask cluster"


class _Described(NamedTuple):
    """What the scheduler knows of a worker."""

    address: str
    ip_address: str
    scratch: str


class _Tenant(NamedTuple):
    """A job, the value to store with its key, and what a worker is sent for it."""

    job: Job
    value: Decimal
    parcel: Parcel


def connect(scheduler: str, purpose: str) -> "Client":
    """A client of the scheduler. Dask's own configuration gives it TLS."""
    require_extra("cluster", "distributed", purpose)
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DposError(f"no Dask scheduler at {scheduler}: {error}") from None


def worker_names(scheduler: str) -> tuple[str, ...]:
    """Those of the workers that are there now."""
    with connect(scheduler, _PURPOSE) as client:
        return tuple(_wait_for_workers(client, scheduler))


@contextmanager
def open_cluster(
    scheduler: str, names: Sequence[str], *, launch: Launch, round_trip_ms: float, at_once: int
) -> Iterator["Cluster"]:
    """The workers of those names, or with none, all that are there now. None joins later."""
    with connect(scheduler, _PURPOSE) as client:
        described = _named_workers(client, names) if names else _wait_for_workers(client, scheduler)
        run = os.urandom(16).hex()
        workers = [RemoteWorker(client, one.address, name, run) for name, one in described.items()]
        with ThreadPoolExecutor(len(workers)) as pool:
            try:
                opening = [
                    pool.submit(one.open, launch, round_trip_ms, described[one.name].scratch)
                    for one in workers
                ]
                for future in opening:
                    future.result()
                if all(one.problem for one in workers):
                    first = workers[0]
                    raise DposError(f"no worker can run tenants: {first.name} {first.problem}")
                ip_addresses = [one.ip_address for one in described.values()]
                yield Cluster(workers, ip_addresses, at_once)
            finally:
                list(pool.map(RemoteWorker.close, workers))


def _wait_for_workers(client: "Client", scheduler: str) -> dict[str, _Described]:
    deadline = time.monotonic() + _FIRST_WORKER_SECONDS
    if not client.nthreads():
        tell(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise DposError(f"the Dask scheduler at {scheduler} has no workers")
        time.sleep(0.2)
    described = _workers_of(client)
    tell(f"on {counted(len(described), 'worker')}: {', '.join(described)}")
    return described


def _named_workers(client: "Client", names: Sequence[str]) -> dict[str, _Described]:
    described = _workers_of(client)
    require_every_worker({name: "was lost" for name in names if name not in described})
    return {name: described[name] for name in names}


def _workers_of(client: "Client") -> dict[str, _Described]:
    """By name, the shorter first, so that worker-10 comes after worker-9."""
    described = {
        str(one["name"]): _Described(address, one["host"], one["local_directory"])
        for address, one in client.scheduler_info(n_workers=-1)["workers"].items()
    }
    return {name: described[name] for name in sorted(described, key=lambda one: (len(one), one))}


class Cluster:
    """Starts each tenant on the next worker that has not been given up."""

    def __init__(self, workers: list[RemoteWorker], ip_addresses: list[str], at_once: int) -> None:
        # A tenant's parcel then goes with the order for the one before it on its worker.
        self.started_ahead = len(workers) + 1
        self._at_once = at_once
        self.ip_addresses = ip_addresses
        self._workers = workers
        self._numbers = count()
        self._turns = count()

    def start(self, job: Job, value: Decimal) -> TakeTurn:
        if not self._working():
            return self._no_worker_left
        try:
            parcel = pack(job)
            if not job.rival:
                parcel = with_key(parcel, _store_new_key(job, value))
        except (DposError, OSError) as problem:
            failed = Visit(Report(Failure(str(problem))), Tally())
            return lambda _: failed
        return self._send(_Tenant(job, value, parcel))

    def workers(self) -> dict[str, str | None]:
        return {worker.name: worker.problem for worker in self._workers}

    def check_workers(self) -> None:
        with ThreadPoolExecutor(len(self._workers)) as pool:
            list(pool.map(RemoteWorker.check, self._working()))

    def _working(self) -> list[RemoteWorker]:
        return [worker for worker in self._workers if not worker.problem]

    def _no_worker_left(self, _: str | None) -> Visit:
        last = self._workers[-1]
        error = f"no worker is left: {last.name} {last.problem}"
        return Visit(Report(Failure(error, no_worker=True)), Tally())

    def _send(self, tenant: _Tenant) -> TakeTurn:
        working = self._working()
        if not working:
            return self._no_worker_left
        worker = working[next(self._turns) % len(working)]
        number = next(self._numbers)
        worker.prepare(number, tenant.parcel)
        return partial(self._take_turn, tenant, worker, number)

    def _take_turn(
        self, tenant: _Tenant, worker: RemoteWorker, number: int, first_place: str | None
    ) -> Visit:
        job = tenant.job
        released_at = time.monotonic()
        try:
            alone = self._at_once == 1 and not job.rival
            finished = worker.release(number, first_place, alone=alone)
        except WorkerLostError as error:
            if job.rival or not worker.problem:
                failure = Failure(f"worker {worker.name} {error}")
                return Visit(Report(failure), Tally(), worker.name)
            if isinstance(error, NotReleasedError):
                return self._send(tenant)(first_place)
            return self._restart(tenant, first_place, Tally())
        if finished.wallet is not None:
            write_file(job.wallet, finished.wallet, secret=True)
        visit = replace(finished.visit, host=worker.name)
        result = visit.report.result
        if isinstance(result, TurnTaken):
            # Whatever the error of the estimate, it was served between its release and now.
            estimate = worker.on_our_clock(result.served_at)
            result = replace(result, served_at=min(max(estimate, released_at), time.monotonic()))
        elif isinstance(result, Failure):
            said = with_our_paths(result.error, finished.folder, job)
            if result.mvno_lost:
                is_reached = self._give_up_those_cut_off(job.mvno)
                if worker.problem:
                    return self._restart(tenant, first_place, visit.tally)
                said = f"on worker {worker.name}, {said}"
                if result.unreachable and not is_reached:
                    said += ". Workers need an address that they can reach, in --listen or --mvno"
            result = replace(result, error=said)
        return replace(visit, report=replace(visit.report, result=result))

    def _restart(self, tenant: _Tenant, first_place: str | None, so_far: Tally) -> Visit:
        """Pack it anew, with the wallet that holds the key that it may have bought with."""
        again = self.start(tenant.job, tenant.value)(first_place)
        return replace(again, tally=Tally.total([so_far, again.tally]), restarted=True)

    def _give_up_those_cut_off(self, mvno: str) -> bool:
        """Says whether any worker reaches the MVNO. If none does, it is the MVNO that is lost."""
        working = self._working()
        with ThreadPoolExecutor(len(self._workers)) as pool:
            reached = list(pool.map(lambda worker: worker.reaches(mvno), working))
        if not any(reached):
            return False
        for worker, reaches in zip(working, reached, strict=True):
            if not reaches:
                worker.give_up(f"cannot reach the MVNO at {mvno}")
        return True


def _store_new_key(job: Job, value: Decimal) -> str:
    with open_wallet(Wallet(job.wallet)) as keys:
        return keys.new_key(job.mvno, None, value, None).key
