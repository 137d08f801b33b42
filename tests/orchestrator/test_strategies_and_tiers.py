"""The studies `strategies` and `tiers`, and the figures that they must keep."""

from dataclasses import replace

import pytest

from dpos.pricing.adaptive import Adaptive
from dpos.pricing.paced_1 import PacedRevision1
from orchestrator.baselines.optimum import relax
from orchestrator.baselines.packing import offline_trial
from orchestrator.scenarios.generate import timed_scenario
from orchestrator.scenarios.timed_workload import workload_named
from orchestrator.scenarios.trials import play
from orchestrator.scenarios.workload import Workload, draw_trials
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.study.builtin.strategies import measure_strategies, play_plan
from orchestrator.study.builtin.strategies_plans import STRATEGIES, Plan
from orchestrator.study.builtin.tiers import measure_paced
from tests.support.commands import run_json


def on_daily(strategy, policy):
    """The others' quotes and the welfare, as shares of what they are without the strategy."""
    daily, strategy = timed_scenario(workload_named("daily", slots=192), 7), STRATEGIES[strategy]
    daily = replace(daily, market=replace(daily.market, refund=strategy.refund))
    before = play_plan(daily, Plan([]), policy)
    after = play_plan(daily, strategy.plan(daily, []), policy)
    return after.others_quoted / before.others_quoted, after.welfare / before.welfare


@pytest.mark.slow
def test_tiny_bookings_steer_only_the_old_revision_of_paced():
    prices, welfare = on_daily("tiny bookings of 0.0001%", Algorithm("paced"))
    assert prices == pytest.approx(1, abs=0.05)
    assert welfare == pytest.approx(1, abs=0.03)
    assert on_daily("tiny bookings of 0.0001%", Algorithm("old", kind=PacedRevision1))[0] < 0.7


@pytest.mark.slow
def test_booking_and_releasing_at_a_full_refund_changes_nothing_for_the_others():
    assert on_daily("booking and releasing", Algorithm("paced")) == (1, 1)


def test_a_limit_leaves_the_others_most_of_what_one_buyer_would_take():
    def kept(limited):
        sums = measure_strategies(False, Algorithm("adaptive"), limited, seed=7, trial=0)
        before, after = sums["buying everything"]
        return after.others_surplus / before.others_surplus

    assert kept(limited=False) == 0
    assert kept(limited=True) > 0.6


@pytest.mark.parametrize("load", [1, 3])
@pytest.mark.parametrize("tiers", [((0.5, 2), (0.8, 6)), ((0.4, 6), (0.7, 15)), ((0.5, 900),)])
def test_adaptive_comes_close_to_the_bound_with_tiers(load, tiers):
    workload = Workload(tenants=500, load=load, demand="lognormal", cost_tiers=tiers)
    trials = draw_trials(workload, 7, range(8))
    bound = sum(relax(*offline_trial(trials, n))[0] for n in range(len(trials)))
    assert trials.welfare(play(trials, Adaptive).admitted).sum() > 0.93 * bound


@pytest.mark.slow
def test_paced_with_tiers_does_as_well_as_when_told_the_best_single_cost():
    for ours, *told in measure_paced(workload_named("daily", slots=288), 7, 0).values():
        assert ours > 0.97 * max(told)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_study_tiers_keeps_guarded_within_its_bound(tmp_path):
    study = run_json("dpos-market", "study", "tiers", "--trials", 4, "--out", tmp_path, timeout=900)
    assert [len(study["tables"][name]) for name in ("welfare", "paced", "hard")] == [6, 6, 8]
    assert all(1 <= row["guarded"] <= row["guarded's bound"] for row in study["tables"]["hard"])
