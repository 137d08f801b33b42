"""Each movement of money in a ledger, and what each slice held."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import EXACT
from mvno_server.admin.history import rows_of_each_slice, rows_so_far
from mvno_server.admin.time_range import TimeRange
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Change, Credit, Ending, Entry, NewTerms, Sale
from mvno_server.state.balances import Movement, MovementKind, move_money
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, slice_of, sold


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


class Holding(NamedTuple):
    """Units of one resource, times the milliseconds for which they were held."""

    account: str
    resource: str
    unit: str
    unit_ms: Decimal


def postings(state: MarketState) -> Iterator[Posting]:
    """All that there have been, in the ledger's order, by the server's own rule."""
    balances: dict[str, Decimal] = {}
    market = state.market_at(1)
    has_new_terms = False
    for row in rows_so_far(state):
        if row.kind == NewTerms.kind:
            market = state.market_at(row.seq)
            has_new_terms = True
        # Only the entries of slices and credits have a holder, and only they move money.
        if not row.holder:
            continue
        entry = decode(row)
        for movement in move_money(balances, entry, market):
            posting = _posting(state, entry, movement)
            if posting.kind is MovementKind.OPENING and has_new_terms:
                # The account may be older than these terms, and did not have this from the start.
                posting = posting._replace(
                    kind=MovementKind.CREDIT, slice_id=None, note="opening balance"
                )
            yield posting


def _posting(state: MarketState, entry: Entry, movement: Movement) -> Posting:
    account = movement.account
    if isinstance(entry, Credit):
        slice_id, note = None, entry.reference
    else:
        assert isinstance(entry, Sale | Change | Ending)
        slice_id, note = entry.slice_id, entry.kind
        if not account:
            # In a ledger of format 2, only the sale names the account.
            rows = state.ledger.of_holders([entry.holder])[entry.holder]
            account = slice_of(rows[:1], state, state.time).account
    return Posting(
        account, entry.at, movement.kind, movement.change, movement.on_balance, slice_id, note
    )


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
