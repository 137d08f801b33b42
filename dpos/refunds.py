"""What a slice gets back for the slots that it frees. Both sides use these rules.

A booking that is released before it starts gets a share of all that it has paid. Otherwise a unit
that is freed in a later slot than the current one is refunded at that share of the lowest price
that the slice paid for a slot. It cannot have paid less for the slot that it frees, so what it
keeps never costs it less than its quote.
"""

from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from dpos.amounts import EXACT, ZERO, Amounts, bill, dot
from dpos.changes import Claim, kept_and_added
from dpos.periods import from_slot

if TYPE_CHECKING:
    # It would bring numpy into every tenant's process.
    from dpos.admission import Inventory


class Payments(NamedTuple):
    """A slice's money so far."""

    paid: Decimal
    refunded: Decimal
    lowest_prices: Amounts
    """For each resource, the least that it has paid for one unit in one slot."""


def refund_before_start(share: Decimal, payments: Payments) -> Decimal:
    """For a booking that ends before it has begun. Refunds for its changes count towards it."""
    in_all = bill([share], [payments.paid])
    return max(EXACT.subtract(in_all, payments.refunded), ZERO)


def refund_for(share: Decimal, payments: Payments, freed: Amounts) -> Decimal:
    """For so many unit-slots of each resource. It is never more than is left to refund."""
    refund = bill([share], [dot(payments.lowest_prices, freed)])
    return min(refund, refund_before_start(share, payments))


def freed_by(old: Claim, new: Claim | None, current_slot: int) -> Amounts:
    """The unit-slots that a change frees after the current slot. With no `new`, a release."""
    later = from_slot(current_slot + 1, old.slots)
    new = new or Claim(old.demand, range(0))
    kept, _ = kept_and_added(later, new.slots)
    freed = []
    for old_units, new_units in zip(old.demand, new.demand, strict=True):
        before = EXACT.multiply(old_units, len(later))
        after = EXACT.multiply(min(old_units, new_units), len(kept))
        freed.append(EXACT.subtract(before, after))
    return tuple(freed)


def lowest_in_change(inventory: "Inventory", old: range, new: range) -> Amounts:
    """The lowest prices of a change's two parts, listed as its quote is. 0 for an empty part."""
    kept, added = kept_and_added(old, new)
    nothing = (ZERO,) * len(inventory.market.resources)
    in_kept = inventory.lowest_prices(kept) if kept else nothing
    if not added:
        return in_kept + nothing
    sides = [inventory.lowest_prices(side) for side in added]
    return in_kept + tuple(min(prices) for prices in zip(*sides, strict=True))


def lowest_after_change(before: Amounts, old: Claim, new: Claim, quoted: Amounts) -> Amounts:
    """A slice's lowest prices once it has paid for a change. `quoted` is `lowest_in_change`."""
    kept, added = kept_and_added(old.slots, new.slots)
    in_kept, in_added = quoted[: len(before)], quoted[len(before) :]
    lowest = []
    for place, (old_units, new_units) in enumerate(zip(old.demand, new.demand, strict=True)):
        paid_at = []
        if old_units:
            paid_at.append(before[place])
        if kept and new_units > old_units:
            paid_at.append(in_kept[place])
        if added and new_units:
            paid_at.append(in_added[place])
        lowest.append(min(paid_at, default=before[place]))
    return tuple(lowest)
