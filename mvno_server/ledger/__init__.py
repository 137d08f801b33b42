"""The entries, and where they are kept: SQLite on one machine, or PostgreSQL for several.

It is the lowest layer, and imports no other folder of the server's.
"""

import os
import re
from pathlib import Path

from dpos.errors import InputError, require_extra
from mvno_server.ledger.base import URL_FORM, Ledger
from mvno_server.ledger.sqlite import SqliteLedger

_SETTINGS = re.compile(r"(^|[\s;])(host|hostaddr|port|dbname|user|password|service)\s*=", re.I)
_LOGIN = re.compile(r"[^/\\]*:(?!\\).*@", re.S)


def open_ledger(
    location: str, *, writer: bool = False, guest: bool = False, replica_ok: bool = False
) -> Ledger:
    """Open a path or a postgresql:// URL. Only a writer can lead, or create a ledger.

    A guest is a writer that creates none, and may open one that a server has open.
    A replica may lag, so `replica_ok` is for readers that only show, and act on nothing.
    What may hold a password is never repeated in a message, nor made the name of a file.
    """
    if location.startswith(("postgresql://", "postgres://")):
        require_extra("postgres", "psycopg", "A PostgreSQL ledger")
        from mvno_server.ledger.postgres import PostgresLedger

        return PostgresLedger(location, writer=writer or guest, replica_ok=replica_ok)
    meant_for_a_server = "://" in location or _SETTINGS.search(location) or _LOGIN.match(location)
    if meant_for_a_server and not os.path.isfile(location):  # noqa: PTH113 (this never raises)
        raise InputError(f"a ledger is the path of a SQLite file, or a URL: {URL_FORM}")
    return SqliteLedger(Path(location), writer=writer or guest, guest=guest)
