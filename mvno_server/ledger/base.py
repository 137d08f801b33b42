"""The ledger's table and the questions asked of it, the same in both databases.

The ledger is one table that only grows. Each change is a single row, so a reader needs no snapshot,
and rows that are ready together go in as one statement. The primary key and the unique index
make the database itself refuse a second writer's row, and a second sale for one key.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

from dpos.errors import DposError, InputError
from mvno_server.ledger.schema import FORMAT, upgrade

_SELECT = "SELECT seq, kind, holder, identity, body, checksum FROM dpos_entries AS e"
_PAGE = 2000
LAST_SEQ = 2**63 - 1
"""No entry has a higher number."""
URL_FORM = "write postgresql://USER@HOST:PORT/DATABASE, and put the password in PGPASSWORD"


Statement = tuple[str, Sequence[object]]


class Row(NamedTuple):
    """One entry, as it is stored."""

    seq: int
    kind: str
    holder: str | None
    """The SHA-256 of the purchase key, on the entries of a slice. The key is never stored.

    A credit has its reference here, as `codec.holder_of_credit` writes it.
    """
    identity: str | None
    """The name in the tenant's certificate, on the entry of a turn."""
    body: str
    """JSON, with amounts as exact text."""
    checksum: int

    def checksum_after(self, previous: int) -> int:
        """The CRC-32 that chains this entry to the one before it."""
        text = f"{self.seq}\n{self.kind}\n{self.holder or ''}\n{self.identity or ''}\n{self.body}"
        return zlib.crc32(text.encode(), previous)


class LedgerError(DposError):
    """The database would not do as asked (a full disk, for one), and is as it was."""


class LedgerLostError(LedgerError):
    """This server no longer leads, or cannot tell whether its last write went through."""


