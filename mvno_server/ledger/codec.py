"""The one place where entries become rows, and rows entries. A row's body is JSON."""

import json
import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from decimal import Decimal
from typing import Any, NamedTuple

from dpos.amounts import to_text
from dpos.errors import DposError
from dpos.files.market_file import market_from_data, market_to_data
from mvno_server.ledger import entries
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import Change, ClockSteps, Credit, Entry, HoldingsData, TermsVersion

KINDS: dict[str, type[Entry]] = {
    kind.kind: kind
    for kind in vars(entries).values()
    if isinstance(kind, type) and issubclass(kind, Entry) and hasattr(kind, "kind")
}
_COLUMNS = ("holder", "identity")


class _Conversion(NamedTuple):
    """For a field that JSON cannot hold as it is."""

    to_data: Callable[[Any], Any]
    from_data: Callable[[Any], Any]


def _versions_from(data: list[list[Any]]) -> list[TermsVersion]:
    return [
        TermsVersion(seq, tuple(names), lease_ms, expired_through)
        for seq, names, lease_ms, expired_through in data
    ]


# A checkpoint may list many accounts, and `str` is as exact as `to_text` and much quicker.
def _balances_to(balances: dict[str, Decimal]) -> dict[str, str]:
    return {account: str(balance) for account, balance in balances.items()}


def _balances_from(data: dict[str, str]) -> dict[str, Decimal]:
    return {account: Decimal(text) for account, text in data.items()}


def _holdings_to(holdings: HoldingsData) -> list[tuple[str, int, int, str]]:
    return [
        (account, slots.start, slots.stop, " ".join(map(str, demand)))
        for account, sums in holdings.items()
        for slots, demand in sums.items()
    ]


def _holdings_from(data: list[tuple[str, int, int, str]]) -> HoldingsData:
    holdings: HoldingsData = {}
    for account, start, stop, demand in data:
        sums = holdings.setdefault(account, {})
        sums[range(start, stop)] = tuple(map(Decimal, demand.split()))
    return holdings


_AMOUNT = _Conversion(to_text, Decimal)
_AMOUNTS = _Conversion(
    lambda amounts: list(map(to_text, amounts)), lambda texts: tuple(map(Decimal, texts))
)
_SLOTS = _Conversion(lambda slots: [slots.start, slots.stop], lambda ends: range(*ends))
_CONVERTED = {
    "prices": _AMOUNTS,
    "demand": _AMOUNTS,
    "old_demand": _AMOUNTS,
    "slots": _SLOTS,
    "old_slots": _SLOTS,
    "paid": _AMOUNT,
    "payment": _AMOUNT,
    "amount": _AMOUNT,
    "refund": _AMOUNT,
    "refund_to_balance": _AMOUNT,
    "refund_share": _AMOUNT,
    "refunded": _AMOUNT,
    "from_balance": _AMOUNT,
    "lowest_prices": _AMOUNTS,
    "balances": _Conversion(_balances_to, _balances_from),
    "holdings": _Conversion(_holdings_to, _holdings_from),
    "market": _Conversion(market_to_data, lambda data: market_from_data(data, "its market")),
    "steps": _Conversion(ClockSteps._asdict, lambda data: ClockSteps(**data) if data else None),
    "later_eras": _Conversion(list, _versions_from),
}
_IN_BODY = {
    kind: [(f.name, f.default) for f in fields(kind) if f.name not in _COLUMNS]
    for kind in KINDS.values()
}
_ORIGIN = re.compile(r'"quoted_after": ?(\d+)')
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class UnreadableEntryError(DposError):
    """A row passes its checksum, and is still no entry."""


def holder_of_credit(reference: str) -> str:
    """What a credit is filed under. So the database itself refuses a reference that comes twice."""
    return f"credit {reference}"


def encode(entry: Entry, after: Row | None) -> Row:
    """The row that follows `after`."""
    values = vars(entry)
    body = {}
    for name, default in _IN_BODY[type(entry)]:
        value = values[name]
        if default is MISSING or value != default:
            body[name] = _CONVERTED[name].to_data(value) if name in _CONVERTED else value
    seq, checksum = (after.seq, after.checksum) if after else (0, 0)
    # A holder has one row of each kind, so the database itself refuses a change that comes twice.
    kind = f"{entry.kind}:{entry.number}" if isinstance(entry, Change) else entry.kind
    holder = (
        holder_of_credit(entry.reference) if isinstance(entry, Credit) else values.get("holder")
    )
    identity = values.get("identity")
    row = Row(seq + 1, kind, holder, identity, _to_json(body), checksum=0)
    return Row(row.seq, kind, holder, identity, row.body, row.checksum_after(checksum))


def decode(row: Row) -> Entry:
    """The entry in a row."""
    try:
        body = json.loads(row.body)
        for name in body.keys() & _CONVERTED.keys():
            body[name] = _CONVERTED[name].from_data(body[name])
        if row.holder and row.kind != Credit.kind:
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
