"""The one place where entries become rows, and rows entries. A row's body is JSON."""

import json
import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from decimal import Decimal
from typing import Any

from dpos.amounts import to_text
from dpos.errors import DposError
from dpos.files.market_file import market_from_data, market_to_data
from mvno_server.ledger import entries
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import Change, Entry

KINDS: dict[str, type[Entry]] = {
    kind.kind: kind
    for kind in vars(entries).values()
    if isinstance(kind, type) and issubclass(kind, Entry) and hasattr(kind, "kind")
}
_COLUMNS = ("holder", "identity")
_Convert = Callable[[Any], Any]
_AMOUNTS: tuple[_Convert, _Convert] = (
    lambda amounts: list(map(to_text, amounts)),
    lambda texts: tuple(map(Decimal, texts)),
)
_SLOTS: tuple[_Convert, _Convert] = (
    lambda slots: [slots.start, slots.stop],
    lambda ends: range(*ends),
)
_CONVERTED: dict[str, tuple[_Convert, _Convert]] = {
    "prices": _AMOUNTS,
    "demand": _AMOUNTS,
    "old_demand": _AMOUNTS,
    "slots": _SLOTS,
    "old_slots": _SLOTS,
    "paid": (to_text, Decimal),
    "payment": (to_text, Decimal),
    "market": (market_to_data, lambda data: market_from_data(data, "its market")),
}
_IN_BODY = {
    kind: [(f.name, f.default) for f in fields(kind) if f.name not in _COLUMNS]
    for kind in KINDS.values()
}
_ORIGIN = re.compile(r'"quoted_after": ?(\d+)')
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class UnreadableEntryError(DposError):
    """A row passes its checksum, and is still no entry."""


def encode(entry: Entry, after: Row | None) -> Row:
    """The row that follows `after`."""
    body, held = {}, vars(entry)
    for name, default in _IN_BODY[type(entry)]:
        if default is MISSING or held[name] != default:
            body[name] = _CONVERTED[name][0](held[name]) if name in _CONVERTED else held[name]
    seq, checksum = (after.seq, after.checksum) if after else (0, 0)
    # A holder has one row of each kind, so the database itself refuses a change that comes twice.
    kind = f"{entry.kind}:{entry.number}" if isinstance(entry, Change) else entry.kind
    row = Row(seq + 1, kind, held.get("holder"), held.get("identity"), _to_json(body), 0)
    return Row(*row[:-1], row.checksum_after(checksum))


def decode(row: Row) -> Entry:
    """The entry in a row."""
    try:
        body = json.loads(row.body)
        for name in body.keys() & _CONVERTED.keys():
            body[name] = _CONVERTED[name][1](body[name])
        if row.holder:
            body["holder"] = row.holder
        if row.identity:
            body["identity"] = row.identity
        return KINDS[row.kind.partition(":")[0]](**body)
    except (
        DposError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        raise UnreadableEntryError(f"cannot read entry {row.seq} ({row.kind}): {error}") from None


def quote_origin(row: Row) -> int | None:
    """A row's `quoted_after`, without the cost of decoding it."""
    found = _ORIGIN.search(row.body)
    return int(found[1]) if found else None
