"""What one self-interested account may try. docs/explanation/strategies.md describes each strategy.

A strategy takes the orders that the account really needs, and returns those that it places.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from dpos.amounts import ZERO, dot
from dpos.periods import Period
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.scenarios.timed_workload import SLOTS_A_DAY

ACCOUNT = "strategist"
_DUSK = SLOTS_A_DAY // 2
"""A day of `daily` starts at dawn, with its busy half."""
_MERGED = 6
_FAR_AHEAD = 2 * SLOTS_A_DAY
HORIZON_SLOTS = 10 * SLOTS_A_DAY


class Plan(NamedTuple):
    """The orders that the account wants, at their true values, and those that only move prices."""

    orders: Sequence[Arrival]
    tricks: Sequence[Arrival] = ()


Planner = Callable[[Scenario, Sequence[Arrival]], Plan]
"""It takes the market with the other tenants, and the account's own needs."""


def honest(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It orders what it needs, when it needs it."""
    return Plan(needs)


class Strategy(NamedTuple):
    """A plan, and the one that it is measured against."""

    plan: Planner
    against: Planner = honest
    needs_time: bool = False
    refund: Decimal = ZERO


def _everything(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It comes first, takes all that it may for the whole run, and values that at the floor."""
    market = others.market
    demand = tuple(resource.per_account or resource.capacity for resource in market.resources)
    slots = _slots_in(others) if market.slot_ms else 1
    value = slots * dot([resource.floor for resource in market.resources], demand)
    return Plan([replace(_order(others, ZERO, 0, 0, slots), demand=demand, value=value)])


def _tiny(share: Decimal, others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """Short ones at dusk make `paced` hurry its fall, and long ones at dawn delay its rise."""
    if not others.market.slot_ms:
        return Plan(needs, 200 * [_order(others, share, 0, 0, 1)])
    tricks = []
    for dawn in range(0, _slots_in(others), SLOTS_A_DAY):
        tricks += 200 * [_order(others, share, dawn, dawn, SLOTS_A_DAY)]
        tricks += 600 * [_order(others, share, dawn + _DUSK, dawn + _DUSK, 1)]
    return Plan(needs, tricks)


def _released(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """As `_tiny`, but of the usual size, two days ahead, and released after eight slots."""
    share, tricks = Decimal("0.02"), []
    for dawn in range(0, _slots_in(others), SLOTS_A_DAY):
        for now, count, slots in ((dawn, 45, SLOTS_A_DAY), (dawn + _DUSK, 200, 1)):
            for n in range(count):
                start = now + _FAR_AHEAD + (n if slots == 1 else 0)
                order = _order(others, share, now, start, slots)
                tricks.append(replace(order, releases=(now + 8) * others.market.slot_ms))
    return Plan(needs, tricks)


def _blocking(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It always holds 30% of the next 24 slots, and releases that just before it would start."""
    tricks = []
    for now in range(_slots_in(others)):
        order = _order(others, Decimal("0.1"), now, now + 1, 24)
        tricks += 3 * [replace(order, releases=(now + 1) * others.market.slot_ms - 1)]
    return Plan(needs, tricks)


def _ahead(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It books each period 48 slots before its start."""
    lead = 48 * others.market.slot_ms
    return Plan([replace(need, arrives=max(need.arrives - lead, 0)) for need in needs])


def _waiting(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It comes last. In time, it puts off what it needs by day until the night."""
    slot_ms = others.market.slot_ms
    if not slot_ms:
        return Plan([replace(need, arrives=others.tenants[-1].arrives + 1) for need in needs])
    orders = []
    for need in needs:
        assert need.period
        is_by_day = need.arrives // slot_ms % SLOTS_A_DAY < _DUSK
        wait = _DUSK * slot_ms if is_by_day else 0
        period = Period(need.period.start + wait, need.period.end + wait)
        orders.append(replace(need, arrives=need.arrives + wait, period=period))
    return Plan(orders)


def _one_by_one(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """Its needs come in bursts of equal orders."""
    return Plan([need for need in needs[::_MERGED] for _ in range(_MERGED)])


def _merged(others: Scenario, needs: Sequence[Arrival]) -> Plan:
    """It places each burst as one order, all at the first one's price."""
    orders = []
    for need in needs[::_MERGED]:
        demand = tuple(_MERGED * units for units in need.demand)
        orders.append(replace(need, value=_MERGED * need.value, demand=demand))
    return Plan(orders)


def _order(others: Scenario, share: Decimal, now: int, start: int, slots: int) -> Arrival:
    """An order of no value, for a share of each resource. Times are in slots."""
    slot_ms = others.market.slot_ms
    demand = tuple(share * units for units in others.market.capacity)
    period = Period(start * slot_ms, (start + slots) * slot_ms) if slot_ms else None
    return Arrival(ACCOUNT, ZERO, demand, arrives=now * slot_ms, period=period)


def _slots_in(others: Scenario) -> int:
    return others.tenants[-1].arrives // others.market.slot_ms + 1


STRATEGIES = {
    "buying everything": Strategy(_everything),
    "tiny bookings of 0.0001%": Strategy(partial(_tiny, Decimal("1e-6"))),
    "tiny bookings of 0.01%": Strategy(partial(_tiny, Decimal("1e-4"))),
    "booking and releasing": Strategy(_released, needs_time=True, refund=Decimal(1)),
    "blocking and releasing": Strategy(_blocking, needs_time=True, refund=Decimal(1)),
    "booking far ahead": Strategy(_ahead, needs_time=True),
    "waiting": Strategy(_waiting),
    "merging orders": Strategy(_merged, against=_one_by_one),
}
