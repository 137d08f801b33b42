"""Each policy where costs are in tiers."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.admission import Inventory, terms_of
from dpos.errors import InputError
from dpos.files.market_file import read_market
from dpos.market import Tier
from dpos.outcome import Outcome
from dpos.pricing import REVISION, CostTier, Terms
from dpos.pricing.guarded import Guarded
from tests.support.markets import market


def tiered(*tiers, **settings):
    plain = market(**settings)
    exact = tuple(Tier(Decimal(above), Decimal(cost)) for above, cost in tiers)
    return replace(plain, resources=(replace(plain.resources[0], cost_tiers=exact),))


def random_terms(rng, resources=1):
    """Tiers that may cost less than the floor, or more than the ceiling."""
    floor = rng.uniform(1, 2, (1, resources))
    cost = floor * rng.uniform(0, 0.9, floor.shape)
    ceiling = floor * rng.choice([1, 3, 30])
    count = int(rng.integers(1, 4))
    borders = np.sort(rng.uniform(0.2, 0.95, (count, *floor.shape)), axis=0)
    costs = cost + np.cumsum(rng.lognormal(0, 1.5, borders.shape), axis=0)
    return Terms(cost, floor, ceiling, None, tuple(map(CostTier, borders, costs)))


@pytest.mark.parametrize("pricing", ["dpos", "myopic"])
def test_a_policy_that_is_not_defined_for_tiers_says_so(pricing):
    with pytest.raises(InputError, match=f"{pricing} pricing .* cannot take cost_tiers; use"):
        Inventory(tiered((50, 3), pricing=pricing))


def test_at_cost_posts_the_cost_of_the_next_unit():
    inventory, quotes = Inventory(tiered((40, 3), (60, 20), pricing="at-cost")), []
    for _ in range(5):
        quotes += inventory.quote()
        inventory.settle(Outcome.ADMITTED, (Decimal(20),))
    assert quotes == [1, 1, 3, 20, 20]


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 0, 1, 10, 30]), max_size=30), st.booleans())
def test_no_policy_that_learns_posts_below_the_marginal_cost(demands, timed):
    learner = {"pricing": "adaptive", "expected_tenants": 20}
    if timed:
        learner = {"pricing": "paced", "slot_seconds": 1}
    inventory = Inventory(tiered((40, 3), (60, 20), **learner), revision=REVISION)
    for units in demands:
        slots = range(inventory.slot, inventory.slot + (9 if timed else 1))
        buys = units and inventory.fits((Decimal(units),))
        outcome = Outcome.ADMITTED if buys else Outcome.DECLINED
        inventory.settle(outcome, (Decimal(units),), slots=slots)
        inventory.advance(inventory.slot + timed)
        sold = inventory.sold[0]
        assert inventory.quote()[0] >= (1 if sold < 40 else 3 if sold < 60 else 20)


def test_guarded_with_a_tier_that_costs_no_more_is_the_linear_curve():
    plain = terms_of(market())
    flat = replace(plain, tiers=(CostTier(np.array([[0.5]]), plain.cost),))
    sold = np.linspace(0, 0.99, 34)[:, None]
    # With tiers, t comes from a grid.
    assert Guarded(flat).prices(sold) == pytest.approx(Guarded(plain).prices(sold), rel=0.05)
    assert Guarded(flat).bound() == pytest.approx(Guarded(plain).bound(), rel=0.005)


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_guarded_rises_from_the_cost_to_the_ceiling(seed):
    terms = random_terms(np.random.default_rng(seed), resources=2)
    prices = Guarded(terms).prices(np.linspace(0, 1, 501)[:, None].repeat(2, axis=1))
    assert (prices[0] == terms.cost).all()
    assert (np.diff(prices, axis=0) >= 0).all()
    assert (prices[-1] >= terms.ceiling * (1 - 1e-9)).all()


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([1, 4]))
def test_guarded_keeps_its_bound_wherever_rising_values_stop(seed, window):
    """The worst case: tenants pay just the quote, and then a crowd offers just too little."""
    terms, size = random_terms(np.random.default_rng(seed)), 0.001
    policy = Guarded(terms)
    sold = size * np.arange(1000)[:, None]
    quotes = policy.prices(np.maximum(sold - (window - 1) * size, 0))
    values = np.maximum(quotes[quotes[:, 0] <= terms.ceiling[0, 0]], terms.floor)
    welfare = size * np.cumsum(values) - terms.total_cost(sold[: len(values)] + size)[:, 0]
    supply = terms.supply(values)
    optimum = (values * supply - terms.total_cost(supply))[:, 0]
    crowd_declines = values[:, 0] > terms.floor[0, 0]
    crowd_declines[-1] = True
    bound = policy.bound(size, window)[0]
    assert np.isfinite(policy.bound()[0])
    assert np.isinf(bound) or (optimum <= bound * welfare)[crowd_declines].all()


def test_guarded_says_where_it_has_no_bound():
    promise = Guarded(terms_of(tiered((20, 500)))).describe()
    assert "without a bound up to 10%" in promise
    assert "inf" not in promise


def market_file(tmp_path, line, capacity=16, pricing='pricing = "at-cost"'):
    resource = f'name = "gpu"\ncapacity = {capacity}\ncost = 1\nfloor = 2\nceiling = 40'
    (tmp_path / "m.toml").write_text(f"[market]\n{pricing}\n[[resources]]\n{resource}\n{line}\n")
    return tmp_path / "m.toml"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["cost_tiers = [{ above = 0.5, cost = 3 }]", "per_account = 0.5"])
def test_a_share_in_place_of_units_is_warned_of(tmp_path, line):
    with pytest.warns(UserWarning, match="in units, not shares.* for 50% of them, write 8$"):
        read_market(market_file(tmp_path, line))
    read_market(market_file(tmp_path, line, capacity=1))
    read_market(market_file(tmp_path, line.replace("0.5", "2")))


@pytest.mark.parametrize(
    ("tiers", "advice"),
    [
        ("[[8, 3], [12, 10]]", "as { above = 8, cost = 3 }"),
        ("[8, 3]", "as { above = 8, cost = 3 }"),
        ("{ above = 8, cost = 3 }", "put square brackets around it"),
    ],
)
def test_tiers_in_another_form_are_shown_the_right_one(tmp_path, tiers, advice):
    with pytest.raises(InputError, match=advice):
        read_market(market_file(tmp_path, f"cost_tiers = {tiers}"))


def test_a_default_policy_that_takes_no_tiers_names_its_key(tmp_path):
    file = market_file(tmp_path, "cost_tiers = [{ above = 8, cost = 3 }]", pricing="")
    with pytest.raises(InputError, match=r"market\.pricing: it is not set, which means dpos"):
        read_market(file)
