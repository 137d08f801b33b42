"""The rule for names of tenants, resources and areas, in any script."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable

from dpos.errors import excerpt

MAX_NAME = 64
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def checked_name(text: str) -> str:
    """The name without surrounding spaces. Raises ValueError if it breaks the rule."""
    name = text.strip()
    if not name:
        raise ValueError("must not be empty")
    if len(name) > MAX_NAME:
        raise ValueError(f"must be at most {MAX_NAME} characters, but has {len(name)}")
    if _CONTROL.search(name):
        raise ValueError(f"must hold no control character or line break, but is {excerpt(name)}")
    return name


def composed(name: str) -> str:
    """The form in which tenants' names are compared: é is one letter, however it was typed."""
    return unicodedata.normalize("NFC", name)


def fold(text: str) -> str:
    """The form in which keys, columns and resource names are compared."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def plain_unit(unit: str) -> str:
    """One spelling for Mbps, Mb/s and Mbit/s, and for singular and plural. MB/s stays apart."""
    folded = fold(re.sub(r"b(ps|/s|its/s)$", "bit/s", unit)).replace(" ", "")
    folded = re.sub("^sec(ond)?s?$", "s", folded)
    return folded.removesuffix("s") if len(folded) > 3 else folded


def distinct(keys: Iterable[str]) -> None:
    """Raise ValueError if two keys differ only in case or spacing."""
    seen: set[str] = set()
    for key in keys:
        if fold(key) in seen:
            raise ValueError(f"{excerpt(key)} appears twice")
        seen.add(fold(key))


def file_name(name: str) -> str:
    """A name that is safe as a file's on any system, and that no other name shares."""
    if re.fullmatch(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]*", name):
        return name
    readable = re.sub(r"\W+", "-", name).strip("-")[:24] or "tenant"
    # The same bytes in every locale, or a tenant could miss its wallet and buy again.
    return os.fsdecode(f"{readable}+{hashlib.sha256(name.encode()).hexdigest()[:12]}".encode())
