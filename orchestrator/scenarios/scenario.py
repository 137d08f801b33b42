"""A market and its tenants, as the experimenter knows them."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise
from pathlib import Path

import numpy as np

from dpos.accounts import too_long, too_much
from dpos.admission import terms_of
from dpos.amounts import EXACT, ZERO, Amounts, dot, total
from dpos.changes import Claim
from dpos.costs import cost_of
from dpos.market import Market
from dpos.periods import Period, check_end, slots_of
from orchestrator.scenarios.trials import SLACK, Trials

MAX_TENANTS = 100_000
LATEST_SECONDS = 10**9


class Order(StrEnum):
    """How tenants arrive."""

    RANDOM = "random"
    LISTED = "listed"


@dataclass(frozen=True)
class Arrival:
    """A tenant, with its demand in the market's order of resources. One name is one account."""

    name: str
    value: Decimal
    demand: Amounts
    file: Path | None = None
    """Its own tenant file, if it did not come from a table."""
    arrives: int = 0
    period: Period | None = None
    """Set in a timed market alone. Times are milliseconds since the market opened."""
    releases: int | None = None
    """When it gives its booking back early, if it does."""
    line: int | None = field(default=None, compare=False)
    """Its line in a timed table, where a name may repeat."""


@dataclass(frozen=True)
class Scenario:
    """The tenants are in the order of their arrival."""

    market: Market
    tenants: tuple[Arrival, ...]
    opens_at: int | None = field(default=None, compare=False)
    """If the tenants' times were dates, when the market opens, in milliseconds since 1970."""

    def in_order(self, order: Order, seed: int) -> "Scenario":
        """The same tenants, as listed or shuffled by the seed. In time, that only breaks ties."""
        # random() is the one method whose stream Python promises to keep across its versions.
        rng = random.Random(seed)
        if order is Order.RANDOM:
            tenants = sorted(self.tenants, key=lambda one: (one.arrives, rng.random()))
        else:
            tenants = sorted(self.tenants, key=lambda one: one.arrives)
        return replace(self, tenants=tuple(tenants))

    def slots(self, tenant: Arrival) -> range:
        return slots_of(self.market, tenant.period)

    def claim(self, tenant: Arrival) -> Claim:
        return Claim(tenant.demand, self.slots(tenant))

    def cost(self, tenant: Arrival) -> Decimal:
        """What the tenant's slice costs the MVNO, below any tier."""
        return EXACT.multiply(dot(self.market.cost, tenant.demand), len(self.slots(tenant)))

    def gain(self, tenant: Arrival) -> Decimal:
        """What admitting the tenant adds to welfare, below any tier."""
        return EXACT.subtract(tenant.value, self.cost(tenant))

    def total_cost(self, claims: Iterable[Claim]) -> Decimal:
        """What these slices cost the MVNO together, over all their slots."""
        nothing = (ZERO,) * len(self.market.resources)
        changes: dict[int, Amounts] = {}
        for demand, slots in claims:
            changes[slots.start] = tuple(map(EXACT.add, changes.get(slots.start, nothing), demand))
            changes[slots.stop] = tuple(
                map(EXACT.subtract, changes.get(slots.stop, nothing), demand)
            )
        cost = ZERO
        sold = nothing
        for start, stop in pairwise(sorted(changes)):
            sold = tuple(map(EXACT.add, sold, changes[start]))
            cost = EXACT.fma(cost_of(self.market, sold), stop - start, cost)
        return cost

    def welfare(self, admitted: Sequence[Arrival]) -> Decimal:
        """These tenants' values, less the true cost of serving them."""
        values = total(tenant.value for tenant in admitted)
        return EXACT.subtract(values, self.total_cost(map(self.claim, admitted)))

    def within_limits(self, tenant: Arrival) -> bool:
        """Whether an account that holds nothing else may buy this."""
        if too_long(self.market, tenant.period):
            return False
        return not too_much(self.market, self.claim(tenant), others=())

    def as_trial(self) -> Trials:
        """The scenario in floating point, at capacity 1. It leaves out time and credit."""
        values = np.array([[tenant.value for tenant in self.tenants]], dtype=float)
        units = np.array([[tenant.demand for tenant in self.tenants]], dtype=float)
        shares = units / np.array(self.market.capacity, dtype=float)
        # A demand that is only just above capacity must not be rounded into a fit.
        capacity = np.array(self.market.capacity, dtype=object)
        too_large = np.array([[tenant.demand for tenant in self.tenants]], dtype=object) > capacity
        shares[too_large] = np.maximum(shares[too_large], 1 + 2 * SLACK)
        if self.market.has_account_rules:
            # No method admits a tenant that does not fit, so all then obey the limits on one order.
            over_limit = [not self.within_limits(tenant) for tenant in self.tenants]
            shares[0, over_limit] = np.maximum(shares[0, over_limit], 1 + 2 * SLACK)
        return Trials(terms_of(self.market), values, shares)


def in_time(
    tenant: Arrival,
    market: Market,
    arrival: Decimal,
    duration: Decimal,
    start: Decimal | None = None,
) -> Arrival:
    """A tenant with its times, which are in seconds. Raises ValueError if it cannot book them."""
    start = arrival if start is None else start
    if max(arrival, start) > LATEST_SECONDS:
        raise ValueError("times may be at most 1e9 seconds from the market's opening")
    arrives, begins, length = (round(1000 * seconds) for seconds in (arrival, start, duration))
    if length == 0:
        raise ValueError("duration: must be at least 0.001 s")
    if begins < arrives:
        raise ValueError(f"start: {start} is before the arrival at {arrival}")
    period = Period(begins, begins + length)
    check_end(market, period, arrives)
    return replace(tenant, arrives=arrives, period=period)
