"""The ledger in a SQLite file. A lock file beside it keeps a second server out."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dpos.errors import DposError, InputError
from mvno_server.ledger.base import (
    SCHEMA,
    DamagedLedgerError,
    Ledger,
    LedgerError,
    LedgerLostError,
)

_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_READONLY: "the disk or the file is read-only",
    sqlite3.SQLITE_IOERR: "the disk failed, and may be full or read-only",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened, and its disk may be full or read-only",
    sqlite3.SQLITE_BUSY: "another program has locked it",
}


class SqliteLedger(Ledger):
    """A ledger for one server."""

    def __init__(self, path: Path, *, writer: bool) -> None:
        self.name = str(path)
        if path.is_dir():
            raise InputError(f"the ledger {path} is a folder; name a file")
        if not writer and not path.exists():
            raise InputError(f"there is no ledger at {path}")
        path = path.resolve()
        with ExitStack() as stack:
            if writer:
                stack.callback(self._lock(path).release)
            try:
                self._db = sqlite3.connect(
                    f"{path.as_uri()}?mode={'rwc' if writer else 'ro'}",
                    uri=True,
                    timeout=1,
                    isolation_level=None,
                    check_same_thread=False,
                )
            except sqlite3.Error as error:
                raise self._explain(error) from None
            stack.callback(self._db.close)
            if self._run("SELECT 1 FROM sqlite_master") and not self._has_tables():
                raise InputError(f"{self.name} is a database, but not a ledger; name another file")
            self._opened = stack.pop_all()

    def lead(self) -> bool:
        # With FULL, each commit waits for the disk; fullfsync makes that true on macOS too.
        for setting in ("journal_mode = WAL", "synchronous = FULL", "fullfsync = ON"):
            self._run(f"PRAGMA {setting}")
        if not self._has_tables():
            try:
                self._db.executescript(f"BEGIN; {SCHEMA.format(serial='INTEGER')} COMMIT;")
            except sqlite3.Error as error:
                raise self._explain(error) from None
        return True

    def still_leading(self) -> None:
        """The lock lasts as long as the process."""

    def check_storage(self) -> None:
        ((verdict,),) = self._run("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise DamagedLedgerError(self.name, " ".join(verdict.split()))

    def close(self) -> None:
        self._opened.close()

    def _lock(self, path: Path) -> FileLock:
        lock = FileLock(f"{path}.lock", thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise DposError(
                f"the ledger {self.name} is in use by another server; stop that one first"
            ) from None
        except OSError as error:
            raise LedgerError(f"cannot write the ledger {self.name}: {error.strerror}") from None
        if path.exists() and not os.access(path, os.W_OK):
            lock.release()
            raise LedgerError(f"cannot write the ledger {self.name}: it is read-only")
        return lock

    def _has_tables(self) -> bool:
        return bool(self._run("SELECT 1 FROM sqlite_master WHERE name = 'dpos_format'"))

    def _run(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        try:
            return self._db.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise self._explain(error) from None
        except UnicodeDecodeError:
            raise DamagedLedgerError(self.name, "its schema is not text") from None

    def _explain(self, error: sqlite3.Error) -> DposError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_CONSTRAINT:
            return LedgerLostError(f"another program wrote to the ledger {self.name}")
        if code in _CAUSES:
            return LedgerError(f"cannot use the ledger {self.name}: {_CAUSES[code]}")
        return DamagedLedgerError(self.name, str(error)[:200])
