"""One Dask worker, as the orchestrator sees it.

Calls go by `Client.run`, not as tasks. Dask runs a task again if its worker dies, and may move it
to another; a call is made once, on the worker that it names. Two threads make them. One sends
orders. The other collects the tenants that outlast their order's call, which also renews the
worker's lease.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from dpos import __version__
from dpos.errors import DposError
from orchestrator.live.hosts import worker
from orchestrator.live.hosts.launcher import Launch
from orchestrator.live.hosts.parcel import Parcel
from orchestrator.live.hosts.worker import Finished, Order

if TYPE_CHECKING:
    from distributed import Client

# Longer than the lease, so that a silent worker has left the run before we go on without it.
_PATIENCE_SECONDS = worker.LEASE_SECONDS + 5
_CLOCK_SAMPLES = 32
_Answer = TypeVar("_Answer")


class WorkerLostError(DposError):
    """A worker has died, hangs or cannot do the work. The message follows its name."""


class NotReleasedError(WorkerLostError):
    """The worker was lost before a tenant's order was sent, so that tenant has done nothing."""


class _ClockSample(NamedTuple):
    """Our clock less the worker's. It is off by at most half of the `seconds` under way."""

    seconds: float
    offset: float


class RemoteWorker:
    """One run's session on a worker. After `give_up`, `problem` says why."""

    def __init__(self, client: "Client", address: str, name: str, run: str) -> None:
        self.name = name
        self.problem: str | None = None
        self._client = client
        self._address = address
        self._run = run
        self._lock = threading.Lock()
        self._ended = False
        self._orders: SimpleQueue[Order | None] = SimpleQueue()
        self._unsent: dict[int, Parcel] = {}
        self._awaited: dict[int, Future[Finished]] = {}
        self._clock_samples = deque([_ClockSample(float("inf"), 0)], _CLOCK_SAMPLES)

    def open(self, launch: Launch, round_trip_ms: float, scratch: str) -> None:
        """Begin the session. If that fails, the worker is given up."""
        try:
            self._call(worker.open_session, self._run, __version__, launch, round_trip_ms, scratch)
        except WorkerLostError as error:
            self.give_up(str(error))
            return
        for step in (self._send_orders, self._collect):
            threading.Thread(target=self._repeat, args=(step,), daemon=True).start()

    def prepare(self, number: int, parcel: Parcel) -> None:
        """The parcel goes with the next order."""
        with self._lock:
            self._unsent[number] = parcel

    def release(self, number: int, first_place: str | None, *, alone: bool) -> Finished:
        """Give a tenant its turn, and wait for it. Raises WorkerLostError."""
        future: Future[Finished] = Future()
        with self._lock:
            if self._ended:
                raise NotReleasedError(self.problem or "has left the run")
            self._awaited[number] = future
            self._orders.put(Order(number, first_place, self._unsent, alone))
            self._unsent = {}
        return future.result()

    def on_our_clock(self, time_there: float) -> float:
        """A time of the worker's monotonic clock, by the quickest of the last calls."""
        with self._lock:
            return time_there + min(self._clock_samples).offset

    def reaches(self, mvno: str) -> bool:
        try:
            return self._call(worker.reaches, mvno)
        except WorkerLostError as error:
            self.give_up(str(error))
            return False

    def check(self) -> None:
        """Give it up unless it answers now."""
        try:
            self._call(time.monotonic)
        except WorkerLostError as error:
            self.give_up(str(error))

    def give_up(self, problem: str | None) -> None:
        """Send it nothing more, and fail whatever waits for it. Only the first call counts."""
        with self._lock:
            if self._ended:
                return
            self._ended = True
            self.problem = problem
            for future in self._awaited.values():
                future.set_exception(WorkerLostError(problem or "has left the run"))
            self._awaited.clear()
        self._orders.put(None)

    def close(self) -> None:
        """End the session now. One that cannot be told ends with its lease."""
        self.give_up(None)
        with suppress(WorkerLostError):
            seconds = 2 if self.problem else _PATIENCE_SECONDS
            self._call(worker.close_session, self._run, seconds=seconds)

    def _repeat(self, step: Callable[[], None]) -> None:
        try:
            while not self._ended:
                step()
        except WorkerLostError as error:
            self.give_up(str(error))

    def _send_orders(self) -> None:
        order = self._orders.get()
        if order is None or self._ended:
            return
        sent_at = time.monotonic()
        answer = self._call(worker.carry_out, self._run, order)
        seconds = (time.monotonic() - sent_at) - (answer.left_at - answer.came_at)
        sample = _ClockSample(seconds, sent_at + seconds / 2 - answer.came_at)
        with self._lock:
            self._clock_samples.append(sample)
        if answer.finished:
            self._hand_over(answer.finished)

    def _collect(self) -> None:
        for finished in self._call(worker.collect, self._run):
            self._hand_over(finished)

    def _hand_over(self, finished: Finished) -> None:
        with self._lock:
            future = self._awaited.pop(finished.number, None)
        if future:
            future.set_result(finished)

    def _call(
        self, function: Callable[..., _Answer], *arguments: Any, seconds: float = _PATIENCE_SECONDS
    ) -> _Answer:
        call = pickle.dumps((function, *arguments))
        try:
            answers = self._client.run(
                _UNSEAL, call, workers=[self._address], callback_timeout=seconds
            )
            answer, problem = pickle.loads(answers[self._address])
        except TimeoutError:
            raise WorkerLostError(f"gave no answer for {seconds:g} s") from None
        except (Exception, CancelledError):
            # Dask has many ways to say that a connection has closed.
            with_scheduler = "" if self._client.status == "running" else " with the scheduler"
            raise WorkerLostError(f"was lost{with_scheduler}") from None
        if problem:
            raise WorkerLostError(problem)
        result: _Answer = answer
        return result


def _unsealer() -> Callable[[bytes], Any]:
    # Dask ships a local function whole, so a worker that lacks our package can say so. It never
    # raises, since Dask would log its argument, which holds a tenant's secrets.
    async def dpos_market(call: bytes) -> bytes:
        import asyncio
        import pickle

        def answer() -> bytes:
            try:
                function, *arguments = pickle.loads(call)
                return pickle.dumps((function(*arguments), None))
            except ImportError as error:
                problem = f"cannot import {error.name} (install 'dpos-market[cluster]' there)"
            except Exception as error:
                problem = f"failed ({error})"
            return pickle.dumps((None, problem))

        return await asyncio.to_thread(answer)

    return dpos_market


_UNSEAL = _unsealer()
