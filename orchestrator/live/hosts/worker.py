"""A run's side on a Dask worker: a `LocalHost`, and the calls that reach it.

A session is one run on one worker. It is a lease: if the orchestrator falls silent, the session
ends its tenants' processes and deletes their files. Once ended it takes no order, so a worker
that hung and wakes up cannot let a tenant go whose turn has passed to another.
"""

import shutil
import socket
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import mkdtemp

from dpos import __version__
from dpos.errors import DposError
from dpos.meter.tally import Tally
from dpos.plumbing.address import parse_addresses
from orchestrator.live.child import allow_many_sockets
from orchestrator.live.hosts.launcher import Launch, Launcher
from orchestrator.live.hosts.local import LocalHost, TakeTurn, Visit
from orchestrator.live.hosts.parcel import Parcel, unpack
from orchestrator.live.jobs import Failure, Report

LEASE_SECONDS = 15
_COLLECT_SECONDS = 1
_CONNECT_SECONDS = 3


@dataclass(frozen=True)
class Order:
    """Give one tenant its turn. Those that are to start ahead come along, which saves a call."""

    number: int
    first_place: str | None
    parcels: dict[int, Parcel]
    """By number. This tenant's own is among them if it has not come before."""
    alone: bool
    """No other order can come until it ends, so the call may wait for it."""


@dataclass(frozen=True)
class Finished:
    """What comes back. The worker has deleted the tenant's files by then."""

    number: int
    visit: Visit
    wallet: str | None
    folder: str
    """Where they were, which an error may name."""


@dataclass(frozen=True)
class Answer:
    """When an order came and was answered, on the worker's clock."""

    came_at: float
    left_at: float
    finished: Finished | None
    """If it is not here, `collect` gives it."""


class _Session:
    def __init__(self, launch: Launch, round_trip_ms: float, scratch: str) -> None:
        self._launcher = Launcher(launch, scratch)
        self._host = LocalHost(self._launcher, round_trip_ms).__enter__()
        self._waiting: dict[int, tuple[TakeTurn, Path]] = {}
        self.finished: SimpleQueue[Finished] = SimpleQueue()
        self.heard_at = time.monotonic()
        self._lock = threading.Lock()

    def has_lapsed(self) -> bool:
        return time.monotonic() - self.heard_at > LEASE_SECONDS

    def begin(self, order: Order) -> Future[Finished]:
        done: Future[Finished] = Future()
        parcels = dict(order.parcels)
        with self._lock:
            if order.number in parcels:
                self._prepare(order.number, parcels.pop(order.number))
            arguments = order, done, *self._waiting.pop(order.number)
            threading.Thread(target=self._run, args=arguments, daemon=True).start()
            for number, parcel in parcels.items():
                self._prepare(number, parcel)
        return done

    def close(self) -> None:
        with self._lock:
            self._host.__exit__()

    def _run(
        self, order: Order, done: Future[Finished], take_turn: TakeTurn, wallet_file: Path
    ) -> None:
        wallet = None
        try:
            visit = take_turn(order.first_place)
            if wallet_file.exists():
                wallet = wallet_file.read_text("utf-8")
        except Exception as error:
            visit = Visit(Report(Failure(f"its worker failed with {error!r}")), Tally())
        shutil.rmtree(wallet_file.parent, ignore_errors=True)
        done.set_result(Finished(order.number, visit, wallet, str(wallet_file.parent)))

    def _prepare(self, number: int, parcel: Parcel) -> None:
        job = unpack(parcel, Path(mkdtemp(dir=self._launcher.folder)))
        self._waiting[number] = self._host.start(job), job.wallet


_sessions: dict[str, _Session] = {}


def open_session(
    run: str, version: str, launch: Launch, round_trip_ms: float, scratch: str
) -> None:
    """Begin a run, with its tenants' files under `scratch`."""
    if version != __version__:
        raise DposError(f"it has dpos-market {__version__}, and this run has {version}")
    allow_many_sockets()
    _sessions[run] = _Session(launch, round_trip_ms, scratch)
    threading.Thread(target=_close_when_lapsed, args=(run,), daemon=True).start()


def carry_out(run: str, order: Order) -> Answer:
    """Take an order. It waits a second at most."""
    came_at = time.monotonic()
    session = _renewed(run)
    done = session.begin(order)
    if order.alone:
        wait([done], _COLLECT_SECONDS)
    if done.done():
        return Answer(came_at, time.monotonic(), done.result())
    done.add_done_callback(lambda _: session.finished.put(done.result()))
    return Answer(came_at, time.monotonic(), None)


def collect(run: str) -> list[Finished]:
    """The tenants that have finished since the last call. It waits a second for the first."""
    session = _renewed(run)
    finished = []
    with suppress(Empty):
        finished.append(session.finished.get(timeout=_COLLECT_SECONDS))
        while True:
            finished.append(session.finished.get_nowait())
    return finished


def reaches(mvno: str) -> bool:
    """Whether this host can connect to any of the MVNO's addresses."""
    for address in parse_addresses(mvno):
        with suppress(OSError, UnicodeError), socket.create_connection(address, _CONNECT_SECONDS):
            return True
    return False


def close_session(run: str) -> None:
    """End the run's processes here, and delete its files."""
    session = _sessions.pop(run, None)
    if session:
        session.close()


def _renewed(run: str) -> _Session:
    session = _sessions.get(run)
    if session is None or session.has_lapsed():
        raise DposError(f"it heard nothing of this run for {LEASE_SECONDS} s, and left it")
    session.heard_at = time.monotonic()
    return session


def _close_when_lapsed(run: str) -> None:
    session = _sessions[run]
    while run in _sessions and not session.has_lapsed():
        time.sleep(0.5)
    close_session(run)
