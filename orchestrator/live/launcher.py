"""Runs each tenant as an OS process of its own. Several threads may launch at once."""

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
from typing import NamedTuple, Self

from dpos.errors import InputError
from orchestrator.live.child import Child, send_line, start, stop
from orchestrator.live.jobs import Assignment, Failure, Job, Report, decode_report, encode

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


_NOT_STARTED = _Exit(pid=None, code=1)


class Launcher:
    """Hands jobs to `tenant_process`."""

    def __init__(self, launch: Launch) -> None:
        if launch is Launch.FORK and not hasattr(os, "fork"):
            raise InputError("this system cannot fork; pass --launch spawn")
        self._launch = launch
        self._numbers = count()
        self._lock = threading.Lock()
        self._closed = False
        self._server: _ForkServer | None = None
        self._spawned: set[Child] = set()

    def __enter__(self) -> Self:
        self._reports = TemporaryDirectory(prefix="dpos-", ignore_cleanup_errors=True)
        if self._launch is Launch.FORK:
            self._server = _ForkServer()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._spawned):
            stop(child)
        if self._server:
            stop(self._server.child)
        self._reports.cleanup()

    def run(self, job: Job) -> Report:
        """The tenant's report, with its pid. If it crashed or hung, the report is a failure."""
        number = next(self._numbers)
        assignment = Assignment(number, job, Path(self._reports.name, str(number)))
        seconds = _TENANT_SECONDS + (job.retry_for or 0) + job.wait_seconds
        if self._launch is Launch.SPAWN:
            pid, code = self._spawn(assignment, seconds)
        else:
            pid, code = self._fork(assignment, seconds)
        try:
            report = decode_report(assignment.report_file.read_text("ascii"))
            assignment.report_file.unlink()
        except (OSError, ValueError):
            how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
            report = Report(Failure(f"its process {how}"))
        return replace(report, pid=pid)

    def _spawn(self, assignment: Assignment, seconds: float) -> _Exit:
        with self._lock:
            if self._closed:
                return _NOT_STARTED
            child = start(_PROGRAM, Launch.SPAWN)
            self._spawned.add(child)
        send_line(child, encode(assignment))
        with suppress(subprocess.TimeoutExpired):
            child.wait(seconds)
        child.kill()
        stop(child)
        self._spawned.discard(child)
        return _Exit(child.pid, child.returncode)

    def _fork(self, assignment: Assignment, seconds: float) -> _Exit:
        ended = _NOT_STARTED
        # If the fork server had died, the tenant never started, and gets one more try.
        for _ in range(2):
            with self._lock:
                if self._closed:
                    break
                if self._server is None or not self._server.alive:
                    self._server = _ForkServer()
                server = self._server
            ended = server.run(assignment, seconds)
            if ended.pid:
                break
        return ended


class _ForkServer:
    """The process that forks tenants. For each job it answers with a pid, then an exit code."""

    def __init__(self) -> None:
        self.child = start(_PROGRAM, Launch.FORK)
        self.alive = True
        self._lock = threading.Lock()
        self._answers: dict[int, SimpleQueue[int | None]] = {}
        threading.Thread(target=self._listen, daemon=True).start()

    def run(self, assignment: Assignment, seconds: float) -> _Exit:
        answers: SimpleQueue[int | None] = SimpleQueue()
        with self._lock:
            if not self.alive:
                return _NOT_STARTED
            self._answers[assignment.number] = answers
            send_line(self.child, encode(assignment))
        pid = code = None
        try:
            pid = answers.get(timeout=_TENANT_SECONDS + seconds)
            code = answers.get(timeout=seconds) if pid else None
        except Empty:
            pass
        if pid is None:
            self.child.kill()
        elif code is None:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        with self._lock:
            del self._answers[assignment.number]
        return _Exit(pid, -signal.SIGKILL if code is None else code)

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
