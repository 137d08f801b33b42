import csv
import json
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.pricing import POLICIES, UNTIMED
from orchestrator.baselines.optimum import relax, solve
from orchestrator.scenarios.trials import play
from orchestrator.scenarios.workload import Workload, draw_trials
from orchestrator.simulation.algorithms import BASELINES, BUILT_IN
from orchestrator.simulation.simulate import simulate
from orchestrator.study.builtin.knapsacks import read_knapsacks
from tests.support.commands import EXAMPLES, WORKED, fails, files_of, run, run_json, shared
from tests.support.markets import market, scenario

ROWS = st.lists(
    st.tuples(st.integers(0, 60), *[st.integers(0, 6).map(lambda n: n / 2)] * 2),
    min_size=1,
    max_size=9,
)


@pytest.fixture(scope="module")
def knapsacks():
    with shared("orlib/published.csv").open() as file:
        published = np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)
    return read_knapsacks(shared("orlib/mknapcb1.txt")), *published.T


@given(ROWS, st.sampled_from(UNTIMED))
def test_batched_play_equals_the_live_rules_at_ties_and_exact_fits(rows, pricing):
    case = scenario(market(2, capacity=6, pricing=pricing, expected_tenants=6), rows)
    batched, served = play(case.as_trial(), POLICIES[pricing]), simulate(case)
    assert batched.admitted[0].tolist() == [turn.admitted for turn in served]
    assert batched.payments[0] == pytest.approx([float(turn.payment) for turn in served], 1e-8)


@pytest.mark.parametrize("pricing", UNTIMED)
def test_each_row_of_a_batch_equals_the_live_rules(pricing):
    trials = draw_trials(Workload(load=3, demand="lognormal", zero_share=0.3), 5, range(8))
    terms = market(3, 1, 2e6, 2e7, 1e9, pricing=pricing, expected_tenants=100)
    cases = [
        scenario(terms, np.c_[v, d].tolist())
        for v, d in zip(trials.values, trials.demands, strict=True)
    ]
    alike = cases[0].as_trial().take([0] * len(cases)).terms
    batched = play(type(trials)(alike, trials.values, trials.demands), POLICIES[pricing])
    assert batched.admitted.tolist() == [[turn.admitted for turn in simulate(c)] for c in cases]
    assert 0 < batched.admitted.mean() < 1


@settings(max_examples=40)
@given(ROWS)
def test_the_optimum_equals_a_search_of_every_subset(rows):
    trial = scenario(market(2, capacity=6), rows).as_trial()
    gains, demands = trial.gains[0], trial.demands[0]
    subsets = np.array(list(product([0, 1], repeat=len(rows))))
    best = (subsets @ gains)[(subsets @ demands).max(axis=1) <= 1 + 1e-9].max()
    found = solve(gains, demands)
    assert gains[found.chosen].sum() == pytest.approx(best)
    assert best - 1e-6 <= found.bound <= found.lp_bound + 1e-6


@pytest.mark.parametrize("name", BASELINES)
@settings(max_examples=10)
@given(rows=ROWS)
def test_a_baseline_keeps_to_capacity_and_charges_nobody_above_their_value(name, rows):
    trial = scenario(market(2, capacity=6), rows).as_trial()
    allocation = BASELINES[name](trial, [1], math.inf)
    assert (allocation.admitted[0] @ trial.demands[0]).max() <= 1 + 1e-9
    paid = trial.costs * allocation.admitted if allocation.payments is None else allocation.payments
    assert (paid <= trial.values * allocation.admitted + 1e-9).all()


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_settling_tenants_by_shadow_prices_loses_no_optimum(seed):
    trials = draw_trials(Workload(tenants=12, load=3, demand="lognormal"), seed, range(1))
    gains, demands = trials.gains[0], trials.demands[0]
    subsets = np.array(list(product([0, 1], repeat=12)))
    found = solve(gains, demands)
    best = (subsets @ gains)[(subsets @ demands).max(axis=1) <= 1].max()
    assert (gains[found.chosen].sum(), found.bound) == pytest.approx((best, best))
    assert not found.stopped_early


