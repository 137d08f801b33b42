"""The MVNO's rules, with no I/O: the live server, the simulator and the audit all run these.

A turn is `quote`, then `fits` if the tenant accepts, then `settle`. Deciding a turn changes
nothing, so the server can write it to its ledger before applying it.
"""

import copy
import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any, NotRequired, TypedDict

import numpy as np

from dpos.amounts import EXACT, ZERO, Amounts, price, to_text
from dpos.bookings import Booking, Bookings, Holders
from dpos.calendar import Calendar, Span
from dpos.changes import Claim, additions, kept_and_added, reordered
from dpos.errors import InputError
from dpos.market import Market
from dpos.outcome import Outcome
from dpos.periods import from_slot
from dpos.pricing import (
    REVISION,
    CostTier,
    Policy,
    Terms,
    Turn,
    at_revision,
    policy_named,
    revised_memory,
    why_unfit,
)
from dpos.pricing.policy import Array, ClockedPolicy

_BLOCK = 64
_LEARNED_UNDER = ("pricing", "own_policy", "names", "expected_tenants")


class Snapshot(TypedDict):
    """An inventory as JSON data, as a checkpoint stores it. Amounts are exact text."""

    sold: list[str]
    revenue: str
    slices: int
    memory: dict[str, list[Any]]
    """The policy's arrays, as nested lists of floats."""
    calendar: NotRequired[list[tuple[int, int, list[str], int, int]]]
    """In a timed market, each `Span` as its start, stop, sold, slices and ending."""
    bookings: NotRequired[list[tuple[int, int, int, list[str]]]]
    """Where they are listed, each `Booking`."""
    revision: NotRequired[int]
    """The policy's. It is left out for revision 1."""


def terms_of(market: Market) -> Terms:
    """The market at capacity 1, as policies see it."""
    table = np.array(
        [[float(r.cost), float(r.floor), float(r.ceiling)] for r in market.resources]
    ).T * [float(units) for units in market.capacity]
    most_tiers = max((len(resource.cost_tiers) for resource in market.resources), default=0)
    tiers = tuple(_tier_of(market, n) for n in range(most_tiers))
    return Terms(table[0:1], table[1:2], table[2:3], market.expected_tenants, tiers)


def keeps_learning(old: Market, new: Market) -> bool:
    """Whether a policy's memory goes on from one set of terms to the other."""
    return all(getattr(old, key) == getattr(new, key) for key in _LEARNED_UNDER)


def _tier_of(market: Market, n: int) -> CostTier:
    """Each resource's tier of this number. One that has fewer repeats its last cost above 1."""
    shares, costs = [], []
    for resource in market.resources:
        tiers, capacity = resource.cost_tiers[: n + 1], float(resource.capacity)
        shares.append(min(float(tiers[n].above) / capacity, 1) if n < len(tiers) else 1)
        costs.append(float(tiers[-1].cost if tiers else resource.cost) * capacity)
    return CostTier(np.array([shares], dtype=float), np.array([costs]))


