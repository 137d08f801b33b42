"""Opening a SQLite file, and saying what its errors mean."""

import os
import sqlite3
import sys
from pathlib import Path

from dpos.errors import DposError, InputError
from mvno_server.ledger.base import DamagedLedgerError, LedgerError, LedgerLostError

_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_READONLY: "the disk or the file is read-only",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened, and its disk may be full or read-only",
    sqlite3.SQLITE_BUSY: "another program has locked it",
}
_DUMPS = (b"PGDMP", b"--\n-- PostgreSQL")

Companions = tuple[bool, bool, int]
"""Whether the -wal and -shm files are there, and if no log is, when the file last changed."""


def companions(path: Path) -> Companions:
    """What a reader's way of opening the file depends on."""
    wal, shm = (Path(f"{path}-{end}").exists() for end in ("wal", "shm"))
    return wal, shm, 0 if wal else path.stat().st_mtime_ns


def is_locked(lock_file: Path) -> bool:
    """Whether a process holds a lock. Trying it with FileLock would write to the folder."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with lock_file.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def open_to_write(path: Path) -> sqlite3.Connection:
    """A connection whose every commit waits for the disk."""
    for file in (path, *(Path(f"{path}-{end}") for end in ("wal", "shm"))):
        if file.exists() and not os.access(file, os.W_OK):
            raise LedgerError(f"cannot write {file}: it is read-only, or another user's")
    db = _connect(path, "mode=rwc")
    # fullfsync makes FULL true on macOS too.
    db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")
    return db


def open_to_read(path: Path, found: Companions) -> sqlite3.Connection:
    """A connection that makes no file. Plain mode=ro makes two, which a server then needs."""
    wal, shm, _ = found
    if not wal:
        return _connect(path, "immutable=1")
    if shm or os.name != "posix":
        return _connect(path, "mode=ro&readonly_shm=1")
    # A log that no process has open: its index is built in memory.
    db = _connect(path, "mode=ro&vfs=unix-none")
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db


def explain(error: sqlite3.Error, path: Path, name: str) -> DposError:
    """The error for users."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_CONSTRAINT:
        return LedgerLostError(f"another program wrote to the ledger {name}")
    if code == sqlite3.SQLITE_IOERR:
        # A commit whose sync failed may be in the log all the same.
        return LedgerLostError(
            f"the disk of the ledger {name} failed, and may be full or read-only"
        )
    if code in _CAUSES:
        return LedgerError(f"cannot use the ledger {name}: {_CAUSES[code]}")
    if code == sqlite3.SQLITE_NOTADB:
        with path.open("rb") as file:
            if file.read(32).startswith(_DUMPS):
                return InputError(f"{name} is a PostgreSQL dump; restore it, and give that URL")
    return DamagedLedgerError(name, str(error)[:200])


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=1, isolation_level=None, check_same_thread=False)
