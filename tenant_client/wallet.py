"""A tenant's purchase keys and receipts.

A key is on disk before it is sent, so whatever happens next, the tenant can ask what it bought.
"""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from pathlib import Path

from filelock import FileLock, Timeout

from dpos.amounts import to_text
from dpos.errors import DposError, InputError
from dpos.files.output import make_lasting_folder, write_file
from dpos.files.text import MIB, read_bytes
from tenant_client.rental import Rental, StoredReceipt, stored_receipt

_FORMAT = 2
_LOCK_SECONDS = 60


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

    @property
    def secret(self) -> bytes:
        return bytes.fromhex(self.key)

    @property
    def state(self) -> str | None:
        return self.receipt["state"] if self.receipt else None

    @property
    def slice_id(self) -> str | None:
        return self.receipt["slice_id"] if self.receipt else None


class Wallet:
    """Where one tenant keeps its keys and receipts: in a file, or with no path, only in memory.

    Whoever can read the file can release the slice.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = None if path is None else Path(path)
        self._records: list[KeyRecord] = []


class OpenWallet:
    """A wallet that this process has locked. Each change is on disk when its method returns."""

    def __init__(self, wallet: Wallet) -> None:
        self._path = wallet.path
        if self._path and self._path.exists():
            wallet._records = _read(self._path)
        self.records = wallet._records
        """Oldest first."""

    def new_key(self, mvno: str, market: str | None, value: Decimal, start: str) -> KeyRecord:
        """A new pending key."""
        key = secrets.token_hex(16)
        return self._add(KeyRecord(key, mvno, market, value=to_text(value), start=start))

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
        if self._path:
            data = {
                "format": _FORMAT,
                "pending": [_stored(record) for record in self.records if not record.receipt],
                "slices": [_stored(record) for record in self.records if record.receipt],
                "starts": _starts(self.records),
            }
            write_file(self._path, json.dumps(data, indent=2) + "\n", secret=True)


@contextmanager
def open_wallet(wallet: Wallet) -> Iterator[OpenWallet]:
    """Open a wallet, keeping other processes out so that two of them cannot each buy a slice."""
    if wallet.path is None:
        yield OpenWallet(wallet)
        return
    lock = FileLock(f"{wallet.path}.lock")
    try:
        make_lasting_folder(wallet.path.parent)
        lock.acquire(_LOCK_SECONDS)
    except Timeout:
        raise DposError(f"{wallet.path}: another process is still using it") from None
    except OSError as error:
        raise DposError(
            f"{wallet.path}: cannot keep the purchase key there: {error.strerror}; "
            "choose a writable folder with --state"
        ) from None
    try:
        yield OpenWallet(wallet)
    finally:
        lock.release()


def _stored(record: KeyRecord) -> dict[str, object]:
    """Its start is stored apart, where earlier releases of this format pass over it."""
    return {name: kept for name, kept in asdict(record).items() if name != "start"}


def _starts(records: list[KeyRecord]) -> dict[str, str | None]:
    """A key that was sent to two addresses with two starts may have bought with either."""
    starts: dict[str, str | None] = {}
    for record in records:
        agrees = starts.get(record.key, record.start) == record.start
        starts[record.key] = record.start if agrees else None
    return starts


def _read(path: Path) -> list[KeyRecord]:
    try:
        data = json.loads(read_bytes(path, 64 * MIB))
        if data["format"] > _FORMAT:
            raise InputError(f"{path}: it is in the newer format {data['format']}; upgrade")
        pending = data["pending"]
        if data["format"] <= 1:  # It had one pending key, or none.
            pending = [pending] if pending else []
        starts = dict(data.get("starts", {}))
        stored = [*data["slices"], *pending]
        records = [KeyRecord(**fields, start=starts.get(fields["key"])) for fields in stored]
        for record in records:
            # Each of these raises if its field is damaged.
            _ = record.secret, record.state, record.slice_id, Decimal(record.value or 0)
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        raise InputError(
            f"{path}: it is damaged, and may hold the key to a slice; restore it, "
            "or move it away to start anew"
        ) from None
    return records
