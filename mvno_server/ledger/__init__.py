"""Where the MVNO's record is kept: SQLite on one machine, or PostgreSQL for several."""

from pathlib import Path

from dpos.errors import InputError, require_extra
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.sqlite import SqliteLedger


def open_ledger(location: str, *, writer: bool = False) -> Ledger:
    """Open a path or a postgresql:// URL. Only a writer can lead, or create a ledger."""
    scheme, is_url, _ = location.partition("://")
    if not is_url:
        return SqliteLedger(Path(location), writer=writer)
    if scheme not in ("postgresql", "postgres"):
        raise InputError(f"a ledger is a path or a postgresql:// URL, not a {scheme}:// URL")
    require_extra("postgres", "psycopg", "A PostgreSQL ledger")
    from mvno_server.ledger.postgres import PostgresLedger

    return PostgresLedger(location, writer=writer)
