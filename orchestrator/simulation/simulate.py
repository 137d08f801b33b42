"""A whole market in one process, by the exact rules that the live one runs."""

from collections import deque
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from dpos.admission import Inventory
from dpos.amounts import ZERO, Amounts, bill
from dpos.outcome import Outcome, accepts
from dpos.periods import slot_at
from dpos.pricing import Policy
from orchestrator.scenarios.scenario import Arrival, Scenario


@dataclass(frozen=True)
class Served:
    """How one tenant's turn went. With no outcome, the tenant failed and `error` says how."""

    tenant: Arrival
    outcome: Outcome | None
    prices: Amounts = ()
    bill: Decimal | None = None
    error: str | None = None

    @property
    def admitted(self) -> bool:
        return self.outcome is Outcome.ADMITTED

    @property
    def payment(self) -> Decimal:
        return self.bill if self.admitted and self.bill else ZERO


class _Quote(NamedTuple):
    tenant: Arrival
    slots: range
    prices: Amounts


def simulate(
    scenario: Scenario, policy: type[Policy] | None = None, window: int = 1
) -> list[Served]:
    """Serve every tenant, under the market's own policy unless another is given.

    The window is as full as it can be: each quote misses the `window` - 1 turns before it. In a
    timed market, only tenants that arrive together can overlap.
    """
    inventory = Inventory(scenario.market, policy)
    served = []
    for time, together in groupby(scenario.tenants, lambda tenant: tenant.arrives):
        inventory.advance(slot_at(scenario.market, time))
        quoted: deque[_Quote] = deque()
        for tenant in together:
            if len(quoted) == window:
                served.append(_decide(inventory, quoted.popleft()))
            slots = scenario.slots(tenant)
            quoted.append(_Quote(tenant, slots, inventory.quote(slots)))
        served += [_decide(inventory, quote) for quote in quoted]
    return served


def _decide(inventory: Inventory, quote: _Quote) -> Served:
    tenant, slots, prices = quote
    due = bill(prices, tenant.demand)
    if not accepts(tenant.value, due):
        outcome = Outcome.DECLINED
    elif inventory.fits(tenant.demand, slots):
        outcome = Outcome.ADMITTED
    else:
        outcome = Outcome.NO_CAPACITY
    inventory.settle(outcome, tenant.demand, due, slots)
    return Served(tenant, outcome, prices, due)