class DamagedLedgerError(DposError):
    """The ledger does not hold what was written to it."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"the ledger {name} is damaged: {problem}; restore it from a backup")


class Ledger(ABC):
    """An append-only list of entries."""

    name: str
    """Where it is, for messages. It holds no password."""
    is_replica = False

    @abstractmethod
    def lead(self) -> bool:
        """Become the only writer, making or upgrading the tables. False if another leads.

        When it returns, a write has been tried, and any earlier one is either on disk or gone.
        """

    @abstractmethod
    def still_leading(self) -> None:
        """Keep the lead. Raises LedgerLostError if it is gone."""

    @abstractmethod
    def has_leader(self) -> bool:
        """Whether any process leads at this moment. False if that cannot be seen from here."""

    @abstractmethod
    def check_storage(self) -> None:
        """Have the database check its own files, if it can."""

    @abstractmethod
    def close(self) -> None:
        """Give up the lead and the connection."""

    @abstractmethod
    def _has_tables(self) -> bool: ...

    @abstractmethod
    def _run(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        """Run one statement, with ? for each value, and commit it to disk."""

    @abstractmethod
    def _run_together(self, statements: Sequence[Statement]) -> None:
        """Commit all of some statements, or none."""

    def empty_log(self) -> None:  # noqa: B027 (only a file has one)
        """Move what is in the write-ahead log into the ledger's file, or raise LedgerError."""

    def why_empty(self) -> str:
        """What to say of a ledger that has no entries."""
        return "no market has been served on it"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def version(self) -> int:
        """The ledger's format; 0 if it has no tables."""
        if not self._has_tables():
            return 0
        versions = [version for (version,) in self._run("SELECT version FROM dpos_format")]
        if len(versions) != 1 or not isinstance(versions[0], int) or versions[0] < 1:
            raise DamagedLedgerError(self.name, "its format version is missing")
        if versions[0] > FORMAT:
            raise InputError(
                f"the ledger {self.name} is in the newer format {versions[0]}, and this release "
                f"reads up to format {FORMAT}; upgrade dpos-market"
            )
        return versions[0]

    def opening(self) -> Row | None:
        """The first row, which holds the market; None in a new ledger."""
        return next(self.rows(page=1), None) if self.version() else None

    def append(self, rows: Sequence[Row], answers: Sequence[tuple[str, str]] = ()) -> None:
        """Add rows and answer directives by id, all or none. It is on disk when this returns."""
        places = ", ".join(["(?, ?, ?, ?, ?, ?)"] * len(rows))
        insert = f"INSERT INTO dpos_entries VALUES {places}"
        values = list(chain.from_iterable(rows))
        if not answers:
            self._run(insert, values)
            return
        statements: list[Statement] = []
        if rows:
            statements.append((insert, values))
        update = "UPDATE dpos_directives SET answer = ? WHERE id = ?"
        for name, answer in answers:
            statements.append((update, [answer, name]))
        self._run_together(statements)

    def leave_directive(self, name: str, body: str) -> None:
        """Ask something of whoever leads."""
        self._run("INSERT INTO dpos_directives VALUES (?, ?, NULL)", [name, body])

    def directives(self) -> list[tuple[str, str]]:
        """The id and the body of some that have no answer yet."""
        return self._run(
            "SELECT id, body FROM dpos_directives WHERE answer IS NULL ORDER BY id LIMIT 20"
        )

    def answer_to(self, name: str) -> str | None:
        found = self._run("SELECT answer FROM dpos_directives WHERE id = ?", [name])
        return str(found[0][0]) if found and found[0][0] else None

    def forget_directive(self, name: str) -> None:
        self._run("DELETE FROM dpos_directives WHERE id = ?", [name])

    def rows(self, after: Row | None = None, page: int = _PAGE) -> Iterator[Row]:
        """The entries in order, each checked against the one before it."""
        seq, checksum = (after.seq, after.checksum) if after else (0, 0)
        while True:
            some = self._select("WHERE seq > ? ORDER BY seq LIMIT ?", seq, page)
            if not some:
                break
            for entry in some:
                if entry.seq != seq + 1:
                    raise DamagedLedgerError(self.name, f"entry {seq + 1} is missing")
                if entry.checksum != entry.checksum_after(checksum):
                    raise DamagedLedgerError(self.name, f"entry {entry.seq} fails its checksum")
                seq, checksum = entry.seq, entry.checksum
                yield entry

    def last_checkpoint(self, until: int = LAST_SEQ) -> Row | None:
        """The newest checkpoint up to an entry, checked against the entry before it."""
        found = self.newest(["checkpoint"], until, 1)
        if not found:
            return None
        before = self._select("WHERE seq = ?", found[0].seq - 1)
        if not before or found[0].checksum != found[0].checksum_after(before[0].checksum):
            raise DamagedLedgerError(self.name, f"entry {found[0].seq} fails its checksum")
        return found[0]

    def of_holders(self, holders: Collection[str]) -> dict[str, list[Row]]:
        """The rows of each of these slices, its sale first."""
        found: dict[str, list[Row]] = {}
        if holders:
            for row in sorted(self._select(f"WHERE holder IN ({_places(holders)})", *holders)):
                found.setdefault(str(row.holder), []).append(row)
        return found

    def newest(self, kinds: Collection[str], until: int, most: int) -> list[Row]:
        """The last rows of some kinds up to an entry, oldest first."""
        where = f"WHERE seq <= ? AND kind IN ({_places(kinds)}) ORDER BY seq DESC LIMIT ?"
        return self._select(where, until, *kinds, most)[::-1]

    def holds(self, row: Row) -> bool:
        return self._select("WHERE seq = ?", row.seq) == [row]

    def sales_with(self, text: str) -> list[Row]:
        """The sales whose bodies hold some letters and digits. It reads the whole ledger."""
        return self._select("WHERE kind = 'sale' AND body LIKE ?", f"%{text}%")

    def has_seen(self, identity: str) -> bool:
        """Whether this identity has finished a turn."""
        return bool(self._run("SELECT 1 FROM dpos_entries WHERE identity = ? LIMIT 1", [identity]))

    def unended_sales(self, after: int, until: int, known: int, most: int) -> list[Row]:
        """The first sales between two entries whose slices no entry up to `known` ends."""
        return self._select(
            "WHERE seq > ? AND seq <= ? AND kind = 'sale' AND NOT EXISTS "
            "(SELECT 1 FROM dpos_entries WHERE holder = e.holder AND seq <= ? "
            "AND kind IN ('release', 'expiry', 'revocation')) ORDER BY seq LIMIT ?",
            after,
            until,
            known,
            most,
        )

    def _upgrade(self, serial: str) -> None:
        statements = upgrade(self.version(), serial)
        if statements:
            self._run_together([(sql, ()) for sql in statements])

    def _select(self, rest: str, *values: object) -> list[Row]:
        return list(map(Row._make, self._run(f"{_SELECT} {rest}", values)))


def _places(values: Collection[object]) -> str:
    return ", ".join("?" * len(values))
