"""The ledger in PostgreSQL, shared by an active server and its standbys.

The leader is the session that holds an advisory lock, and it reads and writes through that session
alone. The database ends a session that falls silent, which frees the lock. So a leader that was
paused or cut off is shut out by the same event that lets another lead: it has no session left to
write with. No server's clock takes part.
"""

import re
import socket
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dpos.errors import InputError
from mvno_server.ledger.base import URL_FORM, Ledger, LedgerError, LedgerLostError, Statement
from mvno_server.ledger.postgres_hosts import Hosts, Session

_SILENCE_MS = 5000
_WRITER_PATIENCE = 10
_READER_PATIENCE = 60
_SCHEMA_LOCKS = int.from_bytes(b"dpos")
_TABLE_LOCKS = int.from_bytes(b"dpot")
_FATAL = (
    psycopg.IntegrityError,
    psycopg.errors.ReadOnlySqlTransaction,
    psycopg.errors.UndefinedTable,
)


class PostgresLedger(Ledger):
    """The ledger that a database's search path leads to, or a new one in its current schema."""

    def __init__(self, url: str, *, writer: bool, replica_ok: bool) -> None:
        parts = _parts_of(url)
        port = f":{parts['port']}" if "port" in parts else ""
        self.name = f"postgresql://{parts.get('host', '')}{port}/{parts.get('dbname', '')}"
        try:
            self._hosts = Hosts(url)
        except psycopg.Error as error:
            raise InputError(f"cannot use the ledger {self.name}: {_cause(error)}") from None
        self._writer = writer
        self._replica_ok = replica_ok and not writer
        self._patience = _WRITER_PATIENCE if writer else _READER_PATIENCE
        self._worker = ThreadPoolExecutor(1, "ledger")
        self._session: Session | None = None
        self._had_tables = False
        self._connect()

    def lead(self) -> bool:
        if self._session is None:
            self._connect()
        self.still_leading()
        # The schema's lock covers the making of the tables, and keeps out servers of format 1.
        if not self._lock(_SCHEMA_LOCKS, "hashtext(current_schema)"):
            return False
        if not self._has_tables():
            if self._had_tables:
                self._disconnect()
                raise LedgerLostError(f"the tables of the ledger {self.name} are gone")
            self._upgrade("BIGINT")
            self._had_tables = True
        # A table keeps its number when it, or its schema, is moved or renamed.
        if not self._lock(_TABLE_LOCKS, "'dpos_entries'::regclass::oid::int"):
            self._run("SELECT pg_advisory_unlock_all()")
            return False
        self._upgrade("BIGINT")
        self._run("INSERT INTO dpos_entries SELECT * FROM dpos_entries WHERE false")
        return True

    def still_leading(self) -> None:
        """Advisory locks work on a replica too, so holding one is not enough."""
        if self._run("SELECT current_setting('transaction_read_only')") != [("off",)]:
            self._disconnect()
            raise LedgerLostError(f"the ledger {self.name} has become read-only")

    def has_leader(self) -> bool:
        holders = self._run(
            "SELECT 1 FROM pg_locks JOIN pg_database ON pg_database.oid = database "
            "WHERE locktype = 'advisory' AND datname = current_database() AND (classid, objid) IN "
            f"(({_TABLE_LOCKS}, to_regclass('dpos_entries')::oid), "
            f"({_SCHEMA_LOCKS}, hashtext(current_schema)::oid))"
        )
        return bool(holders)

    def why_empty(self) -> str:
        schemas = self._run("SELECT schemaname FROM pg_tables WHERE tablename = 'dpos_entries'")
        if self._has_tables() or not schemas:
            return super().why_empty()
        (schema,) = schemas[0]
        return f"there is one in the schema {schema}; add ?options=-csearch_path%3D{schema}"

    def check_storage(self) -> None:
        """The database's pages are its administrator's to check."""

    def close(self) -> None:
        self._disconnect()
        self._worker.shutdown()

    def _connect(self) -> None:
        try:
            if self._replica_ok:
                self._session = self._hosts.primary_or_replica()
            else:
                self._session = self._hosts.primary(writable=self._writer)
        except psycopg.Error as error:
            raise LedgerLostError(f"cannot reach the ledger {self.name}: {_cause(error)}") from None
        self.is_replica = self._session.info.parameter_status("in_hot_standby") == "on"
        if self._writer:
            if self._session.info.server_version < 140000:
                raise InputError(f"the ledger {self.name} needs PostgreSQL 14 or later")
            self._run(
                f"SET idle_session_timeout = {_SILENCE_MS}; SET tcp_user_timeout = {_SILENCE_MS};"
                f"SET statement_timeout = {1000 * self._patience};"
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') = 'off'"
            )
        # A schema that is made later must not come between this session and its tables.
        self._run(
            "SELECT set_config('search_path', coalesce((SELECT relnamespace::regnamespace::text "
            "FROM pg_class WHERE oid = to_regclass('dpos_entries')), quote_ident(current_schema), "
            "''), false)"
        )

    def _lock(self, kind: int, number: str) -> bool:
        ((locked,),) = self._run(f"SELECT pg_try_advisory_lock({kind}, {number})")
        if locked is None:
            raise LedgerError(f"cannot use the ledger {self.name}: its search path has no schema")
        return bool(locked)

    def _disconnect(self) -> None:
        session = self._session
        if session:
            self._session = None
            session.close()

    def _has_tables(self) -> bool:
        found = self._run("SELECT to_regclass('dpos_format')") != [(None,)]
        self._had_tables |= found
        return found

    def _run_together(self, statements: Sequence[Statement]) -> None:
        """The statements of one message are one transaction."""
        self._run(
            ";".join(sql for sql, _ in statements), [v for _, some in statements for v in some]
        )

    def _run(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        session = self._session
        if session is None:
            raise LedgerLostError(f"lost the connection to the ledger {self.name}")

        def execute() -> list[Any]:
            cursor = session.execute(sql.replace("?", "%s").encode(), values or None)
            return cursor.fetchall() if cursor.description else []

        # libpq has no deadline for an answer that never comes, so a thread does the waiting.
        answer = self._worker.submit(execute)
        began = time.monotonic()
        try:
            return self._wait_for(answer, session)
        except TimeoutError:
            _hang_up(session)
            answer.exception()
            cause = f"no answer in {time.monotonic() - began:.0f} s"
        except psycopg.Error as error:
            cause = _cause(error)
            if not session.closed and not isinstance(error, _FATAL):
                raise LedgerError(f"cannot use the ledger {self.name}: {cause}") from None
        self._disconnect()
        raise LedgerLostError(f"lost the connection to the ledger {self.name}: {cause}")

    def _wait_for(self, answer: Future[list[Any]], session: Session) -> list[Any]:
        """A reader's statement may take long, so it asks whether the host is slow or silent."""
        if self._writer:
            return answer.result(self._patience)
        deadline = time.monotonic() + self._patience
        while not wait([answer], self._hosts.timeout).done:
            if time.monotonic() > deadline or not self._hosts.is_working_for(session):
                break
        return answer.result(0)


def _parts_of(url: str) -> dict[str, Any]:
    """A / or an @ in a password would make part of it the host's name, and so be printed."""
    login, _, rest = url.partition("://")[2].partition("/")
    try:
        parts = conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        # The driver's message would repeat the URL, password and all.
        parts = None
    stray = login.count("@") > 1 or "@" in rest.partition("?")[0]
    if parts is None or stray or not re.fullmatch(r"[0-9,]*", str(parts.get("port", ""))):
        raise InputError(f"the ledger's URL is not valid: {URL_FORM}, or %-encode it")
    return parts


def _hang_up(session: Session) -> None:
    """Wake the thread that waits on this session, by ending its socket."""
    with (
        suppress(OSError, psycopg.Error),
        socket.socket(fileno=socket.dup(session.fileno())) as end,
    ):
        end.shutdown(socket.SHUT_RDWR)


def _cause(error: psycopg.Error) -> str:
    return str(error).partition("\n")[0]
