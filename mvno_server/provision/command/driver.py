"""The driver that runs the operator's program. docs/provisioning.md has its contract."""

import hashlib
import math
import os
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from dpos.errors import DposError, InputError, excerpt
from dpos.plumbing.command import to_json
from mvno_server.admin.views import exported
from mvno_server.provision.command.launcher import Launcher
from mvno_server.provision.config import Command
from mvno_server.provision.driver import Standing, Wanted

_AT_ONCE = 16
_LONGEST_LIST = 2**26


class _Job(NamedTuple):
    revision: str | None
    """What the slice is to be; None to remove it."""
    done: "futures.Future[str]"


class _Failure(NamedTuple):
    revision: str | None
    why: str
    at: float


class CommandDriver:
    """Runs one call for a slice at a time, and several slices' at once."""

    def __init__(self, settings: Command, file: Path) -> None:
        self._settings, folder = settings, file.parent
        program, *arguments = settings.program
        found = shutil.which(folder.absolute() / program if os.sep in program else program)
        if found is None:
            raise InputError(
                f"command.program: {excerpt(program)} is not a program that can be run; "
                'no shell is used, so list its arguments apart, as ["python", "provide.py"]'
            )
        self._program = [str(found), *arguments]
        self._launcher = Launcher(file)
        self._pool, self._lister = (
            futures.ThreadPoolExecutor(_AT_ONCE),
            futures.ThreadPoolExecutor(1),
        )
        self._closed, self._running = threading.Event(), set[subprocess.Popen[bytes]]()
        self._exists: dict[str, str] = {}
        self._jobs: dict[str, _Job] = {}
        self._failures: dict[str, _Failure] = {}
        self._listing: futures.Future[str] | None = None
        self._listed_at, self._touched = -math.inf, set[str]()
        self._unchecked: str | None = None

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        orders = {one.id: _order(one) for one in wanted}
        self._collect()
        self._list(wait=wait or self._listed_at == -math.inf)
        for name in dict.fromkeys([*orders, *self._exists, *self._failures]):
            order, failure = orders.get(name), self._failures.get(name)
            revision = order["revision"] if order else None
            rests = failure and failure.revision == revision and self._is_recent(failure.at)
            if (
                (failure or self._exists.get(name) != revision)
                and name not in self._jobs
                and not rests
            ):
                call = ("apply", order) if order else ("remove", {"slice_id": name})
                self._jobs[name] = _Job(revision, self._pool.submit(self._call, *call))
        if wait:
            futures.wait([job.done for job in self._jobs.values()])
            self._collect()
        return self._standing({name: order["revision"] for name, order in orders.items()})

    def remove(self) -> Standing:
        return self.mend([], wait=True)

    def close(self) -> None:
        self._closed.set()
        for process in list(self._running):
            _kill(process)
        for pool in (self._pool, self._lister):
            pool.shutdown(cancel_futures=True)
        self._launcher.close()

    def _standing(self, revisions: dict[str, str]) -> Standing:
        standing = Standing()
        for name in dict.fromkeys([*revisions, *self._exists, *self._failures, *self._jobs]):
            revision, failure = revisions.get(name), self._failures.get(name)
            if failure and failure.revision == revision:
                failures = standing.not_provided if revision else standing.not_removed
                failures[name] = failure.why
            elif name in self._jobs or self._exists.get(name) != revision:
                standing.pending.append(name)
            elif self._unchecked:
                standing.not_provided[name] = self._unchecked
            else:
                standing.provided.append(name)
        return standing

    def _is_recent(self, moment: float) -> bool:
        return time.monotonic() - moment < self._settings.check_seconds

    def _collect(self) -> None:
        for name, job in [(name, job) for name, job in self._jobs.items() if job.done.done()]:
            del self._jobs[name]
            self._touched.add(name)
            if error := job.done.exception():
                self._failures[name] = _Failure(job.revision, str(error), time.monotonic())
                continue
            self._failures.pop(name, None)
            self._exists.pop(name, None)
            if job.revision:
                self._exists[name] = job.revision

    def _list(self, *, wait: bool) -> None:
        """Learn what exists. A list may be older than the calls that ended while it was made."""
        if self._listing is None and not self._is_recent(self._listed_at):
            self._listing, self._touched = self._lister.submit(self._call, "list", {}), set()
        if (listing := self._listing) and (wait or listing.done()):
            first, self._listing, self._listed_at = self._listed_at < 0, None, time.monotonic()
            try:
                listed, self._unchecked = _revisions_in(listing.result()), None
            except DposError as error:
                self._unchecked = f"it cannot be checked: {error}"
                if first:
                    raise
                return
            self._exists = {n: r for n, r in self._exists.items() if n in self._touched}
            self._exists |= {n: r for n, r in listed.items() if n not in self._touched}

    def _call(self, action: str, order: dict[str, Any]) -> str:
        for attempt in range(self._settings.retries):
            with suppress(DposError):
                return self._attempt(action, order)
            self._closed.wait(0.25 * 2**attempt)
        return self._attempt(action, order)

    def _attempt(self, action: str, order: dict[str, Any]) -> str:
        seconds = float(self._settings.timeout_seconds)
        if self._closed.is_set():
            raise DposError("the provisioner is stopping")
        # Files, since a pipe would stay open in any daemon that the program starts.
        with TemporaryFile() as given, TemporaryFile() as out, TemporaryFile() as err:
            given.write(to_json(order).encode() + b"\n")
            given.seek(0)
            try:
                process = self._launcher.start([*self._program, action], given, out, err)
                self._running.add(process)
                try:
                    code = process.wait(seconds)
                finally:
                    _kill(process)
                    self._running.discard(process)
            except subprocess.TimeoutExpired:
                raise DposError(f"`{action}` took more than {seconds:g} s") from None
            except OSError as error:
                raise DposError(f"cannot run {self._program[0]}: {error.strerror}") from None
            if code:
                err.seek(max(0, err.seek(0, os.SEEK_END) - 300))
                last = err.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise DposError(f"`{action}` ended with code {code}{': ' if last else ''}{last}")
            out.seek(0)
            return out.read(_LONGEST_LIST).decode(errors="replace")


def _revisions_in(listing: str) -> dict[str, str]:
    lines = [line.split() for line in listing.splitlines() if line.strip()]
    for words in (words for words in lines if len(words) > 2 or not words[0].isalnum()):
        raise DposError(f"`list` printed {excerpt(' '.join(words))}, not SLICE_ID REVISION")
    return {words[0]: words[-1] for words in lines}


def _order(wanted: Wanted) -> dict[str, Any]:
    order = exported(wanted.slice) | {
        "tenant": wanted.tenant,
        "addresses": list(map(str, wanted.addresses)),
    }
    return order | {"revision": hashlib.sha256(to_json(order).encode()).hexdigest()[:16]}


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a call that is still going, with all that it has started."""
    if process.poll() is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
        process.wait()
