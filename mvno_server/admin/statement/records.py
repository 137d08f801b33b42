"""Each movement of money in a ledger, and what each slice held."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, demand_in_words
from mvno_server.admin.history import rows_of_each_slice
from mvno_server.admin.statement.dates import dated_entries
from mvno_server.admin.time_range import TimeRange
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Change, Credit, Ending, Entry, Revocation, Sale
from mvno_server.state.balances import Movement, MovementKind, move_money
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, sold


class Posting(NamedTuple):
    """A movement of money, with when and why."""

    account: str
    at: int
    kind: MovementKind
    amount: Decimal
    """Below 0 if it left the account, as a payment does."""
    on_balance: bool
    slice_id: str | None
    note: str
    """A credit's reference, or what happened to the slice."""
    starts_at: int | None = None
    expires_at: int | None = None
    """For a sale or a change in a timed market, the period that the slice then had."""
    demand: str | None = None
    """For a sale or a change, what the slice then held, in words."""
    reason: str | None = None
    """For the refund of a revoked slice, why it was revoked."""


class Holding(NamedTuple):
    """Units of one resource, times the milliseconds for which they were held."""

    account: str
    resource: str
    unit: str
    unit_ms: Decimal


def postings(state: MarketState) -> Iterator[Posting]:
    """All that there have been, in the ledger's order, by the server's own rule."""
    balances: dict[str, Decimal] = {}
    for row, entry in dated_entries(state):
        market = state.market_at(row.seq)
        has_new_terms = any(1 < terms.seq < row.seq for terms in state.terms_versions[:2])
        for movement in move_money(balances, entry, market):
            if isinstance(entry, Change) and not movement.amount:
                continue
            posting = _posting(state, row.seq, entry, movement)
            if posting.kind is MovementKind.OPENING and has_new_terms:
                # The account may be older than these terms, and did not have this from the start.
                posting = Posting(
                    account=posting.account,
                    at=posting.at,
                    kind=MovementKind.CREDIT,
                    amount=posting.amount,
                    on_balance=True,
                    slice_id=None,
                    note="opening balance",
                )
            yield posting


def _posting(state: MarketState, seq: int, entry: Entry, movement: Movement) -> Posting:
    account = movement.account
    if isinstance(entry, Credit):
        slice_id, note = None, entry.reference
    else:
        assert isinstance(entry, Sale | Change | Ending)
        slice_id, note = entry.slice_id, entry.kind
        if not account:
            # In a ledger of format 2, only the sale names the account.
            account = _sale_of(state, entry).account
    posting = Posting(
        account, entry.at, movement.kind, movement.change, movement.on_balance, slice_id, note
    )
    if isinstance(entry, Revocation):
        return posting._replace(reason=entry.reason)
    return _with_slice(posting, state, seq, entry) if isinstance(entry, Sale | Change) else posting


def _with_slice(posting: Posting, state: MarketState, seq: int, entry: Sale | Change) -> Posting:
    """The posting, with what was paid for."""
    names = state.names_at(seq)
    demand = dict(zip(names, entry.demand, strict=True))
    units = dict(zip(names, state.units_at(seq), strict=True))
    posting = posting._replace(demand=demand_in_words(demand, units))
    if not state.market.slot_ms:
        return posting
    starts_at = entry.starts_at or _sale_of(state, entry).starts_at
    return posting._replace(starts_at=starts_at, expires_at=entry.expires_at)


def _sale_of(state: MarketState, entry: Sale | Change | Ending) -> Sale:
    sale = decode(state.ledger.of_holders([entry.holder])[entry.holder][0])
    assert isinstance(sale, Sale)
    return sale


def holdings(state: MarketState, period: TimeRange) -> Iterator[Holding]:
    """What was held in a period, up to now."""
    for rows in rows_of_each_slice(state):
        for held, start, end in _stages(state, rows):
            milliseconds = period.overlap(start, end)
            for resource, unit, amount in zip(held.names, held.units, held.demand, strict=True):
                if amount and milliseconds:
                    unit_ms = EXACT.multiply(amount, milliseconds)
                    yield Holding(held.account, resource, unit, unit_ms)


def _stages(state: MarketState, rows: Sequence[Row]) -> Iterator[tuple[Slice, int, int]]:
    """A slice as it was sold and after each change, with the times between which it ran so.

    A stage that never ran ends before it starts.
    """
    sale = decode(rows[0])
    assert isinstance(sale, Sale)
    held = sold(rows[0].seq, sale, state)
    start = sale.starts_at or sale.at
    for row in rows[1:]:
        entry = decode(row)
        if isinstance(entry, Change):
            yield held, start, entry.at
            start = max(entry.at, entry.starts_at or sale.starts_at or sale.at)
        held = held.after(row.seq, entry, state)
    held = held.as_of(state, state.time)
    yield held, start, held.ended_at or state.time
