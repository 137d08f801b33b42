"""A tenant's purchase keys and receipts.

A key is on disk before it is sent, so whatever happens next, the tenant can ask what it bought.
"""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dpos.amounts import to_text
from dpos.errors import DposError, InputError
from dpos.files.output import write_file
from dpos.files.text import MIB, read_bytes
from tenant_client.rental import Rental, rental_data

_FORMAT = 1
_LOCK_SECONDS = 60


class Wallet:
    """Where one tenant keeps its keys and receipts: in a file, or with no path, only in memory.

    Whoever can read the file can release the slice.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = None if path is None else Path(path)
        self._data: dict[str, Any] = {"format": _FORMAT, "pending": None, "slices": []}


class Keys:
    """An open wallet."""

    def __init__(self, wallet: Wallet) -> None:
        self._path = wallet.path
        if self._path and self._path.exists():
            wallet._data = _read(self._path)
        self._data = wallet._data

    @property
    def pending(self) -> bytes | None:
        """The key of a purchase whose outcome is not known."""
        return bytes.fromhex(self._data["pending"]["key"]) if self._data["pending"] else None

    def held(self, *, active: bool = True) -> list[bytes]:
        """The keys of the slices that were last known to be active, or ended; newest first."""
        return [
            bytes.fromhex(kept["key"])
            for kept in reversed(self._data["slices"])
            if (kept["receipt"]["state"] == "active") == active
        ]

    def begin(self, mvno: str) -> bytes:
        """A new pending key."""
        key = secrets.token_bytes(16)
        self._data["pending"] = {"key": key.hex(), "mvno": mvno}
        self._save()
        return key

    def abandon(self, mvno: str) -> None:
        """Drop the pending key, which bought nothing from this MVNO, unless another has seen it."""
        if self._data["pending"] and self._data["pending"]["mvno"] == mvno:
            self._data["pending"] = None
            self._save()

    def keep(self, key: bytes, rental: Rental) -> None:
        """Store the receipt of what a key bought."""
        receipt = json.loads(json.dumps(rental_data(rental), default=to_text)) if self._path else {}
        receipt |= {"slice_id": rental.slice_id, "state": rental.state}
        record, slices = {"key": key.hex(), "receipt": receipt}, self._data["slices"]
        if record in slices:
            return
        others = [kept for kept in slices if kept["receipt"]["slice_id"] != rental.slice_id]
        self._data["slices"] = [*others, record]
        if key == self.pending:
            self._data["pending"] = None
        self._save()

    def _save(self) -> None:
        if self._path:
            write_file(self._path, json.dumps(self._data, indent=2) + "\n", secret=True)


@contextmanager
def opened(wallet: Wallet) -> Iterator[Keys]:
    """Open a wallet, keeping other processes out so that two of them cannot each buy a slice."""
    if wallet.path is None:
        yield Keys(wallet)
        return
    lock = FileLock(f"{wallet.path}.lock")
    try:
        lock.acquire(_LOCK_SECONDS)
    except Timeout:
        raise DposError(f"{wallet.path}: another process is still using it") from None
    except OSError as error:
        raise DposError(
            f"{wallet.path}: cannot keep the purchase key there: {error.strerror}; "
            "choose a writable folder with --state"
        ) from None
    try:
        yield Keys(wallet)
    finally:
        lock.release()


def _read(path: Path) -> dict[str, Any]:
    try:
        data: dict[str, Any] = json.loads(read_bytes(path, 64 * MIB))
        if data["format"] > _FORMAT:
            raise InputError(f"{path}: it is in the newer format {data['format']}; upgrade")
        for kept in data["slices"]:
            bytes.fromhex(kept["key"]), kept["receipt"]["state"], kept["receipt"]["slice_id"]
        if data["pending"]:
            bytes.fromhex(data["pending"]["key"]), data["pending"]["mvno"]
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path}: it is damaged, and may hold the key to a slice; restore it, "
            "or move it away to start anew"
        ) from None
    return data
