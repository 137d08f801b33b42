"""Runs each tenant as an OS process of its own. Several threads may launch at once.

A process is started ahead of its turn. It reads its files, and then waits to be told its routes,
so it sends nothing before `run`.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import NamedTuple, Protocol, Self

from dpos.errors import InputError
from orchestrator.live.child import Child, send_line, start, stop
from orchestrator.live.jobs import Assignment, Failure, Go, Job, Report, decode_report, encode

_PROGRAM = "orchestrator.live.tenant_process"
_TENANT_SECONDS = 120


class Launch(StrEnum):
    """How a tenant's process starts: from a fork server, or as a new interpreter."""

    FORK = "fork"
    SPAWN = "spawn"


# Windows cannot fork, and macOS's own libraries do not survive it.
DEFAULT_LAUNCH = Launch.FORK if sys.platform == "linux" else Launch.SPAWN


class _Exit(NamedTuple):
    """How a process ended. It has no pid if it never started, and a signal is a code below 0."""

    pid: int | None
    code: int


class _Process(Protocol):
    def is_waiting(self) -> bool:
        """False if it has ended, or never started."""

    def finish(self, go: Go, seconds: float) -> _Exit:
        """Give it its turn, and wait for its end. After `seconds` it is killed."""


class Started(NamedTuple):
    """A tenant that waits for its turn. It has no process if the launcher had closed."""

    assignment: Assignment
    process: _Process | None


class Launcher:
    """Hands jobs to `tenant_process`. Its `folder` is made in `scratch`, and ends with it."""

    def __init__(self, launch: Launch, scratch: str | None = None) -> None:
        if launch is Launch.FORK and not hasattr(os, "fork"):
            raise InputError("this system cannot fork; pass --launch spawn")
        self._launch = launch
        self._scratch = scratch
        self._numbers = count()
        self._lock = threading.Lock()
        self._closed = False
        self._server: _ForkServer | None = None
        self._spawned: set[Child] = set()

    def __enter__(self) -> Self:
        self._folder = TemporaryDirectory(
            prefix="dpos-", dir=self._scratch, ignore_cleanup_errors=True
        )
        self.folder = Path(self._folder.name)
        if self._launch is Launch.FORK:
            self._server = _ForkServer(self.folder)
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._spawned):
            stop(child)
        if self._server:
            stop(self._server.child)
        self._folder.cleanup()

    def start(self, job: Job) -> Started:
        """Start a tenant's process, without waiting for it."""
        number = next(self._numbers)
        assignment = Assignment(number, job, self.folder / str(number))
        with self._lock:
            if self._closed:
                return Started(assignment, None)
            if self._launch is Launch.SPAWN:
                return Started(assignment, _Spawned(assignment, self.folder, self._spawned))
            if self._server is None or not self._server.alive:
                self._server = _ForkServer(self.folder)
            return Started(assignment, _Forked(assignment, self._server))

    def run(self, started: Started, routes: dict[str, dict[str, str]]) -> Report:
        """Give a tenant its turn. If it crashes or hangs, its report is a failure."""
        job = started.assignment.job
        if started.process and not started.process.is_waiting():
            # It has had no routes, so it cannot have bought.
            started = self.start(job)
        assignment, process = started
        if process is None:
            return Report(Failure("the run ended before its turn"))
        seconds = _TENANT_SECONDS + (job.retry_for or 0) + job.wait_seconds
        pid, code = process.finish(Go(assignment.number, routes), seconds)
        try:
            report = decode_report(assignment.report_file.read_text("ascii"))
            assignment.report_file.unlink()
        except (OSError, ValueError):
            how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
            report = Report(Failure(f"its process {how}"))
        return replace(report, pid=pid)


class _Spawned:
    """A new interpreter, which stays in `running` until it has been collected."""

    def __init__(self, assignment: Assignment, folder: Path, running: set[Child]) -> None:
        self._child = start(_PROGRAM, Launch.SPAWN, str(folder))
        self._running = running
        running.add(self._child)
        send_line(self._child, encode(assignment))

    def is_waiting(self) -> bool:
        return self._child.poll() is None

    def finish(self, go: Go, seconds: float) -> _Exit:
        send_line(self._child, encode(go))
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(min(seconds, threading.TIMEOUT_MAX))
        self._child.kill()
        stop(self._child)
        self._running.discard(self._child)
        return _Exit(self._child.pid, self._child.returncode)


class _Forked:
    """A child of the fork server."""

    def __init__(self, assignment: Assignment, server: "_ForkServer") -> None:
        self._server = server
        self._answers = server.fork(assignment)
        self._pid: int | None = None

    def is_waiting(self) -> bool:
        return self._wait_for_pid() is not None and self._answers.empty()

    def finish(self, go: Go, seconds: float) -> _Exit:
        pid = self._wait_for_pid()
        if pid is None:
            return _Exit(pid=None, code=1)
        self._server.send(go)
        code = None
        with suppress(Empty):
            code = self._answers.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        if code is None:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        self._server.forget(go.number)
        return _Exit(pid, -signal.SIGKILL if code is None else code)

    def _wait_for_pid(self) -> int | None:
        if self._pid is None:
            try:
                self._pid = self._answers.get(timeout=2 * _TENANT_SECONDS)
            except Empty:
                self._server.child.kill()
                self._server.alive = False
        return self._pid


class _ForkServer:
    """The process that forks tenants. For each job it answers with a pid, then an exit code."""

    def __init__(self, folder: Path) -> None:
        self.child = start(_PROGRAM, Launch.FORK, str(folder))
        self.alive = True
        self._lock = threading.Lock()
        self._sending = threading.Lock()
        self._answers: dict[int, SimpleQueue[int | None]] = {}
        threading.Thread(target=self._listen, daemon=True).start()

    def fork(self, assignment: Assignment) -> SimpleQueue[int | None]:
        """Gives the queue of its answers. None there means that the server has died."""
        answers: SimpleQueue[int | None] = SimpleQueue()
        with self._lock:
            self._answers[assignment.number] = answers
            if not self.alive:
                answers.put(None)
        self.send(assignment)
        return answers

    def send(self, message: Assignment | Go) -> None:
        with self._sending:
            send_line(self.child, encode(message))

    def forget(self, number: int) -> None:
        with self._lock:
            del self._answers[number]

    def _listen(self) -> None:
        with suppress(OSError, ValueError):
            for line in self.child.stdout or ():
                number, pid_or_code = map(int, line.split())
                answers = self._answers.get(number)
                if answers:
                    answers.put(pid_or_code)
        with self._lock:
            self.alive = False
            for answers in self._answers.values():
                answers.put(None)
