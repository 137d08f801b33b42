"""Records sorted by account, in a temporary SQLite file that is gone when it is closed."""

import sqlite3
from collections.abc import Iterable, Iterator
from decimal import Decimal

from dpos.errors import DposError
from mvno_server.admin.statement.records import Holding, Posting
from mvno_server.state.balances import MovementKind

# Amounts are stored as text, which keeps them exact.
_TABLES = """
CREATE TABLE postings (
    account, at, kind, amount, on_balance, slice_id, note, start, end, demand, reason
);
CREATE TABLE holdings (account, resource, unit, unit_ms);
"""
_INDEXES = """
CREATE INDEX postings_by_account ON postings (account);
CREATE INDEX holdings_by_account ON holdings (account);
"""


class Spool:
    """Takes all the records at once, and gives them back for one account at a time."""

    def __init__(self, records: Iterable[Posting | Holding]) -> None:
        self._db = sqlite3.connect("")
        try:
            self._db.executescript(_TABLES)
            for record in records:
                self._add(record)
            self._db.executescript(_INDEXES)
        except sqlite3.Error as error:
            self.close()
            raise DposError(
                f"cannot sort the statement in a temporary file: {error}; "
                "set TMPDIR to a folder that has room"
            ) from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def accounts(self) -> Iterator[str]:
        """Each one once, in order. One that has held a slice has paid for it, if only 0."""
        for (account,) in self._db.execute("SELECT DISTINCT account FROM postings ORDER BY 1"):
            yield account

    def postings(self, account: str) -> Iterator[Posting]:
        """In the ledger's order."""
        query = "SELECT * FROM postings WHERE account = ? ORDER BY rowid"
        for _, at, kind, amount, on_balance, *rest in self._db.execute(query, [account]):
            yield Posting(account, at, MovementKind(kind), Decimal(amount), bool(on_balance), *rest)

    def holdings(self, account: str) -> Iterator[Holding]:
        query = "SELECT * FROM holdings WHERE account = ? ORDER BY rowid"
        for _, resource, unit, unit_ms in self._db.execute(query, [account]):
            yield Holding(account, resource, unit, Decimal(unit_ms))

    def _add(self, record: Posting | Holding) -> None:
        values = [str(value) if isinstance(value, Decimal) else value for value in record]
        table = "postings" if isinstance(record, Posting) else "holdings"
        places = ", ".join("?" * len(values))
        self._db.execute(f"INSERT INTO {table} VALUES ({places})", values)
