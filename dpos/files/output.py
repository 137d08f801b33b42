"""Writing files: whole or not at all, and with users' text kept as text."""

import csv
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
        descriptor = os.open(
            draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o666
        )
        with os.fdopen(descriptor, "w", encoding="utf-8", newline="") as file:
            file.write(text)
            if secret:
                file.flush()
                os.fsync(descriptor)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write it: {error.strerror}", str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
    if secret and os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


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


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return to_text(value)
    if isinstance(value, str) and value.startswith(_FORMULA_MARKS):
        return f"'{value}"
    return value
