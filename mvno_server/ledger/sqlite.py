"""The ledger in a SQLite file. A lock file beside it keeps a second server out."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dpos.errors import DposError, InputError
from mvno_server.ledger.base import (
    DamagedLedgerError,
    Ledger,
    LedgerError,
    LedgerLostError,
    Statement,
)
from mvno_server.ledger.sqlite_file import (
    Companions,
    companions,
    explain,
    is_locked,
    open_to_read,
    open_to_write,
)

_READ_ATTEMPTS = 20
_GUEST_SECONDS = 1
_CHECKPOINT_ATTEMPTS = 3


class SqliteLedger(Ledger):
    """A ledger for one server."""

    def __init__(self, path: Path, *, writer: bool, guest: bool) -> None:
        self.name = str(path)
        if path.is_dir():
            raise InputError(f"the ledger {path} is a folder; name a file")
        if (guest or not writer) and not path.exists():
            raise InputError(f"there is no ledger at {path}")
        self._path = path.resolve()
        self._writer = writer
        self._db: sqlite3.Connection | None = None
        self._opened_with: Companions | None = None
        self._lock = FileLock(f"{self._path}.lock", thread_local=False)
        with ExitStack() as stack:
            stack.callback(self._lock.release, force=True)
            # A guest that leads for a moment must not keep a server from starting.
            if writer and not guest and not self._take_lock(_GUEST_SECONDS):
                raise DposError(
                    f"the ledger {self.name} is in use by another server; stop that one first"
                )
            stack.callback(self._disconnect)
            if self._run("SELECT 1 FROM sqlite_master") and not self._has_tables():
                raise InputError(f"{self.name} is a database, but not a ledger; name another file")
            self._opened = stack.pop_all()

    def lead(self) -> bool:
        if not self._take_lock(0):
            return False
        self._run("PRAGMA journal_mode = WAL")
        self._upgrade("INTEGER")
        # A commit whose sync failed may lie in the log. If it was read back in, the checkpoint
        # makes it safe, and if not, the write after it takes its place for good.
        self._run("PRAGMA wal_checkpoint(PASSIVE)")
        self._run(f"PRAGMA application_id = {int.from_bytes(b'dpos')}")
        return True

    def still_leading(self) -> None:
        """The lock lasts as long as the process."""

    def has_leader(self) -> bool:
        return is_locked(Path(self._lock.lock_file))

    def check_storage(self) -> None:
        ((verdict,),) = self._run("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise DamagedLedgerError(self.name, " ".join(verdict.split()))

    def empty_log(self) -> None:
        """SQLite does this only when the last connection closes, and never from a reader's."""
        for _ in range(_CHECKPOINT_ATTEMPTS):
            ((busy, in_log, moved),) = self._run("PRAGMA wal_checkpoint(TRUNCATE)")
            if not busy:
                return
        if not 0 <= in_log == moved:
            raise LedgerError(
                f"another program is in the middle of reading {self.name}, so its last entries "
                f"are still in {self.name}-wal; nothing is lost, but do not copy the file by itself"
            )

    def close(self) -> None:
        with self._opened, suppress(DposError):
            # While a server has the lock, the log is that server's to empty.
            if self._writer and self._db and self._take_lock(0):
                self._run("PRAGMA wal_checkpoint(TRUNCATE)")

    def _take_lock(self, seconds: float) -> bool:
        try:
            self._lock.acquire(seconds)
        except Timeout:
            return False
        except OSError as error:
            raise LedgerError(f"cannot write the ledger {self.name}: {error.strerror}") from None
        return True

    def _has_tables(self) -> bool:
        return bool(self._run("SELECT 1 FROM sqlite_master WHERE name = 'dpos_format'"))

    def _run(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            if not self._writer:
                for _ in range(_READ_ATTEMPTS):
                    rows = self._try_to_read(sql, values)
                    if rows is not None:
                        return rows
            return self._connection().execute(sql, values).fetchall()

    def _run_together(self, statements: Sequence[Statement]) -> None:
        with self._explained(), self._connection() as db:
            db.execute("BEGIN IMMEDIATE")
            for sql, values in statements:
                db.execute(sql, values)

    def _try_to_read(self, sql: str, values: Sequence[object]) -> list[Any] | None:
        """None if a server came or went meanwhile, or was in the middle of its log's index."""
        rows = None
        with suppress(sqlite3.Error):
            rows = self._connection().execute(sql, values).fetchall()
        if rows is not None and companions(self._path) == self._opened_with:
            return rows
        self._disconnect()
        if rows is None:
            time.sleep(0.01)
        return None

    def _connection(self) -> sqlite3.Connection:
        if self._db is None and self._writer:
            self._db = open_to_write(self._path)
        elif self._db is None:
            self._opened_with = companions(self._path)
            self._db = open_to_read(self._path, self._opened_with)
        return self._db

    def _disconnect(self) -> None:
        db = self._db
        if db:
            self._db = None
            db.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            problem = explain(error, self._path, self.name)
            if isinstance(problem, LedgerLostError):
                self._disconnect()
            raise problem from None
        except UnicodeDecodeError:
            raise DamagedLedgerError(self.name, "its schema is not text") from None
