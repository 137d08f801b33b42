"""Telling by its first bytes that a file is packed or binary, and what to do about it."""

import re

_UNPACK = "unpack it first"
_EXPORT = "save it as text (CSV or TOML)"
_KINDS = (
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    (rb"PK\x03\x04.*xl/work(book|sheets)", "an Excel workbook", _EXPORT),
    (rb"PK\x03\x04.*opendocument\.spreadsheet", "an OpenDocument workbook", _EXPORT),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb".{257}ustar(\x0000|  \0)", "a tar archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or another Office file", _EXPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"ARROW1\0", "an Arrow (Feather) file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
)


def why_not_text(data: bytes) -> str | None:
    """What the file is and the remedy, if it is of a well-known kind that is not text."""
    for signature, kind, remedy in _KINDS:
        if re.match(signature, data, re.DOTALL):
            return f"it is {kind}; {remedy}"
    return None
