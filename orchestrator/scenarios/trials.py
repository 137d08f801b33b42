"""Many markets side by side as arrays, and the online rules run across all of them at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpos.errors import InputError
from dpos.meter.tally import paper_count
from dpos.pricing.policy import Array, Mask, Policy, Terms, Turn

# The live rules are exact. In floating point, a tie (an exact fit, a bill equal to the value)
# needs this much relative room to stay a tie.
SLACK = 1e-12


@dataclass(frozen=True)
class Trials:
    """T markets with N tenants and C resources each, at capacity 1, tenants in arrival order."""

    terms: Terms
    values: Array
    """Shape (T, N)."""
    demands: Array
    """Shape (T, N, C)."""

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: slice | Sequence[int]) -> "Trials":
        """Some of the trials."""
        terms = self.terms.map(lambda part: part[rows])
        return Trials(terms, self.values[rows], self.demands[rows])

    @property
    def costs(self) -> Array:
        """What each tenant's bundle costs the MVNO, below any tier."""
        costs: Array = (self.demands * self.terms.cost[:, None, :]).sum(axis=2)
        return costs

    @property
    def gains(self) -> Array:
        """What admitting each tenant adds to welfare, below any tier."""
        return self.values - self.costs

    def surcharges(self, admitted: Mask) -> Array:
        """For each trial, what tiers add to the `costs` of these tenants."""
        if not self.terms.tiers:
            return np.zeros(len(self))
        return surcharge(self.terms, (self.demands * admitted[:, :, None]).sum(axis=1))

    def welfare(self, admitted: Mask) -> Array:
        """For each trial, these tenants' values less the true cost of serving them."""
        welfare: Array = (self.gains * admitted).sum(axis=1) - self.surcharges(admitted)
        return welfare


@dataclass(frozen=True)
class Allocation:
    """Who was admitted in each trial, and what each paid. Both have shape (T, N)."""

    admitted: Mask
    payments: Array | None
    """None for a method that sets no prices, and so bills at cost."""
    data_size: Array
    """For each trial, the bytes exchanged by the paper's count."""
    stopped_early: bool = False


def turns_size(trials: Trials, turns: Array | None = None) -> Array:
    """The paper's count for this many turns in each trial; by default, one for each tenant."""
    _, tenants, resources = trials.demands.shape
    each = sum(paper_count(resources).values())
    return each * (np.full(len(trials), float(tenants)) if turns is None else turns)


def without_prices(trials: Trials, admitted: Mask, *, stopped_early: bool = False) -> Allocation:
    """An allocation by a method that sets no prices.

    Each tenant sends one value and its demands, and gets one answer.
    """
    _, tenants, resources = trials.demands.shape
    size = np.full(len(trials), 4.0 * tenants * (resources + 2))
    return Allocation(admitted, None, size, stopped_early)


def surcharge(terms: Terms, sold: Array) -> Array:
    """What tiers add to the cost of these shares, summed over the resources on the last axis."""
    added: Array = (terms.total_cost(sold) - terms.cost * sold).sum(axis=-1)
    return added


def fits(sold: Array) -> Mask:
    """Whether these shares, with resources on the last axis, are within capacity."""
    within: Mask = np.asarray(sold.max(axis=-1) <= 1 + SLACK)
    return within


def play(trials: Trials, kind: type[Policy]) -> Allocation:
    """Run a pricing policy on every trial: the tenant's rule, then the admission rule."""
    # Column-major (T, C) arrays make the sums over a handful of resources long vector operations.
    terms = trials.terms.map(np.asfortranarray)
    policy = kind(terms)
    demands = np.ascontiguousarray(trials.demands.transpose(1, 2, 0)).transpose(0, 2, 1)
    values = np.multiply(trials.values.T, 1 + SLACK, order="C")
    admitted = np.empty(values.shape, dtype=bool)
    bills = np.empty(values.shape)
    sold = np.zeros_like(terms.cost)
    for n, demand in enumerate(demands):
        (policy.prices(sold) * demand).sum(axis=1, out=bills[n])
        declined = values[n] < bills[n]
        admitted[n] = ~declined & fits(sold + demand)
        sale = demand * admitted[n].astype(np.float64)[:, None]
        sold = sold + sale
        policy.learn(Turn(sale, sold, declined, first_visit=True))
    if not (bills.min() >= 0 and bills.max() < np.inf):
        raise InputError(f"the policy {kind.__name__} must post finite prices, none below 0")
    bills *= admitted
    return Allocation(admitted.T, bills.T, turns_size(trials))
