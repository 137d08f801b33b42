"""What an entry says of a slice's money. The writer records it, and `audit` works it out again.

A refund goes back the way that the money came: to the balance only as far as the slice was paid
from it. So a slice from before the market was prepaid cannot be turned into credit.
"""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

from dpos.amounts import EXACT, ZERO, Amounts
from dpos.changes import Claim, reordered
from dpos.periods import slot_at
from dpos.refunds import (
    Payments,
    freed_by,
    lowest_after_change,
    lowest_in_change,
    refund_before_start,
    refund_for,
)
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Change, ChangeMoney, RefundFields, Sale
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState

_NEARBY = 1000
"""So many entries are quicker to fold than to skip by a checkpoint."""


def refund_at_end(state: MarketState, held: Slice, share: Decimal) -> RefundFields:
    """For a slice that ends now."""
    if not share:
        refund = ZERO
    elif held.state is SliceState.SCHEDULED:
        refund = refund_before_start(share, Payments(held.paid, held.refunded, ()))
    else:
        freed = freed_by(held.claim(state.market), None, state.inventory.slot)
        refund = refund_for(share, _payments(state, held), freed)
    return {"refund": refund, "refund_to_balance": min(refund, held.from_balance)}


def money_of_change(state: MarketState, held: Slice, new: Claim, due: Decimal) -> ChangeMoney:
    """For a slice that changes now, and is billed this much."""
    prepaid = state.market.prepaid
    refund = ZERO
    if held.refund_share:
        freed = freed_by(held.claim(state.market), new, state.inventory.slot)
        refund = refund_for(held.refund_share, _payments(state, held), freed)
    refund_to_balance = min(refund, held.from_balance)
    still_from_balance = EXACT.subtract(held.from_balance, refund_to_balance)
    return {
        "payment": due,
        "prepaid": prepaid,
        "refund": refund,
        "refund_to_balance": refund_to_balance,
        "paid": EXACT.add(held.paid, due),
        "refunded": EXACT.add(held.refunded, refund),
        "from_balance": EXACT.add(still_from_balance, due if prepaid else ZERO),
    }


def lowest_once_changed(state: MarketState, held: Slice, new: Claim, quoted: Amounts) -> Amounts:
    """A slice's lowest prices after a change. They are kept only if its sale recorded them."""
    if not held.lowest_prices:
        return ()
    before = _payments(state, held).lowest_prices
    return lowest_after_change(before, held.claim(state.market), new, quoted)


def with_lowest_prices(state: MarketState, held: Slice, rows: Iterable[Row]) -> Slice:
    """If a slice has none on record, its quotes are made again. That may raise PolicyError."""
    if held.lowest_prices or held.state is SliceState.SCHEDULED:
        return held
    past = None
    lowest: Amounts = ()
    names = state.names_at(held.seq)
    for row in rows:
        entry = decode(row)
        if not isinstance(entry, Sale | Change):
            continue
        origin = entry.quoted_after or row.seq - 1
        if past is None or not 0 <= origin - past.last.seq <= _NEARBY:
            past = MarketState.resume(state.ledger, origin, state.policies)
        past.read_on(until=origin)
        inventory = past.inventory.copy()
        bought_in = slot_at(past.market, entry.at)
        inventory.advance(bought_in if entry.quoted_slot is None else entry.quoted_slot)
        if isinstance(entry, Sale):
            lowest = inventory.lowest_prices(entry.slots)
        else:
            old, new = entry.claims
            before = reordered(lowest, names, past.market.names)
            quoted = lowest_in_change(inventory, old.slots, new.slots)
            lowest = lowest_after_change(before, old, new, quoted)
        names = past.market.names
    return replace(held, lowest_prices=lowest)


def _payments(state: MarketState, held: Slice) -> Payments:
    lowest_prices = reordered(held.lowest_prices, held.names, state.market.names)
    return Payments(held.paid, held.refunded, lowest_prices)
