"""A tenant's purchase keys and receipts.

A key is on disk before it is sent, so whatever happens next, the tenant can ask what it bought.

Each key belongs to a label, or to none. A command opens one label, and saves only that label's
keys. Format 3 adds labels. A wallet that has none is written in format 2, which the second
release reads too.
"""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from dpos.amounts import from_text, to_text
from dpos.errors import InputError, excerpt
from dpos.files.output import write_file
from dpos.files.text import MIB, read_bytes
from dpos.names import checked_name, composed
from tenant_client.rental import Rental, StoredReceipt, stored_receipt
from tenant_client.wallet_locks import lock_for_saving, lock_label

_FORMAT = 3
_FORMAT_WITHOUT_LABELS = 2


class Move(NamedTuple):
    """A new start that was sent, and may have been made."""

    start: str
    """As `start_asked` writes it."""
    start_ms: int


@dataclass(frozen=True)
class KeyRecord:
    """A key, and what is known of it. With no receipt, it is pending: it may have bought."""

    key: str
    mvno: str | None = None
    """The address that it was sent to."""
    market: str | None = None
    """The ledger that it belongs to, once an MVNO has said."""
    value: str | None = None
    """What its slice was worth to the tenant, when it was bought."""
    receipt: StoredReceipt | None = None
    start: str | None = None
    """The start that it asked for, as `start_asked` writes it; None if that is not known."""
    move: Move | None = None
    forfeited: str | None = None
    """What its slice's changes have forfeited so far, which must not be reported again."""
    label: str | None = None

    @property
    def secret(self) -> bytes:
        return bytes.fromhex(self.key)

    @property
    def state(self) -> str | None:
        return self.receipt["state"] if self.receipt else None

    @property
    def period(self) -> tuple[str | None, str | None] | None:
        if not self.receipt:
            return None
        return self.receipt.get("starts_at"), self.receipt.get("expires_at")

    @property
    def slice_id(self) -> str | None:
        return self.receipt["slice_id"] if self.receipt else None


class Wallet:
    """Where one tenant keeps its keys and receipts: in a file, or with no path, only in memory.

    Whoever can read the file can release its slices.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = None if path is None else Path(path)
        self._by_label: dict[str | None, list[KeyRecord]] = {}
        """The keys of a wallet that has no path."""
        self._next_key: str | None = None
        """Set by an orchestrator that has stored the key elsewhere first."""


class OpenWallet:
    """One label's keys. With a path, each change is on disk when its method returns."""

    def __init__(self, wallet: Wallet, label: str | None, records: list[KeyRecord]) -> None:
        self._wallet = wallet
        self._path = wallet.path
        self.label = label
        self.records = records
        """Oldest first."""

    def new_key(
        self, mvno: str, market: str | None, value: Decimal, start: str | None
    ) -> KeyRecord:
        """A new pending key."""
        key = self._wallet._next_key or secrets.token_hex(16)
        self._wallet._next_key = None
        return self._add(
            KeyRecord(key, mvno, market, value=to_text(value), start=start, label=self.label)
        )

    def drop(self, record: KeyRecord) -> None:
        """Forget a pending key that has bought nothing."""
        self.records.remove(record)
        self._save()

    def update(self, old: KeyRecord, new: KeyRecord) -> KeyRecord:
        """Store what has been learned of a key."""
        if new != old:
            self.records[self.records.index(old)] = new
            self._save()
        return new

    def store_receipt(
        self,
        record: KeyRecord,
        rental: Rental,
        market: str | None,
        *,
        value: Decimal | None = None,
        start: str | None = None,
    ) -> KeyRecord:
        """Store the receipt of what a key bought. What is None stays as it was."""
        new = replace(
            record,
            receipt=stored_receipt(rental),
            market=market or record.market,
            value=record.value if value is None else to_text(value),
            start=record.start if start is None else start,
        )
        return self.update(record, new)

    def copy(self, record: KeyRecord, mvno: str, market: str | None) -> KeyRecord:
        """The same pending key, for use at another address, which may be another market's."""
        return self._add(replace(record, mvno=mvno, market=market))

    def _add(self, record: KeyRecord) -> KeyRecord:
        self.records.append(record)
        self._save()
        return record

    def _save(self) -> None:
        if self._path is None:
            return
        with lock_for_saving(self._path):
            others = [record for record in _read(self._path) if record.label != self.label]
            _write(self._path, others + self.records)


