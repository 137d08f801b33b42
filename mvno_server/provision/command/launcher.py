"""Starting the operator's program so that no call overlaps one of another provisioner."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from dpos.errors import DposError

_GUARD = Path(__file__).with_name("guard.py")
_PATIENCE_SECONDS = 3


class Launcher:
    """Holds a lock on the provisioner's file. Windows has neither the lock nor the guard."""

    def __init__(self, file: Path) -> None:
        self._folder = file.parent
        self._lock = _locked(file) if os.name == "posix" else None
        self._lifeline, self._our_end = os.pipe()

    def start(
        self, command: Sequence[str], given: IO[bytes], out: IO[bytes], err: IO[bytes]
    ) -> "subprocess.Popen[bytes]":
        """Start a call, as the leader of a new process group."""
        inherited = []
        if self._lock is not None:
            command = [sys.executable, "-I", "-S", str(_GUARD), str(self._lifeline), *command]
            inherited = [self._lifeline, self._lock]
        return subprocess.Popen(
            command,
            cwd=self._folder,
            stdin=given,
            stdout=out,
            stderr=err,
            start_new_session=True,
            pass_fds=inherited,
        )

    def close(self) -> None:
        """Calls that are still going are killed."""
        for descriptor in (self._our_end, self._lifeline, self._lock):
            if descriptor is not None:
                os.close(descriptor)


def _locked(file: Path) -> int:
    import fcntl

    descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
            continue
        except OSError:
            pass  # NFS locks no file that is only read. The guard still ends each call.
        return descriptor
    os.close(descriptor)
    raise DposError(f"another provisioner is at work with {file}")
