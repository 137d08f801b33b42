"""The ledger in PostgreSQL, shared by an active server and its standbys.

The leader is the session that holds an advisory lock, and it reads and writes through that session
alone. The database ends a session that falls silent, which frees the lock. So a leader that was
paused or cut off is fenced by the same event that lets another lead: it has no session left to
write with. No server's clock takes part.
"""

import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dpos.errors import InputError
from mvno_server.ledger.base import SCHEMA, Ledger, LedgerError, LedgerLostError

_SILENCE_MS = 5000
_WRITER_PATIENCE = 3
_READER_PATIENCE = 60
_LOCK_CLASS = int.from_bytes(b"dpos")


class PostgresLedger(Ledger):
    """A ledger in the current schema of a database."""

    def __init__(self, url: str, *, writer: bool) -> None:
        try:
            parts = conninfo_to_dict(url)
        except psycopg.Error:
            # The driver's message would repeat the URL, password and all.
            raise InputError(
                "the ledger's URL is not valid: write postgresql://USER@HOST:PORT/DATABASE"
            ) from None
        port = f":{parts['port']}" if "port" in parts else ""
        self.name = f"postgresql://{parts.get('host', '')}{port}/{parts.get('dbname', '')}"
        self._url = url
        self._writer = writer
        self._patience = _WRITER_PATIENCE if writer else _READER_PATIENCE
        self._worker = ThreadPoolExecutor(1, "ledger")
        self._session: psycopg.Connection[Any] | None = None
        self._connect()

    def lead(self) -> bool:
        if self._session is None:
            self._connect()
        ((locked,),) = self._run(
            f"SELECT pg_try_advisory_lock({_LOCK_CLASS}, hashtext(coalesce(current_schema, '')))"
        )
        if locked and not self._has_tables():
            self._run(SCHEMA.format(serial="BIGINT"))
        return bool(locked)

    def still_leading(self) -> None:
        self._run("SELECT 1")

    def check_storage(self) -> None:
        """The database's pages are its administrator's to check."""

    def close(self) -> None:
        self._disconnect()
        self._worker.shutdown()

    def _connect(self) -> None:
        try:
            # A client cursor sends each statement as one message, so no cut can leave the session
            # half-way through a statement, where the idle timeouts do not apply.
            self._session = psycopg.connect(
                self._url,
                autocommit=True,
                connect_timeout=self._patience,
                client_encoding="utf8",
                cursor_factory=psycopg.ClientCursor,
            )
        except psycopg.Error as error:
            raise LedgerLostError(f"cannot reach the ledger {self.name}: {_cause(error)}") from None
        if self._writer:
            if self._session.info.server_version < 140000:
                raise InputError(f"the ledger {self.name} needs PostgreSQL 14 or later")
            self._run(
                f"SET idle_session_timeout = {_SILENCE_MS}; SET tcp_user_timeout = {_SILENCE_MS};"
                f"SET statement_timeout = {_SILENCE_MS};"
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') = 'off'"
            )

    def _disconnect(self) -> None:
        if session := self._session:
            self._session = None
            session.close()

    def _has_tables(self) -> bool:
        return self._run("SELECT to_regclass('dpos_format')") != [(None,)]

    def _run(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        session = self._session
        if session is None:
            raise LedgerLostError(f"lost the connection to the ledger {self.name}")

        def execute() -> list[Any]:
            cursor = session.execute(sql.replace("?", "%s").encode(), values or None)
            return cursor.fetchall() if cursor.description else []

        # libpq has no deadline for an answer that never comes, so a thread does the waiting.
        answer = self._worker.submit(execute)
        try:
            return answer.result(self._patience)
        except TimeoutError:
            _hang_up(session)
            answer.exception()
            cause = f"no answer in {self._patience} s"
        except psycopg.Error as error:
            cause = _cause(error)
            if not session.closed and not isinstance(error, psycopg.IntegrityError):
                raise LedgerError(f"cannot use the ledger {self.name}: {cause}") from None
        self._disconnect()
        raise LedgerLostError(f"lost the connection to the ledger {self.name}: {cause}")


def _hang_up(session: psycopg.Connection[Any]) -> None:
    """Wake the thread that waits on this session, by ending its socket."""
    with (
        suppress(OSError, psycopg.Error),
        socket.socket(fileno=socket.dup(session.fileno())) as end,
    ):
        end.shutdown(socket.SHUT_RDWR)


def _cause(error: psycopg.Error) -> str:
    return str(error).partition("\n")[0]
