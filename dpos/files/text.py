"""The one place where a file's bytes become text."""

import codecs
import re
import warnings
from pathlib import Path

from dpos.errors import InputError, excerpt

MIB = 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNPACK = "unpack it first"
_EXPORT = "save it as text (CSV or TOML)"
_BINARY_FORMATS = (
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


def read_bytes(path: Path, limit: int = MIB) -> bytes:
    """The file's bytes, if there are at most `limit` of them."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= limit:
                # A pipe has no size to look at, so the read is bounded too.
                data = file.read(limit + 1)
                if len(data) <= limit:
                    return data
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}{_path_hint(path)}") from None
    except UnicodeEncodeError:
        raise InputError(f"{path}: this locale cannot spell that name; set PYTHONUTF8=1") from None
    except ValueError:
        raise InputError(f"{excerpt(path)}: a path cannot hold a NUL character") from None
    raise InputError(f"{path}: it is larger than the limit of {limit // MIB} MiB")


def read_text(path: Path, limit: int) -> str:
    """The file's text, with \\n at the end of each line."""
    data = read_bytes(path, limit)
    problem = _why_not_text(data)
    if problem:
        raise InputError(f"{path}: {problem}")
    text = _decode(path, data).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: it is not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _path_hint(path: Path) -> str:
    if set(str(path)) & set("\b\t\n\f\r"):
        return "; a backslash in double quotes starts an escape, so write the path with /"
    return "; write the path with /" if "\\" in path.name else ""


def _why_not_text(data: bytes) -> str | None:
    """What the file is and the remedy, if it is of a well-known kind that is not text."""
    for signature, kind, remedy in _BINARY_FORMATS:
        if re.match(signature, data, re.DOTALL):
            return f"it is {kind}; {remedy}"
    return None


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    start = data[:400]
    if encoding is None and start.count(0) > len(start) / 8:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    problem = f"{path}, line {line}: this is not {(encoding or 'utf-8').upper()}"
    # Text that is partly UTF-8 is damaged, not in a code page.
    if encoding or not data.decode("utf-8", "ignore").isascii():
        raise InputError(f"{problem}; save the whole file as UTF-8")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{problem} or Windows-1252; save the file as UTF-8") from None
    warnings.warn(f"{problem}, so the file was read as Windows-1252", stacklevel=1)
    return text
