"""The true cost, in exact amounts and as policies see it."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.admission import terms_of
from dpos.costs import cost_of
from dpos.market import Market, Resource, Tier

TIERS = (Tier(Decimal(8), Decimal(3)), Tier(Decimal(12), Decimal(10)))
GPU = Resource("gpu", *map(Decimal, (16, 1, 4, 40)), cost_tiers=TIERS)
RAM = Resource("ram", *map(Decimal, (64, "0.1", 1, 9)))
MARKET = Market((GPU, RAM, replace(GPU, name="tpu", cost_tiers=TIERS[:1])), "at-cost")


@pytest.mark.parametrize(("units", "cost"), [(0, 0), (8, 8), ("8.1", "8.3"), (12, 20), (16, 60)])
def test_each_unit_costs_what_its_tier_says(units, cost):
    assert cost_of(Market((GPU,)), (Decimal(units),)) == Decimal(cost)


def test_the_cost_is_exact_beyond_28_digits():
    units = Decimal("100000000000000000.000000000000000000000001")
    exact = Decimal("999999999999999900.000000000000000000000010")
    assert cost_of(Market((GPU,)), (units,)) == exact


@given(st.tuples(st.integers(0, 15), st.integers(0, 63), st.integers(0, 15)))
def test_a_policy_sees_the_same_costs_with_any_number_of_tiers_for_each_resource(units):
    terms, capacity = terms_of(MARKET), np.array([16, 64, 16])
    sold = np.array([units]) / capacity
    cost = cost_of(MARKET, tuple(map(Decimal, units)))
    assert terms.total_cost(sold).sum() == pytest.approx(float(cost))
    one_more = cost_of(MARKET, tuple(Decimal(n + 1) for n in units)) - cost
    assert (terms.marginal_cost(sold) / capacity).sum() == pytest.approx(float(one_more))


@pytest.mark.parametrize(("price", "gpus", "tpus"), [(2, 8, 8), (3, 12, 16), (10, 16, 16)])
def test_the_supply_ends_at_the_first_tier_that_costs_more_than_the_price(price, gpus, tpus):
    capacity = np.array([[16.0, 64, 16]])
    assert (terms_of(MARKET).supply(price * capacity) * capacity).tolist() == [[gpus, 64, tpus]]
