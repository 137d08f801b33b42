"""What an account may buy: its limits, and its credit.

The server, the simulator and the audit all check a purchase in this order: limits, credit, then
capacity. One that is refused for a limit or for credit changes nothing, and teaches no policy.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, to_text, total
from dpos.changes import Claim
from dpos.lengths import length_for_people
from dpos.market import Market
from dpos.names import composed
from dpos.outcome import Outcome
from dpos.periods import Period


class Denial(NamedTuple):
    """Why an account may not make a purchase."""

    outcome: Outcome
    reason: str


def account_of(name: str, identity: str | None = None) -> str:
    """The name in a tenant's certificate under mutual TLS, and otherwise the one that it gives."""
    return composed(identity or name)


def too_long(market: Market, period: Period | None, old: Period | None = None) -> Denial | None:
    """Check `longest_seconds`. A booking from before that limit may keep the length it has."""
    if period is None or market.longest_seconds is None:
        return None
    length = period.end - period.start
    granted = old.end - old.start if old else 0
    if length <= max(1000 * market.longest_seconds, granted):
        return None
    limit = length_for_people(1000 * market.longest_seconds)
    return Denial(
        Outcome.OVER_LIMIT,
        f"the booking lasts {length_for_people(length)}, and the limit longest_seconds is {limit}",
    )


def too_much(
    market: Market, wanted: Claim, others: Sequence[Claim], old: Claim | None = None
) -> Denial | None:
    """Check `per_account`, beside the account's `others` slices.

    For a change, `old` is what the slice holds now. Only what it gains is checked, so that a slice
    from before the limit can always be kept or made smaller.
    """
    for place, resource in enumerate(market.resources):
        if resource.per_account is None or not wanted.demand[place]:
            continue
        held_at_most = total(other.demand[place] for other in others)
        if EXACT.add(held_at_most, wanted.demand[place]) <= resource.per_account:
            continue
        for slot, held in _held_at_each_turning_point(place, wanted, others, old):
            has_it_already = old and slot in old.slots and old.demand[place] >= wanted.demand[place]
            in_all = EXACT.add(held, wanted.demand[place])
            if in_all > resource.per_account and not has_it_already:
                return Denial(
                    Outcome.OVER_LIMIT,
                    f"the account would hold {to_text(in_all)} of {resource.name}, "
                    f"and the limit per_account is {to_text(resource.per_account)}",
                )
    return None


def too_dear(market: Market, balance: Decimal, due: Decimal) -> Denial | None:
    """Check the credit. For a change, `due` is its bill less its refund."""
    if not market.prepaid or due <= balance:
        return None
    lacking = EXACT.subtract(due, balance)
    return Denial(
        Outcome.NO_CREDIT,
        f"it costs {to_text(due)} and the balance is {to_text(balance)}, "
        f"so {to_text(lacking)} is lacking",
    )


def _held_at_each_turning_point(
    place: int, wanted: Claim, others: Sequence[Claim], old: Claim | None
) -> list[tuple[int, Decimal]]:
    """What the others hold of one resource, in each wanted slot where a claim starts or stops."""
    changes = {wanted.slots.start: ZERO}
    if old:
        changes.setdefault(old.slots.stop, ZERO)
    for demand, slots in others:
        changes[slots.start] = EXACT.add(changes.get(slots.start, ZERO), demand[place])
        changes[slots.stop] = EXACT.subtract(changes.get(slots.stop, ZERO), demand[place])
    points = []
    held = ZERO
    for slot in sorted(changes):
        held = EXACT.add(held, changes[slot])
        if slot in wanted.slots:
            points.append((slot, held))
    return points
