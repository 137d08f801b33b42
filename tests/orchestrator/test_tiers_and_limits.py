"""Costs in tiers, limits, credit and releases, in the simulator and in every baseline."""

from dataclasses import replace
from decimal import Decimal
from itertools import compress, product

import numpy as np
import pytest

from dpos.errors import InputError
from dpos.market import Tier
from dpos.pricing import Policy
from orchestrator import api
from orchestrator.baselines.optimum import relax, solve
from orchestrator.baselines.packing import offline
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.simulation.compare import all_that_can_run, figures_of
from orchestrator.simulation.result_data import totals_of
from orchestrator.simulation.simulate import simulate
from orchestrator.study.measure import measure_batch, measure_one
from tests.support.markets import market, prepaid, scenario, timed_scenario


def tiers(*pairs):
    return tuple(Tier(Decimal(above), Decimal(cost)) for above, cost in pairs)


def with_first_resource(terms, **changes):
    first, *others = terms.resources
    return replace(terms, resources=(replace(first, **changes), *others))


def with_each_tenant(case, key, values):
    tenants = (replace(one, **{key: v}) for one, v in zip(case.tenants, values, strict=True))
    return replace(case, tenants=tuple(tenants))


def outcomes(case, **options):
    return [turn.outcome.value for turn in simulate(case, **options)]


def random_case(seed, timed):
    """Nine orders of three accounts, on two resources with different numbers of tiers."""
    rng = np.random.default_rng(seed)
    terms = market(2, pricing="guarded", ceiling=30, slot_seconds=1 if timed else None)
    first, second = terms.resources
    if seed % 4:
        first = replace(first, cost_tiers=tiers((int(rng.integers(5, 50)), 3), (60, 9)))
        second = replace(second, cost_tiers=tiers((30, 5)) if seed % 2 else ())
    if seed % 3 or not seed % 4:
        first = replace(first, per_account=Decimal(40))
    terms = replace(terms, resources=(first, second), longest_seconds=3 if timed else None)
    demands = rng.integers(0, 46, (9, 2)).tolist()
    lengths = rng.integers(1, 5, 9) if timed else 1
    values = (rng.integers(1, 250, 9) * lengths).tolist()
    if not timed:
        return scenario(terms, [(v, *d) for v, d in zip(values, demands, strict=True)])
    each = zip(values, rng.integers(0, 5, 9).tolist(), lengths.tolist(), demands, strict=True)
    case = timed_scenario(terms, [(v, 0, start, n, *d) for v, start, n, d in each])
    return with_each_tenant(case, "name", rng.choice(list("abc"), 9).tolist())


def welfare_unit_by_unit(case, chosen):
    """None if the tenants break a rule. It shares no code with the product."""
    welfare = sum(int(one.value) for one in chosen)
    if any(len(case.slots(one)) > 3 for one in chosen):
        return None
    for slot, (c, resource) in product(range(8), enumerate(case.market.resources)):
        held = {}
        for one in chosen:
            if slot in case.slots(one):
                held[one.name] = held.get(one.name, 0) + int(one.demand[c])
        if sum(held.values()) > 100 or max(held.values(), default=0) > (
            resource.per_account or 100
        ):
            return None
        costs = np.ones(100)
        for above, cost in resource.cost_tiers:
            costs[int(above) :] = cost
        welfare -= costs[: sum(held.values())].sum()
    return welfare


@pytest.mark.parametrize("timed", [False, True], ids=["untimed", "timed"])
@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_equals_a_search_of_every_subset(monkeypatch, seed, timed):
    case = random_case(seed, timed)
    subsets = (list(compress(case.tenants, on)) for on in product([0, 1], repeat=9))
    best = max(welfare_unit_by_unit(case, subset) or 0 for subset in subsets)
    gains, uses = offline(case)
    lp_bound = relax(gains, uses)[0]
    for most_entries in (10**6, 0):
        monkeypatch.setattr("orchestrator.baselines.model._MOST_ENTRIES", most_entries)
        found = solve(gains, uses)
        chosen = list(compress(case.tenants, found.chosen))
        assert welfare_unit_by_unit(case, chosen) == case.welfare(chosen) == best
        assert (found.bound, found.stopped_early) == (pytest.approx(best), False)
        assert best - 1e-6 <= found.lp_bound == pytest.approx(lp_bound)
        shadow = relax(gains, uses)[1]
        surplus = (gains - uses.bills(shadow)).clip(0)[uses.fit_alone()].sum()
        assert uses.most_profit(shadow) + surplus == pytest.approx(lp_bound)


