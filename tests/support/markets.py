"""Small markets and tenants."""

from dataclasses import replace
from decimal import Decimal

from dpos.market import Market, Resource
from dpos.periods import Period
from orchestrator.scenarios.scenario import Arrival, Scenario
from tenant_client import Template, Tenant

TEMPLATE = Template(slice_type="urllc", latency_ms=5, coverage=["harbour"])


def market(resources=1, capacity=100, cost=1, floor=2, ceiling=12, **settings):
    figures = [Decimal(str(number)) for number in (capacity, cost, floor, ceiling)]
    names = ["cpu", *(f"r{c}" for c in range(2, resources + 1))]
    return Market(tuple(Resource(name, *figures) for name in names), **settings)


def limited(terms, per_account):
    resources = (replace(one, per_account=Decimal(per_account)) for one in terms.resources)
    return replace(terms, resources=tuple(resources))


def prepaid(terms, opening_balance=0):
    return replace(terms, prepaid=True, opening_balance=Decimal(opening_balance))


def scenario(terms, rows):
    """Rows of (value, demand, ...)."""
    exact = [[Decimal(str(number)) for number in row] for row in rows]
    return Scenario(terms, tuple(Arrival(f"t{n}", r[0], tuple(r[1:])) for n, r in enumerate(exact)))


def timed_scenario(terms, rows):
    """Rows of (value, arrival, start, slots, demand, ...), with times in slots."""
    plain, slot = scenario(terms, [(row[0], *row[4:]) for row in rows]), terms.slot_ms
    tenants = (
        replace(one, arrives=row[1] * slot, period=Period(row[2] * slot, (row[2] + row[3]) * slot))
        for one, row in zip(plain.tenants, rows, strict=True)
    )
    return Scenario(terms, tuple(tenants))


def tenant(name="acme", value=1000, cpu=20, **period):
    return Tenant(name, value, {"cpu": cpu}, TEMPLATE, **period)