@contextmanager
def open_wallet(wallet: Wallet, label: str | None = None) -> Iterator[OpenWallet]:
    """Open one label, keeping other processes out of it so that two cannot each buy a slice."""
    _check_type(wallet)
    label = _checked_label(label)
    if wallet.path is None:
        yield OpenWallet(wallet, label, wallet._by_label.setdefault(label, []))
        return
    with lock_label(wallet.path, label):
        records = [record for record in _read(wallet.path) if record.label == label]
        yield OpenWallet(wallet, label, records)


def copy_of_each_label(wallet: Wallet) -> list[OpenWallet]:
    """For reading alone. It waits for no other command, and what is done to a copy is not kept."""
    _check_type(wallet)
    by_label: dict[str | None, list[KeyRecord]] = {}
    if wallet.path is None:
        by_label.update(wallet._by_label)
    else:
        for record in _read(wallet.path):
            by_label.setdefault(record.label, []).append(record)
    copy = Wallet()
    return [OpenWallet(copy, label, [*records]) for label, records in by_label.items() if records]


def _check_type(wallet: object) -> None:
    if not isinstance(wallet, Wallet):
        raise InputError(f"wallet: must be a Wallet, as Wallet(path), not {excerpt(wallet)}")


def _checked_label(label: object) -> str | None:
    if not (label is None or isinstance(label, str)):
        raise InputError(f"label: must be text, not {type(label).__name__}")
    try:
        return None if label is None else composed(checked_name(label))
    except ValueError as error:
        raise InputError(f"label: {error}") from None


def _write(path: Path, records: list[KeyRecord]) -> None:
    has_labels = any(record.label for record in records)
    data = {
        "format": _FORMAT if has_labels else _FORMAT_WITHOUT_LABELS,
        "pending": [_stored(record) for record in records if not record.receipt],
        "slices": [_stored(record) for record in records if record.receipt],
        "starts": _starts(records),
    }
    moves = {record.key: record.move for record in records if record.move}
    if moves:
        data["moves"] = moves
    forfeits = {record.key: record.forfeited for record in records if record.forfeited}
    if forfeits:
        data["forfeits"] = forfeits
    write_file(path, json.dumps(data, indent=2) + "\n", secret=True)


def _stored(record: KeyRecord) -> dict[str, object]:
    """Its start, move and forfeit are stored apart, where earlier releases pass over them."""
    fields = dict(vars(record))
    del fields["start"], fields["move"], fields["forfeited"]
    if record.label is None:
        del fields["label"]
    return fields


def _starts(records: list[KeyRecord]) -> dict[str, str | None]:
    """A key that was sent to two addresses with two starts may have bought with either."""
    starts: dict[str, str | None] = {}
    for record in records:
        agrees = starts.get(record.key, record.start) == record.start
        starts[record.key] = record.start if agrees else None
    return starts


def _read(path: Path) -> list[KeyRecord]:
    if not path.exists():
        return []
    try:
        data = json.loads(read_bytes(path, 64 * MIB))
        if data["format"] > _FORMAT:
            raise InputError(f"{path}: it is in the newer format {data['format']}; upgrade")
        pending = data["pending"]
        if data["format"] <= 1:  # It had one pending key, or none.
            pending = [pending] if pending else []
        starts = dict(data.get("starts", {}))
        moves = {key: Move(*move) for key, move in dict(data.get("moves", {})).items()}
        stored = [*data["slices"], *pending]
        forfeits = dict(data.get("forfeits", {}))
        records = [
            KeyRecord(
                **fields,
                start=starts.get(fields["key"]),
                move=moves.get(fields["key"]),
                forfeited=forfeits.get(fields["key"]),
            )
            for fields in stored
        ]
        for record in records:
            # Each of these raises if its field is damaged.
            _ = record.secret, record.state, record.slice_id, Decimal(record.value or 0)
            _ = composed(record.label or ""), from_text(record.forfeited or "0")
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        raise InputError(
            f"{path}: it is damaged, and may hold the key to a slice; restore it, "
            "or move it away to start anew"
        ) from None
    return records
