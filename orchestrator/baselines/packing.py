"""What tenants would use of each resource, over a run of slots. An untimed market has one slot."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dpos.accounts import account_of
from dpos.pricing.policy import Array, Mask, Terms
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.trials import SLACK, Trials, surcharge

Places = NDArray[np.int64]


@dataclass(frozen=True)
class Stock:
    """Tenant n takes `shares[n, c]` of resource c, in the slots from `first[n]` up to `stop[n]`.

    A limit is one resource in one slot. Arrays of limits are flat, and go slot by slot.
    """

    first: Places
    stop: Places
    shares: Array
    slots: int

    def __len__(self) -> int:
        return len(self.first)

    @property
    def resources(self) -> int:
        return int(self.shares.shape[1])

    @property
    def limits(self) -> int:
        return self.slots * self.resources

    def load(self, chosen: Mask) -> Array:
        """What these tenants take of each limit."""
        changes = np.zeros((self.slots + 1, self.resources))
        np.add.at(changes, self.first[chosen], self.shares[chosen])
        np.subtract.at(changes, self.stop[chosen], self.shares[chosen])
        return changes[:-1].cumsum(axis=0).ravel()

    def bills(self, prices: Array) -> Array:
        """What each tenant would pay, at a price for each limit."""
        before = np.zeros((self.slots + 1, self.resources))
        before[1:] = prices.reshape(self.slots, self.resources).cumsum(axis=0)
        bills: Array = ((before[self.stop] - before[self.first]) * self.shares).sum(axis=1)
        return bills

    def left_and_wanted(self, n: int, room: Array) -> tuple[Array, Array]:
        """A view of a tenant's slots in `room` (a row for each resource), and its shares."""
        return room[:, self.first[n] : self.stop[n]], self.shares[n, :, None]

    def take(self, kept: Mask) -> "Stock":
        return Stock(self.first[kept], self.stop[kept], self.shares[kept], self.slots)


@dataclass(frozen=True)
class Tiers:
    """A market's costs in tiers. Here one slot stands for `lengths` of the market's in a row."""

    terms: Terms
    lengths: Places

    def surcharge(self, sold: Array, slots: slice = slice(None)) -> float:
        """What tiers add to the cost, given a row of shares for each of these slots."""
        return float(surcharge(self.terms, sold) @ self.lengths[slots])

    def steps(self) -> list[tuple[Array, Array]]:
        """For each tier, its width and its surcharge for a whole share, both by limit."""
        tiers = self.terms.tiers
        ends = [tier.above for tier in tiers[1:]] + [np.ones_like(self.terms.cost)]
        steps = []
        for tier, end in zip(tiers, ends, strict=True):
            width = np.tile(end - tier.above, len(self.lengths)).ravel()
            steps.append((width, np.outer(self.lengths, tier.cost - self.terms.cost).ravel()))
        return steps


