"""What is sold in each slot, exactly.

Slots are kept in blocks. A change replaces the blocks that it touches and never alters one, so a
copy shares them all. No cost here depends on the number of bookings, and past blocks are dropped.
"""

from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpos.amounts import EXACT, Amounts
from dpos.periods import from_slot
from dpos.pricing.policy import Array

_PLACES = 24
_ONE = 10**_PLACES
"""Amounts are kept as Python's integers, in steps of the least amount."""


class Span(NamedTuple):
    """Slots that are sold alike."""

    slots: range
    sold: Amounts
    slices: int
    ending: int
    """How many of those slices have their last slot in each of these."""


class _Block(NamedTuple):
    exact: NDArray[Any]
    """A row for each slot: the units of each resource, the slices, and those that end."""
    units: Array


class Calendar:
    """The slots from `first` on."""

    def __init__(self, resources: int, first: int, block: int) -> None:
        self.first = first
        self._size = block
        self._blocks: dict[int, _Block] = {}
        self._empty = _Block(np.zeros((block, resources + 2), object), np.zeros((block, resources)))

    def copy(self) -> "Calendar":
        twin = object.__new__(Calendar)
        vars(twin).update(vars(self), _blocks=dict(self._blocks))
        return twin

    def units(self, slots: range) -> Array:
        """The units sold, in floating point, with a row for each slot."""
        parts = [block.units[rows] for _, block, rows in self._parts(slots)]
        return parts[0] if len(parts) == 1 else np.concatenate([self._empty.units[:0], *parts])

    def sold_in(self, slot: int) -> Amounts:
        """The units sold in one slot."""
        return _amounts(self._row(slot)[:-2])

    def left(self, capacity: Amounts, slots: range) -> Iterator[tuple[range, Amounts]]:
        """What is left of a capacity, for each run of slots that has the same."""
        rows = (
            row for _, block, some in self._parts(slots) for row in block.exact[some, :-2].tolist()
        )
        start = slots.start
        for sold, run in groupby(rows):
            stop = start + len(list(run))
            yield range(start, stop), tuple(map(EXACT.subtract, capacity, _amounts(sold)))
            start = stop

    def beyond(self, capacity: Amounts, demand: Amounts, slots: range) -> dict[int, int]:
        """Each resource on which a demand would pass a capacity, with the first slot where."""
        if not slots:
            return {}
        units = self.units(slots)
        fullest = units.max(axis=0).tolist()
        short = {}
        for resource, (whole, wanted) in enumerate(zip(capacity, demand, strict=True)):
            room = EXACT.subtract(whole, wanted)
            # Rounding keeps order, so only a slot whose float reaches the room can pass it.
            if not wanted or fullest[resource] < float(room):
                continue
            for row in np.flatnonzero(units[:, resource] >= float(room)).tolist():
                if self._row(slots[row])[resource] > _steps(room):
                    short[resource] = slots[row]
                    break
        return short

    def book(self, demand: Amounts, slots: range, slices: int = 1) -> None:
        """Add a slice to those of its slots that are not past, or with -1 take it away."""
        slots = from_slot(self.first, slots)
        if slots:
            self._add(slots, [slices * _steps(units) for units in demand] + [slices, 0], slices)

    def fill(self, span: Span) -> None:
        """The inverse of `spans`."""
        self._add(span.slots, [*map(_steps, span.sold), span.slices, span.ending], 0)

    def move_to(self, first: int) -> None:
        """Let the slots before this one pass."""
        if first // self._size > self.first // self._size:
            self._blocks = {n: b for n, b in self._blocks.items() if n >= first // self._size}
        self.first = first

    def spans(self) -> Iterator[Span]:
        """The slots that any slice holds, in order."""
        rows = (
            (slot, row)
            for number, block in sorted(self._blocks.items())
            for slot, row in enumerate(block.exact.tolist(), number * self._size)
            if slot >= self.first and row[-2]
        )
        for (_, row), run in groupby(enumerate(rows), lambda one: (one[1][0] - one[0], one[1][1])):
            slots = [slot for _, (slot, _) in run]
            yield Span(range(slots[0], slots[-1] + 1), _amounts(row[:-2]), row[-2], row[-1])

    def booked_until(self) -> int:
        """The slot after the last that any slice holds."""
        for number in sorted(self._blocks, reverse=True):
            held = np.flatnonzero(self._blocks[number].exact[:, -2])
            if held.size:
                return max(self.first, number * self._size + int(held[-1]) + 1)
        return self.first

    def slices(self) -> int:
        """How many slices hold the first slot."""
        return int(self._row(self.first)[-2])

    def _row(self, slot: int) -> list[int]:
        number, row = divmod(slot, self._size)
        return list(self._blocks.get(number, self._empty).exact[row])

    def _add(self, slots: range, row: list[int], ending: int) -> None:
        change = np.array(row, object)
        for number, block, rows in self._parts(slots):
            exact = block.exact.copy()
            units = block.units.copy()
            exact[rows] += change
            units[rows] = exact[rows, :-2] / _ONE
            self._blocks[number] = _Block(exact, units)
        exact[rows.stop - 1, -1] += ending

    def _parts(self, slots: range) -> Iterator[tuple[int, _Block, slice]]:
        size = self._size
        for number in range(slots.start // size, (slots.stop - 1) // size + 1) if slots else ():
            rows = slice(max(slots.start - number * size, 0), min(slots.stop - number * size, size))
            yield number, self._blocks.get(number, self._empty), rows


def _steps(amount: Decimal) -> int:
    """An amount as a whole number of the least amount."""
    return int(amount.scaleb(_PLACES, EXACT))


def _amounts(counts: Any) -> Amounts:
    return tuple(EXACT.divide(Decimal(one), _ONE) for one in counts)
