"""The bookings that have not ended, for a policy that learns from them as their slots pass.

A booking that is released leaves the list, so the policy never sees the slots that it gave up.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dpos.amounts import Amounts
from dpos.changes import Claim
from dpos.pricing.policy import Array, PastSlot


class Booking(NamedTuple):
    """Its times are numbers of slots. It holds those from `start` up to `stop`."""

    bought: int
    start: int
    stop: int
    demand: Amounts


class Bookings:
    """Bookings in groups that end together. A change replaces a group, so copies share them."""

    def __init__(self, bookings: Iterable[Booking] = ()) -> None:
        self._by_stop: dict[int, tuple[Booking, ...]] = {}
        for booking in bookings:
            self.add(booking)

    def __iter__(self) -> Iterator[Booking]:
        """In an order that a restart keeps."""
        for stop in sorted(self._by_stop):
            yield from self._by_stop[stop]

    def copy(self) -> "Bookings":
        twin = Bookings()
        twin._by_stop = dict(self._by_stop)
        return twin

    def add(self, booking: Booking) -> None:
        self._by_stop[booking.stop] = (*self._by_stop.get(booking.stop, ()), booking)

    def remove(self, claim: Claim, now: int) -> Booking | None:
        """Take out the latest booking that holds just this from now on, if one is listed."""
        stop = claim.slots.stop
        first = max(claim.slots.start, now)
        group = self._by_stop.get(stop, ())
        for n in reversed(range(len(group))):
            if group[n].demand == claim.demand and max(group[n].start, now) == first:
                self._by_stop[stop] = group[:n] + group[n + 1 :]
                return group[n]
        return None

    def replace(self, old: Claim, new: Claim, now: int) -> None:
        """Change a booking. It keeps when it was bought, so a change and its undoing cancel."""
        booking = self.remove(old, now)
        if booking is None or new.slots.stop <= now:
            return
        goes_on = booking.start < now and new.slots.start <= now
        start = booking.start if goes_on else max(new.slots.start, now)
        self.add(Booking(booking.bought, start, new.slots.stop, new.demand))

    def move_to(self, slot: int) -> None:
        """Forget those that end before this slot."""
        self._by_stop = {stop: group for stop, group in self._by_stop.items() if stop > slot}


class Holders:
    """The bookings that hold any of some slots, as arrays, since many slots may pass at once."""

    def __init__(self, bookings: Bookings, slots: range, capacity: Array) -> None:
        begun = [booking for booking in bookings if booking.start < slots.stop]
        self._bought = np.array([booking.bought for booking in begun], dtype=np.int64)
        self._start = np.array([booking.start for booking in begun], dtype=np.int64)
        self._stop = np.array([booking.stop for booking in begun], dtype=np.int64)
        units = np.array([booking.demand for booking in begun], dtype=float)
        self._shares = units.reshape(len(begun), len(capacity)) / capacity

    def past_slot(self, slot: int, sold: Array) -> PastSlot:
        """One of those slots, as a policy is shown it."""
        held = (self._start <= slot) & (slot < self._stop)
        leads = slot - self._bought[held]
        ages = slot - self._start[held] + 1
        return PastSlot(sold, self._shares[held], leads, ages)