@pytest.mark.parametrize("timed", [False, True], ids=["untimed", "timed"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_every_algorithm_obeys_limits_and_pays_the_true_cost(seed, timed):
    case = random_case(seed, timed)
    for name in set(all_that_can_run(case)) - {"optimum"}:
        known = []
        row = figures_of(case, Algorithm(name), seed, 60, known)
        chosen = list(compress(case.tenants, known[0]))
        assert row["welfare"] == welfare_unit_by_unit(case, chosen), name
        cost = sum(one.value for one in chosen) - row["welfare"]
        assert (row["profit"], row["obeys_limits"]) == (row["revenue"] - cost, True)


def by_hand():
    """16 units cost 1 each up to 8, then 3 up to 12, then 10. `at-cost` posts the next unit's cost.

    t0 buys 6 at 1, and t1 buys 4 at 1. t2 declines 2 at 3. t3 buys 4 at 3. t4 declines 2 at 10.
    The 14 units cost 8 + 12 + 20 = 40. They are worth 30 + 8 + 28 = 66, and bring in 22.
    The best is t0, t3 and t4: 30 + 28 + 15 - (8 + 12) = 53.
    """
    terms = market(capacity=16, pricing="at-cost")
    terms = with_first_resource(terms, cost_tiers=tiers((8, 3), (12, 10)))
    return scenario(terms, [(30, 6), (8, 4), (5, 2), (28, 4), (15, 2)])


def test_a_market_worked_by_hand_is_the_same_simulated_and_in_a_study():
    result = api.simulate(by_hand(), order="listed")
    assert (result.welfare, result.revenue, result.profit) == (26, 22, -18)
    assert (result.optimum.value, result.optimum.lp_bound) == (53, pytest.approx(53))
    trial = by_hand().as_trial()
    studied = measure_batch(trial, 0, range(1), [Algorithm("at-cost")])
    figures = studied["algorithms"]["at-cost"]
    assert figures["welfare"] + figures["revenue"] + figures["profit"] == [26, 22, -18]
    assert studied["market"]["lp_bound"] == [pytest.approx(53)]
    for name in ("optimum", "genetic"):
        best = measure_one(trial, 0, 0, Algorithm(name))
        assert best["welfare"] + best["revenue"] + best["profit"] == [53, 20, 0]


def test_the_market_worked_by_hand_is_the_same_live(tmp_path):
    result = api.run(by_hand(), order="listed", out=tmp_path)
    assert (result.welfare, result.revenue, result.profit) == (26, 22, -18)
    assert result.optimum.value == 53


@pytest.mark.parametrize("name", ["dpos", "myopic", "scpa"])
def test_what_cannot_take_tiers_is_refused_and_is_no_default(name):
    with pytest.raises(InputError, match=f"{name} .* cannot take cost_tiers"):
        api.compare(by_hand(), ["guarded", name])
    assert name not in api.compare(by_hand()).scores


def lab(rows, names, **settings):
    terms = market(pricing="at-cost", slot_seconds=1, **settings)
    terms = with_first_resource(terms, per_account=Decimal(60))
    return with_each_tenant(timed_scenario(terms, rows), "name", names)


@pytest.mark.parametrize("window", [1, 4])
def test_limits_come_before_credit_and_credit_before_capacity(window):
    rows = [
        (999, 0, 0, 1, 50),
        (999, 0, 0, 2, 60),
        (999, 0, 0, 2, 60),
        (999, 0, 0, 1, 60),
        (1, 0, 0, 1, 70),
        (999, 0, 0, 3, 1),
        (999, 1, 1, 1, 50),
        (999, 2, 2, 1, 1),
    ]
    case = lab(rows, "aabbbcaa", prepaid=True, opening_balance=Decimal(100), longest_seconds=2)
    result = api.simulate(case, order="listed", window=window)
    assert [(t["outcome"], t.get("reason")) for t in result.to_dict()["tenants"]] == [
        ("admitted", None),
        ("over_limit", "the account would hold 110 of cpu, and the limit per_account is 60"),
        ("no_credit", "it costs 120 and the balance is 100, so 20 is lacking"),
        ("no_capacity", None),
        ("declined", None),
        ("over_limit", "the booking lasts 3s, and the limit longest_seconds is 2s"),
        ("admitted", None),
        ("no_credit", "it costs 1 and the balance is 0, so 1 is lacking"),
    ]
    assert (result.outcomes["no_credit"], result.outcomes["over_limit"]) == (2, 2)
    assert (result.optimum.obeys_limits, result.optimum.obeys_credit) == (True, False)
    assert "The optimum obeys the limits on accounts, and ignores credit." in repr(result)
    compared = api.compare(case, "at-cost,random,optimum")
    assert [score.obeys_credit for score in compared.scores.values()] == [True, False, False]
    assert "random, optimum: each obeys the limits on accounts, and ignores" in repr(compared)


def test_a_market_without_account_rules_has_no_keys_for_them():
    result = api.simulate(scenario(market(), [(99, 1)])).to_dict()
    assert list(result["outcomes"]) == ["admitted", "declined", "no_capacity", "error"]
    assert list(result["optimum"]) == ["value", "bound", "lp_bound", "stopped_early"]


def test_an_order_that_is_refused_for_a_limit_teaches_no_policy():
    class Counting(Policy):
        def prices(self, sold):
            return self.terms.cost * (1 + self.memory.get("turns", 0))

        def learn(self, turn):
            self.memory["turns"] = self.memory.get("turns", 0) + 1

    terms = with_first_resource(market(), per_account=Decimal(10))
    served = simulate(scenario(terms, [(99, 11), (99, 1), (99, 1)]), Counting)
    assert [turn.prices[0] for turn in served] == [1, 1, 2]


@pytest.mark.parametrize(
    ("releases", "refund", "welfare"),
    [(0, 120, 0), (1999, 120, 0), (3000, 60, 190), (5999, 0, 570), (6000, 0, 760)],
)
def test_a_release_is_refunded_and_counts_for_the_slots_that_it_used(releases, refund, welfare):
    case = lab([(1000, 0, 2, 4, 60)], "a", refund=Decimal("0.5"))
    case = with_each_tenant(case, "releases", [releases])
    figures = totals_of(case, simulate(case))
    assert (figures["revenue"], figures["welfare"]) == (240 - refund, welfare)


def test_a_release_gives_back_capacity_credit_and_the_accounts_limit():
    rows = [(999, 0, 5, 1, 60)] * 2 + [(999, 1, 5, 1, 60), (999, 2, 5, 1, 60)]
    case = lab(rows, "aaaa", prepaid=True, opening_balance=Decimal(60), refund=Decimal(1))
    case = with_each_tenant(case, "releases", [0, 2000, None, None])
    assert outcomes(case) == ["admitted", "admitted", "over_limit", "admitted"]


def test_a_live_market_refuses_the_same_orders_as_its_simulation(tmp_path):
    terms = market(pricing="adaptive", expected_tenants=4, prepaid=True)
    terms = with_first_resource(
        replace(terms, opening_balance=Decimal(20)), per_account=Decimal(60)
    )
    case = scenario(terms, [(999, 70), (999, 50), (999, 5), (1, 70)])
    live = api.run(case, order="listed", out=tmp_path, tls=True).to_dict()
    simulated = api.simulate(case, order="listed").to_dict()
    assert outcomes(case) == ["over_limit", "no_credit", "admitted", "declined"]
    for key in ("outcome", "prices", "payment"):
        assert [t.get(key) for t in live["tenants"]] == [t.get(key) for t in simulated["tenants"]]
    assert live["outcomes"] == simulated["outcomes"]


@pytest.mark.parametrize(
    ("rows", "best"),
    [
        # Only a price that shuts out the first lets in the second, which then lacks the credit.
        ([(30, 0, 0, 1, 6), (900, 0, 0, 1, 10)], 24),
        # At 2.5 a unit the first lacks the credit, though it would pay more, and the second fits.
        ([(100, 0, 0, 1, 10), (900, 0, 0, 1, 2)], 898),
    ],
)
def test_the_fixed_price_is_chosen_under_credit(rows, best):
    terms = prepaid(market(capacity=10, slot_seconds=1), opening_balance=20)
    scores = api.compare(timed_scenario(terms, rows), ["fixed"], order="listed").scores
    assert scores["fixed"].welfare == best
