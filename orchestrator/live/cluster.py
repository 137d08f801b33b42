"""Tenants on the workers of a Dask cluster, taken in turn.

A worker that dies takes its copy of a wallet with it. So a tenant's next key is drawn here, and is
in its wallet here, before the tenant leaves. If its worker is lost, another gets that wallet. The
tenant then asks the MVNO what the key bought, and gets the receipt or buys with the same key.
"""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

from dpos.errors import DposError, require_extra
from dpos.files.output import write_file
from dpos.meter.tally import Tally
from orchestrator.live.hosts import TakeTurn, Visit
from orchestrator.live.jobs import Failure, Job, Report, TurnTaken
from orchestrator.live.parcel import pack, with_key
from orchestrator.live.remote_worker import RemoteWorker, WorkerLostError
from orchestrator.live.setup import Setup
from orchestrator.progress import tell
from tenant_client.wallet import Wallet, open_wallet

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


def connect(scheduler: str, purpose: str) -> "Client":
    """A client of the scheduler. Dask's own configuration gives it TLS."""
    require_extra("cluster", "distributed", purpose)
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DposError(f"no Dask scheduler at {scheduler}: {error}") from None


@contextmanager
def open_cluster(scheduler: str, setup: Setup) -> Iterator["Cluster"]:
    """The workers that the scheduler has now. One that joins later is not used."""
    with connect(scheduler, "A run on a Dask cluster") as client:
        described = _wait_for_workers(client, scheduler)
        run = os.urandom(16).hex()
        # By length first, so that worker-10 comes after worker-9.
        names = {address: str(one["name"]) for address, one in described.items()}
        addresses = sorted(names, key=lambda address: (len(names[address]), names[address]))
        workers = [RemoteWorker(client, address, names[address], run) for address in addresses]
        with ThreadPoolExecutor(len(workers)) as pool:
            try:
                opening = [
                    pool.submit(
                        one.open,
                        setup.launch,
                        setup.round_trip_ms,
                        described[at]["local_directory"],
                    )
                    for one, at in zip(workers, addresses, strict=True)
                ]
                for future in opening:
                    future.result()
                if all(one.problem for one in workers):
                    first = workers[0]
                    raise DposError(f"no worker can run tenants: {first.name} {first.problem}")
                ip_addresses = [described[address]["host"] for address in addresses]
                yield Cluster(workers, ip_addresses, setup.at_once)
            finally:
                list(pool.map(RemoteWorker.close, workers))


def _wait_for_workers(client: "Client", scheduler: str) -> dict[str, Any]:
    deadline = time.monotonic() + _FIRST_WORKER_SECONDS
    if not client.nthreads():
        tell(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise DposError(f"the Dask scheduler at {scheduler} has no workers")
        time.sleep(0.2)
    described: dict[str, Any] = client.scheduler_info(n_workers=-1)["workers"]
    return described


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
        worker = self._next_worker()
        if worker is None:
            last = self._workers[-1]
            error = f"no worker is left: {last.name} {last.problem}"
            return lambda _: Visit(Report(Failure(error, no_worker=True)), Tally())
        try:
            parcel = pack(job)
            if not job.rival:
                parcel = with_key(parcel, _store_new_key(job, value))
        except (DposError, OSError) as problem:
            failed = Visit(Report(Failure(str(problem))), Tally())
            return lambda _: failed
        number = next(self._numbers)
        worker.prepare(number, parcel)
        return partial(self._take_turn, job, value, worker, number)

    def workers(self) -> dict[str, str | None]:
        return {worker.name: worker.problem for worker in self._workers}

    def _next_worker(self) -> RemoteWorker | None:
        working = [worker for worker in self._workers if not worker.problem]
        return working[next(self._turns) % len(working)] if working else None

    def _take_turn(
        self, job: Job, value: Decimal, worker: RemoteWorker, number: int, first_place: str | None
    ) -> Visit:
        released_at = time.monotonic()
        try:
            alone = self._at_once == 1 and not job.rival
            finished = worker.release(number, first_place, alone=alone)
        except WorkerLostError as error:
            if job.rival or not worker.problem:
                failure = Failure(f"worker {worker.name} {error}")
                return Visit(Report(failure), Tally(), worker.name)
            return self.start(job, value)(first_place)
        if finished.wallet is not None:
            write_file(job.wallet, finished.wallet, secret=True)
        visit = replace(finished.visit, host=worker.name)
        result = visit.report.result
        if isinstance(result, TurnTaken):
            # Whatever the error of the estimate, it was served between its release and now.
            estimate = worker.on_our_clock(result.served_at)
            result = replace(result, served_at=min(max(estimate, released_at), time.monotonic()))
            return replace(visit, report=replace(visit.report, result=result))
        if isinstance(result, Failure) and result.mvno_lost:
            self._give_up_those_cut_off(job.mvno)
            if worker.problem:
                again = self.start(job, value)(first_place)
                return replace(again, tally=Tally.total([visit.tally, again.tally]))
            return replace(visit, report=_naming(worker, visit.report, result))
        return visit

    def _give_up_those_cut_off(self, mvno: str) -> None:
        """If no worker reaches the MVNO, it is the MVNO that is lost."""
        working = [worker for worker in self._workers if not worker.problem]
        with ThreadPoolExecutor(len(self._workers)) as pool:
            reached = list(pool.map(lambda worker: worker.reaches(mvno), working))
        if any(reached):
            for worker, reaches in zip(working, reached, strict=True):
                if not reaches:
                    worker.give_up(f"cannot reach the MVNO at {mvno}")


def _store_new_key(job: Job, value: Decimal) -> str:
    with open_wallet(Wallet(job.wallet)) as keys:
        return keys.new_key(job.mvno, None, value, None).key


def _naming(worker: RemoteWorker, report: Report, failure: Failure) -> Report:
    error = f"on worker {worker.name}, {failure.error}"
    if failure.unreachable:
        error += ". Workers need an address that their hosts can reach, in --listen or --mvno"
    return replace(report, result=replace(failure, error=error))
