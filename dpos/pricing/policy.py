"""What a pricing policy is given, and what it must answer.

A policy works on many markets at once, so that a study of 1,000 trials and the live MVNO (one
market) run the same code. Every array has one row a market and one column a resource. Capacity is
1: amounts are shares of capacity, and prices are for the whole of a resource.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from dpos.costs import total_cost

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class CostTier:
    """What is sold beyond the share `above` has this cost."""

    above: Array
    cost: Array


@dataclass(frozen=True)
class Terms:
    """What the MVNO knows before anyone arrives: cost (q), floor (L) and ceiling (U)."""

    cost: Array
    floor: Array
    ceiling: Array
    expected_tenants: int | None
    tiers: tuple[CostTier, ...] = ()
    """In rising order. A resource with fewer tiers than another repeats its last cost above 1."""

    def total_cost(self, sold: Array) -> Array:
        """What these shares of each resource cost the MVNO: f(y)."""
        return total_cost(sold, self.cost, self.tiers)

    def marginal_cost(self, sold: Array) -> Array:
        """The cost of the tier that the next sale begins in: f'(y)."""
        cost = self.cost
        for tier in self.tiers:
            cost = np.where(sold >= tier.above, tier.cost, cost)
        return cost

    def supply(self, prices: Array) -> Array:
        """The shares that are worth selling at these prices: up to a tier that costs more."""
        share = np.ones_like(prices)
        for tier in reversed(self.tiers):
            share = np.where(prices < tier.cost, tier.above, share)
        return share

    def map(self, change: Callable[[Array], Array]) -> "Terms":
        """These terms with every array changed alike, for example to pick some markets."""
        return Terms(
            change(self.cost),
            change(self.floor),
            change(self.ceiling),
            self.expected_tenants,
            tuple(CostTier(change(tier.above), change(tier.cost)) for tier in self.tiers),
        )


@dataclass(frozen=True)
class Turn:
    """What the MVNO saw of one turn. It never holds a value, or a demand that was not sold."""

    sale: Array
    """The shares sold in this turn; zeros unless the tenant was admitted."""
    sold: Array
    """The shares sold after this turn (y)."""
    declined: Mask
    """For each market, whether the tenant declined the quote."""
    first_visit: bool
    """False when the MVNO has identified this tenant in an earlier turn."""


@dataclass(frozen=True)
class PastSlot:
    """A slot that is over, and the bookings that held it to its end, and so paid for it."""

    sold: Array
    """The share sold of each resource."""
    shares: Array
    """A row for each booking. They are listed only in a market with refunds."""
    leads: NDArray[np.int64]
    """For each booking, how many slots before this one it was bought."""
    ages: NDArray[np.int64]
    """For each booking, how many slots it has held, with this one."""


class Policy(ABC):
    """Posts prices. Subclass it, and write `prices`; one that learns also writes `learn`."""

    needs_forecast: ClassVar[bool] = False
    """Whether the market must state `expected_tenants`."""
    takes_tiers: ClassVar[bool] = True
    """Whether it can price a market whose costs are in tiers."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.memory: dict[str, Array] = {}
        """All that `learn` changes. The MVNO saves it in the ledger and restores it."""

    @abstractmethod
    def prices(self, sold: Array) -> Array:
        """The prices to post when these shares are sold. It must change nothing."""

    def learn(self, turn: Turn) -> None:  # noqa: B027 (most policies have nothing to learn)
        """Take note of a finished turn."""

    def describe(self) -> str:
        """One line for the operator on what holds for the first market, or an empty string."""
        return ""


class ClockedPolicy(Policy):
    """Prices one timed market. Here a row is a slot, and a lead is how far ahead of now it lies."""

    def __init__(self, terms: Terms, refund: float = 0.0) -> None:
        super().__init__(terms)
        self.refund = refund
        """The share of a payment that a release may return."""

    def prices(self, sold: Array) -> Array:
        return self.prices_at(np.arange(len(sold)), sold)

    @abstractmethod
    def prices_at(self, leads: NDArray[np.int64], sold: Array) -> Array:
        """The prices of the slots at these leads."""

    @abstractmethod
    def note_sale(self, shares: Array, leads: range) -> None:
        """Take note of a sale. No decline is shown, and no release."""

    @abstractmethod
    def pass_slot(self, slot: PastSlot) -> None:
        """Take note of a slot that is over."""

    @property
    @abstractmethod
    def at_rest(self) -> bool:
        """Whether it has no more to learn from empty slots, which are then not shown to it."""
