import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.admission import Inventory, terms_of
from dpos.outcome import Outcome
from dpos.pricing import Terms
from dpos.pricing.adaptive import Adaptive
from dpos.pricing.dpos import Dpos
from dpos.pricing.guarded import Guarded
from orchestrator.baselines.optimum import relax
from orchestrator.scenarios.trials import Trials, play
from orchestrator.scenarios.workload import Workload, draw_trials
from tests.support.markets import market

LOADED = Workload(load=3, demand="lognormal")


def ratio(trials, kind):
    bound = sum(relax(*trial)[0] for trial in zip(trials.gains, trials.demands, strict=True))
    return bound / (trials.gains * play(trials, kind).admitted).sum()


def quote_at(share, **settings):
    inventory = Inventory(market(2, **settings))
    inventory.settle(Outcome.ADMITTED, (Decimal(share), Decimal(0)))
    return float(inventory.quote()[0])


def test_the_curves_are_the_stated_formulas_in_real_units():
    alpha = 1 + math.log(2 * 11 / 1)
    assert quote_at(int(100 / alpha)) == 2
    assert quote_at(60) == pytest.approx(1 + math.exp(0.6 * alpha - 1))
    assert quote_at(60, pricing="myopic") == pytest.approx((2 + 12) / 2 * 0.6)
    assert quote_at(60, pricing="at-cost") == quote_at(0, pricing="guarded") == 1
    assert quote_at(100, pricing="guarded") == pytest.approx(12)


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "myopic", "adaptive"])
def test_freed_capacity_lowers_the_price(pricing):
    inventory = Inventory(market(pricing=pricing, expected_tenants=20))
    for _ in range(4):
        inventory.settle(Outcome.ADMITTED, (Decimal(20),))
    before = inventory.quote()
    inventory.free((Decimal(20),))
    assert inventory.quote() < before


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    resources=st.integers(1, 5),
    largest=st.sampled_from([0.01, 0.05, 0.3]),
    spread=st.sampled_from([1.0, 1.2, 4, 100]),
    order=st.sampled_from([0, 1, -1]),
)
def test_guarded_stays_within_its_bound(seed, resources, largest, spread, order):
    """Unequal resources, with every value at one end of what the proof allows."""
    rng = np.random.default_rng(seed)
    floor = rng.uniform(1, 2, resources)
    demands = largest * rng.uniform(0.5, 1, (8, resources)) * (rng.random((8, resources)) < 0.6)
    demands[~demands.any(axis=1), 0] = largest
    values = demands @ floor * rng.choice([1, spread], 8)
    if order:
        arrival = np.argsort(order * values / demands.sum(axis=1))
        demands, values = demands[arrival], values[arrival]
    wanted = np.where(demands > 0, demands, np.inf)
    ceiling = np.maximum((values[:, None] / wanted).max(axis=0), floor)
    terms = Terms((floor * rng.uniform(0, 0.95, resources))[None], floor[None], ceiling[None], None)
    each = int(1 / largest)
    trials = Trials(terms, values.repeat(each)[None], demands.repeat(each, axis=0)[None])
    assert ratio(trials, Guarded) <= Guarded(terms).bound(largest)[0]


def test_the_server_prints_guardeds_bound(serve):
    terms = market(pricing="guarded")
    assert f"at most {Guarded(terms_of(terms)).bound()[0]:.4f}" in serve(terms=terms).banner


def test_adaptive_depends_on_neither_the_currency_nor_a_loose_ceiling():
    trials = draw_trials(LOADED, 3, range(50))
    terms, admitted = trials.terms, play(trials, Adaptive).admitted
    in_cents = Terms(terms.cost * 128, terms.floor * 128, terms.ceiling * 128, 100)
    assert (
        play(Trials(in_cents, trials.values * 128, trials.demands), Adaptive).admitted == admitted
    ).all()
    loose = replace(trials, terms=replace(terms, ceiling=terms.ceiling * 1e6))
    assert ratio(loose, Adaptive) == pytest.approx(ratio(trials, Adaptive), rel=0.005)


def test_adaptive_is_not_misled_by_a_resource_that_nobody_wants():
    trials = draw_trials(LOADED.model_copy(update={"tenants": 2000}), 3, range(3))
    assert ratio(replace(trials, demands=trials.demands * [1, 1, 0]), Adaptive) < 1.03


@pytest.mark.parametrize("forecast", [0.5, 2])
def test_adaptive_beats_dpos_with_a_forecast_off_by_two(forecast):
    trials = draw_trials(LOADED.model_copy(update={"forecast": forecast}), 3, range(100))
    assert ratio(trials, Adaptive) < ratio(trials, Dpos)


@given(st.lists(st.sampled_from([0, 0, 1, 30]), max_size=60), st.integers(1, 8))
def test_adaptive_stays_between_cost_and_ceiling_long_after_the_forecast(demands, expected):
    inventory = Inventory(market(pricing="adaptive", expected_tenants=expected))
    for units in demands:
        demand = (Decimal(units),)
        sale = Outcome.ADMITTED if inventory.fits(demand) else Outcome.NO_CAPACITY
        inventory.settle(sale if units else Outcome.DECLINED, demand)
        assert 1 <= inventory.quote()[0] <= 12


def test_adaptive_still_answers_to_demand_after_the_forecast():
    inventory = Inventory(market(pricing="adaptive", expected_tenants=10))
    for _ in range(23):
        inventory.settle(Outcome.DECLINED)
    assert inventory.quote() == (1,)
    inventory.settle(Outcome.ADMITTED, (Decimal(50),))
    assert inventory.quote()[0] > 1
