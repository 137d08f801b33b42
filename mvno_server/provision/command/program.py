"""Calling the operator's program: `list`, `apply` and `remove`."""

import hashlib
import os
import shutil
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from dpos.errors import DposError, InputError, excerpt
from dpos.plumbing.command import to_json
from mvno_server.admin.views import exported
from mvno_server.provision.command.launcher import Launcher
from mvno_server.provision.config import Command
from mvno_server.provision.driver import Wanted

_LONGEST_OUTPUT = 2**26
_LONGEST_REASON = 300
_NOT_HASHED = ("refund", "units")
"""They alter only when `changes` does. Without them, an earlier release's revisions still hold."""


class Description(NamedTuple):
    """A slice, as `apply` is given it."""

    revision: str
    """A hash of the rest, by which a change shows."""
    json: str


def describe(wanted: Wanted) -> Description:
    addresses = [str(network) for network in wanted.addresses]
    fields = {**exported(wanted.slice), "tenant": wanted.tenant, "addresses": addresses}
    hashed = {key: value for key, value in fields.items() if key not in _NOT_HASHED}
    revision = hashlib.sha256(to_json(hashed).encode()).hexdigest()[:16]
    return Description(revision, to_json({**fields, "revision": revision}))


class Program:
    """Each call raises DposError if its last retry fails. Threads may share it."""

    def __init__(self, settings: Command, file: Path) -> None:
        self._settings = settings
        name, *arguments = settings.program
        found = shutil.which(file.parent.absolute() / name if os.sep in name else name)
        if found is None:
            raise InputError(
                f"command.program: {excerpt(name)} is not a program that can be run; "
                'no shell is used, so list its arguments apart, as ["python", "provide.py"]'
            )
        self._words = [str(found), *arguments]
        self._launcher = Launcher(file)
        self._stopped = threading.Event()
        self._running: set[subprocess.Popen[bytes]] = set()

    def revisions(self) -> dict[str, str]:
        """Of the slices that exist, by their ids."""
        revisions = {}
        for line in self._call("list", "{}").splitlines():
            words = line.split()
            if not words:
                continue
            if len(words) > 2 or not words[0].isalnum():
                raise DposError(f"`list` printed {excerpt(' '.join(words))}, not SLICE_ID REVISION")
            revisions[words[0]] = words[-1]
        return revisions

    def apply(self, description: Description) -> None:
        self._call("apply", description.json)

    def remove(self, slice_id: str) -> None:
        self._call("remove", to_json({"slice_id": slice_id}))

    def stop(self) -> None:
        """End the calls that are going, and fail any more."""
        self._stopped.set()
        for process in list(self._running):
            _kill(process)

    def close(self) -> None:
        self._launcher.close()

    def _call(self, action: str, json: str) -> str:
        for attempt in range(self._settings.retries):
            with suppress(DposError):
                return self._attempt(action, json)
            self._stopped.wait(0.25 * 2**attempt)
        return self._attempt(action, json)

    def _attempt(self, action: str, json: str) -> str:
        seconds = float(self._settings.timeout_seconds)
        if self._stopped.is_set():
            raise DposError("the provisioner is stopping")
        # Files, since a pipe would stay open in any daemon that the program starts.
        with TemporaryFile() as given, TemporaryFile() as out, TemporaryFile() as err:
            given.write(json.encode() + b"\n")
            given.seek(0)
            try:
                process = self._launcher.start([*self._words, action], given, out, err)
                code = self._wait_for(process, seconds)
            except subprocess.TimeoutExpired:
                raise DposError(f"`{action}` took more than {seconds:g} s") from None
            except OSError as error:
                raise DposError(f"cannot run {self._words[0]}: {error.strerror}") from None
            if code:
                failure = f"`{action}` ended with code {code}"
                reason = _last_line(err)
                raise DposError(f"{failure}: {reason}" if reason else failure)
            out.seek(0)
            return out.read(_LONGEST_OUTPUT).decode(errors="replace")

    def _wait_for(self, process: "subprocess.Popen[bytes]", seconds: float) -> int:
        self._running.add(process)
        try:
            return process.wait(seconds)
        finally:
            _kill(process)
            self._running.discard(process)


def _last_line(file: IO[bytes]) -> str:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _LONGEST_REASON))
    tail = file.read().decode(errors="replace")
    return tail.strip().split("\n")[-1]


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a call that is still going, with all that it has started."""
    if process.poll() is not None:
        return
    with suppress(OSError):
        if os.name == "posix":
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()
    process.wait()
