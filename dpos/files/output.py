"""Writing files: whole or not at all, and with users' text kept as text."""

import csv
import errno
import io
import os
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from dpos.amounts import to_text

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def write_file(path: Path, text: str, *, secret: bool = False) -> None:
    """Replace a file in one step. A secret is for its owner's eyes, and synced to disk."""
    draft = path.with_name(f".draft-{os.urandom(8).hex()}")
    try:
        mode = 0o600 if secret else 0o666
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "w", encoding="utf-8", newline="") as file:
            file.write(text)
            if secret:
                file.flush()
                _sync(descriptor)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write it: {error.strerror}", str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
    if secret:
        _sync_folder(path.parent)


def make_lasting_folder(folder: Path) -> None:
    """Make a folder and those above it, so that a power cut cannot lose what is synced in it."""
    missing = [one for one in (folder, *folder.parents) if not one.exists()]
    for one in reversed(missing):
        one.mkdir(exist_ok=True)
        _sync_folder(one.parent)


def stream_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table to a file, in UTF-8."""
    buffer = io.StringIO()
    stream_csv(buffer, header, rows)
    write_file(path, buffer.getvalue())


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache, and only F_FULLFSYNC empties that."""
    if os.name == "posix":
        import fcntl

        if hasattr(fcntl, "F_FULLFSYNC"):
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            except OSError as error:
                # Some file systems, such as network shares, do not have it.
                if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                    raise
            else:
                return
    os.fsync(descriptor)


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return to_text(value)
    if isinstance(value, str) and value.startswith(_FORMULA_MARKS):
        return f"'{value}"
    return value
