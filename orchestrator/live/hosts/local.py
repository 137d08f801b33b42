"""Where tenants run: what a run asks of its hosts, and this machine as one."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Protocol, Self

from dpos.amounts import ZERO
from dpos.errors import DposError
from dpos.meter.capture import Capture
from dpos.meter.session import Meter
from dpos.meter.tally import Tally
from dpos.plumbing.address import parse_addresses
from orchestrator.live.hosts.launcher import Launcher, Started
from orchestrator.live.jobs import Job, Report


@dataclass(frozen=True)
class Visit:
    """A tenant's report, and what its meter counted."""

    report: Report
    tally: Tally
    host: str | None = None
    """The worker's name, on a cluster."""
    restarted: bool = False
    """Whether it began its turn on another worker, which failed."""


TakeTurn = Callable[[str | None], Visit]
"""Lets a waiting tenant go, and waits for it. It takes the MVNO's place to try first, if any."""


class Hosts(Protocol):
    """This machine, or a cluster."""

    ip_addresses: list[str]
    """Those of the workers."""
    started_ahead: int
    """How many tenants should get ready while those before them have their turns."""

    def start(self, job: Job, value: Decimal) -> TakeTurn:
        """Start a tenant's process ahead of its turn. A cluster stores `value` with its key."""

    def workers(self) -> dict[str, str | None]:
        """Each worker's name, and why it was given up, if it was."""

    def check_workers(self) -> None:
        """Call each worker now, and give up those that do not answer."""


def require_every_worker(workers: Mapping[str, str | None]) -> None:
    """For runs that are compared with each other. It takes what `Hosts.workers` gives."""
    for name, problem in workers.items():
        if problem:
            raise DposError(
                f"worker {name} {problem}. Figures from other workers would not compare with "
                "those so far, so measure again"
            )


class LocalHost:
    """Runs tenants here. Each one at work has a meter to itself, so no byte counts for another."""

    def __init__(
        self, launcher: Launcher, round_trip_ms: float = 0, capture: Capture | None = None
    ) -> None:
        self.ip_addresses: list[str] = []
        self.started_ahead = 2
        self._launcher = launcher
        self._round_trip = round_trip_ms / 1000
        self._capture = capture
        self._lock = threading.Lock()
        self._opened = ExitStack()
        self._closed = False
        self._idle_meters: list[Meter] = []

    def __enter__(self) -> Self:
        self._opened.enter_context(self._launcher)
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        self._opened.close()

    def start(self, job: Job, value: Decimal = ZERO) -> TakeTurn:
        """All jobs of one host must name the same MVNO."""
        return partial(self._take_turn, self._launcher.start(job))

    def workers(self) -> dict[str, str | None]:
        return {}

    def check_workers(self) -> None:
        pass

    def _take_turn(self, started: Started, first_place: str | None) -> Visit:
        meter = self._idle_meter(started.assignment.job.mvno)
        report = self._launcher.run(started, _starting_at(first_place, meter.routes))
        tally = meter.take(report.transcript)
        self._idle_meters.append(meter)
        return Visit(report, tally)

    def _idle_meter(self, mvno: str) -> Meter:
        with self._lock:
            if self._closed:
                return Meter([])
            if self._idle_meters:
                return self._idle_meters.pop()
            meter = Meter(parse_addresses(mvno), self._round_trip, self._capture)
            return self._opened.enter_context(meter)


def _starting_at(place: str | None, routes: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """The same routes, with that place first, and the name that stands for it."""
    names = sorted(routes, key=lambda name: place not in routes[name])
    return {
        name: dict(sorted(routes[name].items(), key=lambda route: route[0] != place))
        for name in names
    }