@dataclass(frozen=True)
class Uses:
    """All that ties tenants to one another: capacity, costs in tiers, and their accounts' limits.

    Arrays of limits hold those of the market, and then those of the accounts.
    """

    market: Stock
    tiers: Tiers | None = None
    accounts: Stock | None = None
    """In shares of `per_account`. Each account has slots of its own, one run after another."""

    @classmethod
    def of(cls, demands: "Array | Uses") -> "Uses":
        """From an array with a row for each tenant."""
        if isinstance(demands, Uses):
            return demands
        first = np.zeros(len(demands), dtype=np.int64)
        return cls(Stock(first, first + 1, demands, 1))

    def __len__(self) -> int:
        return len(self.market)

    @property
    def stocks(self) -> list[Stock]:
        return [self.market] if self.accounts is None else [self.market, self.accounts]

    @property
    def limits(self) -> int:
        return sum(stock.limits for stock in self.stocks)

    def load(self, chosen: Mask) -> Array:
        """What these tenants take of each limit."""
        return np.concatenate([stock.load(chosen) for stock in self.stocks])

    def fit(self, chosen: Mask) -> bool:
        """Whether these tenants fit together."""
        return bool(self.load(chosen).max(initial=0) <= 1 + SLACK)

    def fit_alone(self) -> Mask:
        """Whether each tenant would fit in an empty market."""
        return np.asarray(self.market.shares.max(axis=1) <= 1 + SLACK)

    def welfare(self, gains: Array, chosen: Mask) -> float:
        """These tenants' gains, less what tiers add to their cost."""
        gained = float(gains[chosen].sum())
        if self.tiers is None:
            return gained
        sold = self.market.load(chosen).reshape(self.market.slots, -1)
        return gained - self.tiers.surcharge(sold)

    def below_tiers(self) -> Array:
        """How much of each limit there is with no surcharge."""
        room = np.ones(self.limits)
        if self.tiers:
            first_tier = self.tiers.terms.tiers[0]
            room[: self.market.limits] = np.tile(first_tier.above[0], self.market.slots)
        return room

    def most_profit(self, prices: Array) -> float:
        """The most that the MVNO could make at a price for each limit, after surcharges."""
        profit = (prices * self.below_tiers()).sum()
        for width, dearer in self.tiers.steps() if self.tiers else ():
            profit += width @ np.maximum(prices[: self.market.limits] - dearer, 0)
        return float(profit)

    def bills(self, prices: Array) -> Array:
        """What each tenant would pay, at a price for each limit."""
        bills = self.market.bills(prices[: self.market.limits])
        if self.accounts is not None:
            bills += self.accounts.bills(prices[self.market.limits :])
        return bills

    def take(self, kept: Mask) -> "Uses":
        """The uses of some tenants."""
        accounts = None if self.accounts is None else self.accounts.take(kept)
        return Uses(self.market.take(kept), self.tiers, accounts)

    def fill(self, order: Places, gains: Array | None = None) -> Mask:
        """Admit these tenants, in this order, wherever one still fits.

        Given `gains`, a tenant must also gain as much as it adds in surcharges.
        """
        chosen = np.zeros(len(self), dtype=bool)
        rooms = [np.full((stock.resources, stock.slots), 1 + SLACK / 2) for stock in self.stocks]
        for n in order.tolist():
            left, wanted = self.market.left_and_wanted(n, rooms[0])
            if not (left >= wanted).all():
                continue
            if gains is not None and gains[n] < self._added_surcharge(n, left):
                continue
            if self.accounts is not None:
                own_left, own_wanted = self.accounts.left_and_wanted(n, rooms[1])
                if not (own_left >= own_wanted).all():
                    continue
                own_left -= own_wanted
            left -= wanted
            chosen[n] = True
        return chosen

    def _added_surcharge(self, n: int, left: Array) -> float:
        if self.tiers is None:
            return 0.0
        slots = slice(self.market.first[n], self.market.stop[n])
        # With the slack taken off, rounding does not refuse a tenant that is worth just its cost.
        sold = 1 - SLACK - left.T
        before = self.tiers.surcharge(sold, slots)
        return self.tiers.surcharge(sold + self.market.shares[n], slots) - before


def offline_trial(trials: Trials, number: int) -> tuple[Array, Uses]:
    """One trial to solve with hindsight: each tenant's gain below any tier, and its uses."""
    trial = trials.take(slice(number, number + 1))
    uses = Uses.of(trial.demands[0])
    if trial.terms.tiers:
        uses = replace(uses, tiers=Tiers(trial.terms, np.ones(1, dtype=np.int64)))
    return trial.gains[0], uses


def offline(scenario: Scenario) -> tuple[Array, Uses]:
    """The same for a scenario, in which nobody releases early.

    Load peaks where a booking starts, so only those slots need a limit. Costs in tiers need the
    load in every slot, so they need one where a booking stops, too.
    """
    trial = scenario.as_trial()
    starts, stops = np.array([(s.start, s.stop) for s in map(scenario.slots, scenario.tenants)]).T
    gains = trial.values[0] - trial.costs[0] * (stops - starts)
    tiers = None
    kept = np.unique(starts)
    if trial.terms.tiers:
        borders = np.unique([starts, stops])
        tiers = Tiers(trial.terms, np.diff(borders))
        kept = borders[:-1]
    first, stop = np.searchsorted(kept, np.array([starts, stops]))
    market = Stock(first, stop, trial.demands[0], len(kept))
    return gains, Uses(market, tiers, _accounts_of(scenario, starts, stops))


def _accounts_of(scenario: Scenario, starts: Places, stops: Places) -> Stock | None:
    """The limits of the accounts that order more than once. `as_trial` sees to single orders."""
    if not scenario.market.limits_holdings:
        return None
    orders: dict[str, list[int]] = {}
    for n, tenant in enumerate(scenario.tenants):
        if scenario.within_limits(tenant):
            orders.setdefault(account_of(tenant.name), []).append(n)
    first = np.zeros_like(starts)
    stop = np.zeros_like(stops)
    slots = 0
    for own in orders.values():
        if len(own) > 1:
            peaks = np.unique(starts[own])
            first[own] = slots + np.searchsorted(peaks, starts[own])
            stop[own] = slots + np.searchsorted(peaks, stops[own])
            slots += len(peaks)
    if not slots:
        return None
    limits = np.array([float(one.per_account or 0) for one in scenario.market.resources])
    units = np.array([tenant.demand for tenant in scenario.tenants], dtype=float)
    shares = np.zeros_like(units)
    np.divide(units, limits, out=shares, where=(limits > 0) & (stop > first)[:, None])
    return Stock(first, stop, shares, slots)
