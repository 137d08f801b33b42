"""The four places where the paper cannot be followed literally (docs/explanation/paper.md)."""

import numpy as np
import pytest

from dpos.admission import terms_of
from dpos.pricing import POLICIES, UNTIMED
from dpos.pricing.dpos import Dpos
from dpos.pricing.guarded import Guarded
from orchestrator.baselines.optimum import relax
from orchestrator.scenarios.trials import play
from orchestrator.scenarios.workload import Workload, draw_trials
from orchestrator.simulation.result_data import totals_of
from orchestrator.simulation.simulate import simulate
from tests.support.markets import market, scenario


def welfare_and_bound(case, policy=None):
    trial = case.as_trial()
    welfare = totals_of(case, simulate(case, policy))["welfare"]
    return float(welfare), relax(trial.gains[0], trial.demands[0])[0]


def ratios(**settings):
    trials = draw_trials(Workload(**settings), 7, range(100))
    bound = sum(relax(*trial)[0] for trial in zip(trials.gains, trials.demands, strict=True))
    return {
        name: bound / (trials.gains * play(trials, kind).admitted).sum()
        for name, kind in POLICIES.items()
        if name in UNTIMED
    }


def test_1_a_tenant_declines_where_algorithm_2_as_printed_would_not():
    (turn,) = simulate(scenario(market(), [(39, 20)]))
    as_printed = max(turn.tenant.value - turn.bill, 0) < 0
    assert (as_printed, turn.outcome) == (False, "declined")


def test_2_a_floor_for_each_resource_alone_sells_nothing():
    rows = [(0.001, 0.001, 0.001)] * 1000
    literal = scenario(market(2, capacity=1, cost=0.1, floor=1, ceiling=1), rows)
    assert welfare_and_bound(literal) == (0, pytest.approx(0.8))
    bundle = scenario(market(2, capacity=1, cost=0.1, floor=0.5, ceiling=1), rows)
    assert welfare_and_bound(bundle)[0] > 0.3
    nine = draw_trials(Workload(resources=9, floor="literal"), 7, range(20))
    assert np.mean(play(nine, Dpos).admitted) < 0.01


def test_3_alpha_is_no_bound_for_several_resources():
    terms = market(3, capacity=1, cost=0, floor=1, ceiling=3)
    case = scenario(terms, [(0.001, 0.001, 0, 0)] * 1000 + [(0.003, 0.001, 0.001, 0.001)] * 1000)
    assert Dpos(terms_of(terms)).alpha[0] == pytest.approx(3.20, abs=0.005)
    assert Guarded(terms_of(terms)).bound()[0] == pytest.approx(2.75, abs=0.01)
    for policy, ratio in ((Dpos, 9.58), (Guarded, 2.31)):
        welfare, bound = welfare_and_bound(case, policy)
        assert bound / welfare == pytest.approx(ratio, abs=0.01)


def test_4_the_papers_workload_has_no_scarcity():
    paper = ratios()
    assert paper["at-cost"] < 1.02 < paper["myopic"] < paper["dpos"]
    assert paper["dpos"] == pytest.approx(1.53, abs=0.04)
    loaded = ratios(load=3, demand="lognormal")
    assert 1.6 < loaded["at-cost"] < loaded["dpos"]