@pytest.mark.slow
def test_with_no_time_to_search_the_optimum_is_still_above_every_rival(tmp_path):
    rng = np.random.default_rng(0)
    rows = np.c_[np.arange(20_000), rng.lognormal(0, 0.5, (20_000, 3)) * [0.2, 0.015, 1.5]]
    np.savetxt(table := tmp_path / "t.csv", rows, "t%d,%.4f,%.4f,%.4f")
    table.write_text("name,value,cpu,bandwidth\n" + table.read_text())
    options = EXAMPLES / "market.toml", table, "--time-limit", 0.001, "--json"
    done = run("dpos-market", "compare", *options, "--algorithms", "optimum,adaptive,scpa,genetic")
    rows = json.loads(done.stdout)["algorithms"]
    assert max(row["welfare"] for row in rows.values()) == rows["optimum"]["welfare"]
    assert all(rows[name]["stopped_early"] for name in ("optimum", "scpa", "genetic"))
    assert "2/4: scpa" in done.stderr
    result = json.loads(run("dpos-market", "simulate", *options).stdout)
    assert result["welfare"] <= result["optimum"]["value"] <= result["optimum"]["bound"]


def test_solvers_in_several_threads_agree():
    trials = draw_trials(Workload(tenants=25, load=3, demand="lognormal"), 0, range(12))
    with ThreadPoolExecutor(4) as pool:
        together = [best.bound for best in pool.map(solve, trials.gains, trials.demands)]
    assert together == [best.bound for best in map(solve, trials.gains, trials.demands)]


def test_the_lp_bound_is_the_published_one_on_all_30(knapsacks):
    trials, _, published = knapsacks
    bounds = [relax(*trial)[0] for trial in zip(trials.gains, trials.demands, strict=True)]
    assert bounds == pytest.approx(published, abs=0.002)


@pytest.mark.slow
def test_the_optimum_is_the_published_one_on_five_that_solve_quickly(knapsacks):
    trials, published, _ = knapsacks
    for n in (15, 16, 18, 21, 28):
        best = solve(trials.gains[n], trials.demands[n])
        assert (trials.gains[n][best.chosen].sum(), best.stopped_early) == (published[n], False)


def test_genetic_is_within_two_percent_of_the_published_values(knapsacks):
    trials, published, _ = knapsacks
    shares = (trials.gains * BASELINES["genetic"](trials, range(30)).admitted).sum(
        axis=1
    ) / published
    print(f"genetic reaches {shares.mean():.4%} of them")
    assert shares.mean() > 0.98
    assert shares.max() <= 1


def test_compare_runs_every_algorithm_on_one_order():
    rows = run_json("dpos-market", "compare", *files_of(WORKED), "--order", "listed")["algorithms"]
    assert set(rows) == set(BUILT_IN) - {"paced", "fixed"}
    assert rows["dpos"]["welfare"] == 3635
    assert min(row["ratio"] for row in rows.values()) == rows["optimum"]["ratio"] == 1
    assert rows["at-cost"]["profit"] == rows["random"]["profit"] == 0
    for row in rows.values():
        assert {"share_sold", "revenue", "seconds", "data_size"} <= row.keys()


def test_compare_takes_a_users_policy_and_explains_a_wrong_one(tmp_path):
    compare = ("dpos-market", "compare", *files_of(WORKED), "--algorithms")
    assert run_json(*compare, f"{EXAMPLES}/quadratic.py:Quadratic")["algorithms"]["Quadratic"]
    assert "must define Cubic" in fails(*compare, f"{EXAMPLES}/quadratic.py:Cubic")
    assert "did you mean 'genetic'" in fails(*compare, "genetik")
    source = (EXAMPLES / "quadratic.py").read_text()
    for old, new, cause in (("sold**2", "-9", "not below 0"), ("sold**2", "slod", "NameError")):
        (file := tmp_path / "mine.py").write_text(source.replace(old, new))
        assert cause in fails(*compare, f"{file}:Quadratic")
