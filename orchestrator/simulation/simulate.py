"""A whole market in one process, by the exact rules that the live one runs."""

import heapq
from collections import deque
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from dpos.admission import Inventory
from dpos.amounts import EXACT, ZERO, Amounts, bill
from dpos.changes import Claim
from dpos.outcome import Outcome, accepts
from dpos.periods import slot_at
from dpos.pricing import Policy
from dpos.refunds import Payments, freed_by, refund_before_start, refund_for
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.simulation.accounts import Accounts


@dataclass(frozen=True)
class Served:
    """How one tenant's turn went. With no outcome, the tenant failed and `error` says how."""

    tenant: Arrival
    outcome: Outcome | None
    prices: Amounts = ()
    bill: Decimal | None = None
    error: str | None = None
    reason: str | None = field(default=None, compare=False)
    """Which limit refused it, or how much credit it lacked."""
    held: range | None = None
    """If it released its booking early, the slots that it had used by then."""
    refund: Decimal = ZERO

    @property
    def admitted(self) -> bool:
        return self.outcome is Outcome.ADMITTED

    @property
    def payment(self) -> Decimal:
        """What it paid, less any refund."""
        return EXACT.subtract(self.bill, self.refund) if self.admitted and self.bill else ZERO


class _Quote(NamedTuple):
    tenant: Arrival
    slots: range
    prices: Amounts
    lowest_prices: Amounts


class _Release(NamedTuple):
    time: int
    turn: int
    payments: Payments


def simulate(
    scenario: Scenario, policy: type[Policy] | None = None, window: int = 1
) -> list[Served]:
    """Serve every tenant, under the market's own policy unless another is given.

    The window is as full as it can be: each quote misses the `window` - 1 turns before it. In a
    timed market, only tenants that arrive together can overlap.
    """
    market = _SimulatedMarket(scenario, policy)
    for time, together in groupby(scenario.tenants, lambda tenant: tenant.arrives):
        market.advance(time)
        quoted: deque[_Quote] = deque()
        for tenant in together:
            if len(quoted) == window:
                market.decide(quoted.popleft())
            quoted.append(market.quote(tenant))
        for quote in quoted:
            market.decide(quote)
    market.release_the_rest()
    return market.served


class _SimulatedMarket:
    """What the MVNO keeps, and the releases that tenants have yet to make."""

    def __init__(self, scenario: Scenario, policy: type[Policy] | None) -> None:
        self.served: list[Served] = []
        self._scenario = scenario
        self._market = scenario.market
        self._inventory = Inventory(scenario.market, policy)
        self._accounts = Accounts(scenario.market)
        self._releases: list[_Release] = []

    def advance(self, time: int) -> None:
        """Let time pass. A release comes before the arrivals of the same moment."""
        while self._releases and self._releases[0].time <= time:
            self._release(heapq.heappop(self._releases))
        self._inventory.advance(slot_at(self._market, time))

    def release_the_rest(self) -> None:
        if self._releases:
            self.advance(max(self._releases).time)

    def quote(self, tenant: Arrival) -> _Quote:
        slots = self._scenario.slots(tenant)
        lowest = () if tenant.releases is None else self._inventory.lowest_prices(slots)
        return _Quote(tenant, slots, self._inventory.quote(slots), lowest)

    def decide(self, quote: _Quote) -> None:
        """The tenant's rule, and then the MVNO's: limits, credit and capacity."""
        tenant, slots, prices, _ = quote
        claim = Claim(tenant.demand, slots)
        due = bill(prices, tenant.demand)
        if accepts(tenant.value, due):
            denial = self._accounts.denial(tenant, claim, due)
            if denial:
                self.served.append(
                    Served(tenant, denial.outcome, prices, due, reason=denial.reason)
                )
                return
            fits = self._inventory.fits(tenant.demand, slots)
            outcome = Outcome.ADMITTED if fits else Outcome.NO_CAPACITY
        else:
            outcome = Outcome.DECLINED
        self._inventory.settle(outcome, tenant.demand, due, slots)
        self.served.append(Served(tenant, outcome, prices, due))
        if outcome is Outcome.ADMITTED:
            self._accounts.buy(tenant, claim, due)
            self._plan_release(tenant, Payments(due, ZERO, quote.lowest_prices))

    def _plan_release(self, tenant: Arrival, payments: Payments) -> None:
        if tenant.releases is None or tenant.period is None or tenant.releases >= tenant.period.end:
            return
        time = max(tenant.releases, tenant.arrives)
        heapq.heappush(self._releases, _Release(time, len(self.served) - 1, payments))
        self.advance(tenant.arrives)

    def _release(self, release: _Release) -> None:
        turn = self.served[release.turn]
        claim = self._scenario.claim(turn.tenant)
        now = slot_at(self._market, release.time)
        share = self._market.refund
        assert turn.tenant.period
        if release.time < turn.tenant.period.start:
            refund = refund_before_start(share, release.payments)
        else:
            refund = refund_for(share, release.payments, freed_by(claim, None, now))
        self._inventory.advance(now)
        self._inventory.free(claim.demand, claim.slots)
        self._inventory.pay_back(refund)
        self._accounts.release(turn.tenant, claim, refund)
        # The current slot is for sale again, so it does not count as used.
        held = range(claim.slots.start, max(claim.slots.start, now))
        self.served[release.turn] = replace(turn, held=held, refund=refund)
