"""What a change to a slice is billed for. Both sides use these rules.

It has two parts: what the demand grows by, in the slots that the slice keeps; and the whole demand,
in the slots that it adds. Their prices are listed in that order.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, Amounts, bill
from dpos.names import fold
from dpos.outcome import accepts


class Claim(NamedTuple):
    """So many units in each of some slots."""

    demand: Amounts
    slots: range


def kept_and_added(old: range, new: range) -> tuple[range, list[range]]:
    """The two parts of the new slots. A slice that moves may add slots on either side."""
    first = min(max(old.start, new.start), new.stop)
    stop = max(min(old.stop, new.stop), first)
    before, after = range(new.start, first), range(stop, new.stop)
    return range(first, stop), [side for side in (before, after) if side]


def additions(old: Claim, new: Claim) -> list[Claim]:
    """What must fit beside all that is sold, and is paid for."""
    kept, added = kept_and_added(old.slots, new.slots)
    growth = Claim(_growth(old.demand, new.demand), kept)
    return [growth, *(Claim(new.demand, side) for side in added)]


def change_bill(prices: Sequence[Decimal], old: Amounts, new: Amounts) -> Decimal:
    """The payment for going from one demand to another."""
    return bill(prices, _growth(old, new) + new)


def accepts_change(value: Decimal, paid: Decimal, due: Decimal) -> bool:
    """If all that it will have paid is within its value. A change that is free loses nothing."""
    return not due or accepts(value, EXACT.add(paid, due))


def reordered(amounts: Amounts, names: Sequence[str], wanted: Sequence[str]) -> Amounts:
    """Amounts of some resources, listed for others, since new terms may add and remove some."""
    if names == wanted:
        return amounts
    by_name = dict(zip(map(fold, names), amounts, strict=True))
    return tuple(by_name.get(fold(name), ZERO) for name in wanted)


def _growth(old: Amounts, new: Amounts) -> Amounts:
    return tuple(max(EXACT.subtract(*pair), ZERO) for pair in zip(new, old, strict=True))
