"""Reaching the right one of the hosts in a PostgreSQL URL, when others lag or are silent."""

import os
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, timeout_from_conninfo

Session = psycopg.Connection[Any]

_CONNECT_SECONDS = 3
_last_primary: dict[str, dict[str, str]] = {}
"""For each URL, the host to try first, so that a silent one before it is waited for only once."""


class Hosts:
    """The hosts of one URL."""

    def __init__(self, url: str) -> None:
        self._url = url
        given = conninfo_to_dict(url)
        self._choice = _setting(given, "target_session_attrs", "PGTARGETSESSIONATTRS")
        self._several = "," in _setting(given, "host", "PGHOST")
        seconds = _setting(given, "connect_timeout", "PGCONNECT_TIMEOUT") or _CONNECT_SECONDS
        self.timeout = timeout_from_conninfo({"connect_timeout": seconds})
        """How many seconds one host may stay silent."""

    def primary(self, *, writable: bool) -> Session:
        kind = "read-write" if writable else "primary"
        last = _last_primary.pop(self._url, None)
        session = None
        if last:
            with suppress(psycopg.OperationalError):
                session = self._connect(kind, last)
        session = session or self._connect(kind, {})
        if self._several:
            _last_primary[self._url] = _host_of(session)
        return session

    def primary_or_replica(self) -> Session:
        """The primary if it answers, unless the user has chosen a kind of host."""
        if self._choice:
            return self._connect(self._choice, {})
        try:
            return self.primary(writable=False)
        except psycopg.OperationalError as error:
            if isinstance(error, psycopg.errors.ConnectionTimeout) and not self._several:
                raise
        return self._connect("any", {})

    def is_working_for(self, session: Session) -> bool:
        """Whether a session's host answers, and has been running its statement until just now."""
        with suppress(psycopg.Error), self._connect("any", _address_of(session)) as probe:
            working = probe.execute(
                "SELECT 1 FROM pg_stat_activity WHERE pid = %s "
                "AND (state = 'active' OR state_change > now() - interval '1 s')",
                [session.info.backend_pid],
            )
            return bool(working.fetchall())
        return False

    def _connect(self, kind: str, host: dict[str, Any]) -> Session:
        # A client cursor sends each statement as one message, so no cut can leave the session
        # half-way through a statement, where the idle timeouts do not apply.
        return psycopg.connect(
            self._url,
            autocommit=True,
            connect_timeout=self.timeout,
            client_encoding="utf8",
            cursor_factory=psycopg.ClientCursor,
            target_session_attrs=kind,
            **host,
        )


def _setting(given: dict[str, Any], key: str, variable: str) -> str:
    return str(given.get(key) or os.environ.get(variable, ""))


def _host_of(session: Session) -> dict[str, str]:
    return {"host": session.info.host, "port": str(session.info.port)}


def _address_of(session: Session) -> dict[str, str]:
    """One name may stand for several machines."""
    return _host_of(session) | {"hostaddr": session.info.hostaddr}