class Inventory:
    """What is sold of a market, and the prices that follow from it.

    Wherever slots may be given, the default is the current one.
    """

    def __init__(
        self,
        market: Market,
        kind: type[Policy] | None = None,
        slot: int = 0,
        revision: int = REVISION,
    ) -> None:
        kind = kind or policy_named(market.pricing)
        reason = why_unfit(kind, market)
        if reason:
            raise InputError(reason)
        self.market = market
        self._kind = kind
        self.revision = revision
        self.policy = self._new_policy()
        self.calendar = self.empty_calendar(slot)
        self._bookings = Bookings()
        self.revenue = ZERO
        self._capacity = market.capacity
        self._scale = np.array(market.capacity, dtype=float)
        self._quote: tuple[range, Amounts] | None = None

    @property
    def slot(self) -> int:
        """The current slot."""
        return self.calendar.first

    @property
    def sold(self) -> Amounts:
        return self.calendar.sold_in(self.slot)

    @property
    def slices(self) -> int:
        return self.calendar.slices()

    def quote(self, slots: range | None = None) -> Amounts:
        """The price of one unit of each resource for all of some slots, for the next tenant."""
        slots = self._or_now(slots)
        kept = self._quote
        if kept is not None and kept[0] == slots:
            return kept[1]
        each = self.slot_prices(slots).sum(axis=0) / self._scale
        prices = tuple(map(price, each.tolist()))
        self._quote = slots, prices
        return prices

    def price_spans(self, slots: range) -> Iterator[tuple[range, Amounts]]:
        """The prices of a unit for one slot, for each run of slots that has the same."""
        start = slots.start
        for prices, run in groupby((self.slot_prices(slots) / self._scale).tolist()):
            stop = start + len(list(run))
            yield range(start, stop), tuple(map(price, prices))
            start = stop

    def slot_prices(self, slots: range) -> Array:
        """The price of all of each resource, with a row for each slot."""
        sold = self.calendar.units(slots) / self._scale
        if isinstance(self.policy, ClockedPolicy):
            posted = self.policy.prices_at(np.arange(len(slots)) + slots.start - self.slot, sold)
        else:
            posted = self.policy.prices(sold)
        shaped = posted.shape in (sold.shape, self.policy.terms.cost.shape)
        if not shaped or (posted.size and not 0 <= posted.min() <= posted.max() < math.inf):
            raise InputError(
                f"the policy {type(self.policy).__name__} posted {posted.ravel().tolist()[:9]}; "
                "it must post one finite price for each resource, none below 0"
            )
        return posted if posted.shape == sold.shape else posted.repeat(len(slots), axis=0)

    def short_of(self, demand: Amounts, slots: range | None = None) -> list[int]:
        """The admission rule: the resources on which y + d > 1 in any slot, exactly."""
        slots = from_slot(self.slot, self._or_now(slots))
        return list(self.calendar.beyond(self._capacity, demand, slots))

    def first_short(self, demand: Amounts, slots: range) -> int | None:
        """The first slot in which a demand does not fit, if there is one."""
        short = self.calendar.beyond(self._capacity, demand, from_slot(self.slot, slots))
        return min(short.values(), default=None)

    def left_spans(self, slots: range) -> Iterator[tuple[range, Amounts]]:
        """The units that are not sold, for each run of slots that has the same."""
        return self.calendar.left(self._capacity, slots)

    def fits(self, demand: Amounts, slots: range | None = None) -> bool:
        return not self.short_of(demand, slots)

    def copy(self) -> "Inventory":
        """The state now, which later turns leave alone. A built-in policy replaces its arrays."""
        twin = object.__new__(Inventory)
        vars(twin).update(vars(self))
        twin.policy = copy.copy(self.policy)
        twin.calendar = self.calendar.copy()
        twin._bookings = self._bookings.copy()
        return twin

    def settle(
        self,
        outcome: Outcome,
        demand: Amounts = (),
        payment: Decimal = ZERO,
        slots: range | None = None,
        *,
        first_visit: bool = True,
    ) -> None:
        """End a turn. The demand, payment and slots count only if the tenant was admitted."""
        slots = from_slot(self.slot, self._or_now(slots))
        admitted = outcome is Outcome.ADMITTED
        if admitted:
            self.calendar.book(demand, slots)
            self.revenue = EXACT.add(self.revenue, payment)
            self._note_sale(demand, slots)
            if slots and self._lists_bookings:
                self._bookings.add(Booking(self.slot, slots.start, slots.stop, demand))
        if type(self.policy).learn is not Policy.learn:
            self.policy.learn(self._as_seen(outcome, demand, slots, first_visit))
        self._quote = None

    def turn_if(self, outcome: Outcome, demand: Amounts, *, first_visit: bool) -> Turn:
        """What a policy would be shown of a turn that ended so. For a market without slots."""
        after = self.copy()
        slots = self._or_now(None)
        if outcome is Outcome.ADMITTED:
            after.calendar.book(demand, slots)
        return after._as_seen(outcome, demand, slots, first_visit)

    def free(self, demand: Amounts, slots: range | None = None) -> None:
        """Take back the capacity of a slice that has ended."""
        slots = self._or_now(slots)
        self.calendar.book(demand, slots, -1)
        self._bookings.remove(Claim(demand, slots), self.slot)
        self._quote = None

    def quote_change(self, old: range, new: range) -> Amounts:
        """The prices of a change's two parts."""
        kept, added = kept_and_added(old, new)
        nothing = np.zeros_like(self._scale)
        whole = sum((self.slot_prices(side).sum(axis=0) for side in added), nothing)
        return self.quote(kept) + tuple(map(price, (whole / self._scale).tolist()))

    def lowest_prices(self, slots: range) -> Amounts:
        """The price of one unit of each resource in its cheapest of these slots, for refunds."""
        return tuple(map(price, (self.slot_prices(slots).min(axis=0) / self._scale).tolist()))

    def pay_back(self, refund: Decimal) -> None:
        """Revenue is net of refunds."""
        self.revenue = EXACT.subtract(self.revenue, refund)

    def short_of_change(self, old: Claim, new: Claim) -> list[int]:
        short: set[int] = set()
        for demand, slots in additions(old, new):
            short.update(self.short_of(demand, slots))
        return sorted(short)

    def change(self, old: Claim, new: Claim, payment: Decimal) -> None:
        """Put one claim in place of another."""
        self.calendar.book(old.demand, old.slots, -1)
        self.calendar.book(new.demand, new.slots)
        self._bookings.replace(old, new, self.slot)
        self._quote = None
        self.revenue = EXACT.add(self.revenue, payment)
        for demand, slots in additions(old, new):
            self._note_sale(demand, slots)

    def under(self, market: Market, kind: type[Policy] | None = None) -> "Inventory":
        """The same sales under other terms. A policy keeps what it has learned, if it can."""
        old = self.market
        moved = Inventory(market, kind, slot=self.slot, revision=self.revision)
        for span in self.calendar.spans():
            moved.calendar.fill(span._replace(sold=reordered(span.sold, old.names, market.names)))
        moved.revenue = self.revenue
        if keeps_learning(old, market):
            moved.policy.memory = self.policy.memory
        if moved._lists_bookings:
            for booking in self._bookings:
                demand = reordered(booking.demand, old.names, market.names)
                moved._bookings.add(booking._replace(demand=demand))
        return moved

    def revised(self) -> "Inventory":
        """The same sales under the current revision of the policy, with what it has learned."""
        moved = self.copy()
        moved.revision = REVISION
        moved.policy = moved._new_policy()
        moved.policy.memory = revised_memory(self.policy)
        moved._quote = None
        return moved

    def advance(self, slot: int) -> None:
        """Let time pass. The state is the same whether it does so at once or in steps."""
        if slot <= self.slot:
            return
        if isinstance(self.policy, ClockedPolicy):
            self._show_passing(self.policy, range(self.slot, slot))
        self.calendar.move_to(slot)
        self._bookings.move_to(slot)
        self._quote = None

    def empty_calendar(self, slot: int) -> Calendar:
        return Calendar(len(self.market.resources), slot, _BLOCK if self.market.slot_ms else 1)

    def take_calendar(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self._quote = None

    def snapshot(self) -> Snapshot:
        """All that has changed since the market opened, as JSON data."""
        kept: Snapshot = {
            "sold": [to_text(units) for units in self.sold],
            "revenue": to_text(self.revenue),
            "slices": self.slices,
            "memory": {name: array.tolist() for name, array in self.policy.memory.items()},
        }
        if self.market.slot_ms:
            kept["calendar"] = [
                (slots.start, slots.stop, list(map(to_text, sold)), slices, ending)
                for slots, sold, slices, ending in self.calendar.spans()
            ]
        if self._lists_bookings:
            kept["bookings"] = [
                (bought, start, stop, list(map(to_text, demand)))
                for bought, start, stop, demand in self._bookings
            ]
        if self.revision > 1:
            kept["revision"] = self.revision
        return kept

    def restore(self, snapshot: Snapshot, slot: int = 0) -> None:
        """Go on from a snapshot that was taken in this slot."""
        count = snapshot["slices"]
        only_slot = (0, 1, snapshot["sold"], count, count)
        calendar = self.empty_calendar(slot)
        for start, stop, sold, slices, ending in snapshot.get("calendar", [only_slot]):
            calendar.fill(Span(range(start, stop), tuple(map(Decimal, sold)), slices, ending))
        self.take_calendar(calendar)
        self.revenue = Decimal(snapshot["revenue"])
        self._bookings = Bookings(
            Booking(bought, start, stop, tuple(map(Decimal, demand)))
            for bought, start, stop, demand in snapshot.get("bookings", ())
        )
        revision = snapshot.get("revision", 1)
        if revision != self.revision:
            self.revision = revision
            self.policy = self._new_policy()
        self.policy.memory = {name: np.array(rows) for name, rows in snapshot["memory"].items()}

    def _as_seen(self, outcome: Outcome, demand: Amounts, slots: range, first_visit: bool) -> Turn:
        """A turn whose sale, if it had one, is booked."""
        admitted = outcome is Outcome.ADMITTED
        sale = np.array([demand if admitted else 0 * self._scale], dtype=float) / self._scale
        sold = self.calendar.units(slots) / self._scale
        return Turn(sale, sold, np.array([outcome is Outcome.DECLINED]), first_visit)

    def _new_policy(self) -> Policy:
        kind = at_revision(self._kind, self.revision)
        if issubclass(kind, ClockedPolicy):
            return kind(terms_of(self.market), float(self.market.refund))
        return kind(terms_of(self.market))

    @property
    def _lists_bookings(self) -> bool:
        """Only a policy that waits to see whether a booking is refunded needs the list."""
        return isinstance(self.policy, ClockedPolicy) and self.policy.refund > 0

    def _show_passing(self, policy: ClockedPolicy, slots: range) -> None:
        holders = Holders(self._bookings, slots, self._scale)
        booked_until = self.calendar.booked_until()
        for slot in slots:
            if policy.at_rest and slot >= booked_until:
                return
            sold = self.calendar.units(range(slot, slot + 1))[0] / self._scale
            if sold.any() or not policy.at_rest:
                policy.pass_slot(holders.past_slot(slot, sold))

    def _note_sale(self, demand: Amounts, slots: range) -> None:
        if not isinstance(self.policy, ClockedPolicy):
            return
        slots = from_slot(self.slot, slots)
        if slots:
            leads = range(slots.start - self.slot, slots.stop - self.slot)
            self.policy.note_sale(np.array(demand, dtype=float) / self._scale, leads)

    def _or_now(self, slots: range | None) -> range:
        return range(self.slot, self.slot + 1) if slots is None else slots
