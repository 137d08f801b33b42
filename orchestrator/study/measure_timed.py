"""A worker's job on a timed market, which it runs by the exact rules of `simulate`."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from dpos.admission import terms_of
from dpos.errors import InputError
from dpos.pricing.dpos import Dpos
from orchestrator.baselines.offline import offline
from orchestrator.baselines.optimum import relax
from orchestrator.scenarios.generate import timed_scenario
from orchestrator.scenarios.scenario import Order, Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.simulation.algorithms import OPTIMUM, Algorithm, trial_seeds
from orchestrator.simulation.compare import figures_of

Timed = TimedWorkload | Scenario


def measure_timed(
    source: Timed, seed: int, number: int, algorithms: Sequence[Algorithm]
) -> dict[str, Any]:
    """One trial's bound, and each algorithm's figures."""
    if isinstance(source, TimedWorkload):
        source = timed_scenario(source, seed, number)
    scenario, figures = source.in_order(Order.LISTED, seed), {}
    for one in algorithms:
        if one.name == OPTIMUM:
            raise InputError("a timed optimum takes too long for a study; ratios use its LP bound")
        reason = one.why_unfit(scenario.market)
        if reason:
            raise InputError(reason)
    for one in algorithms:
        row = figures_of(
            scenario, one, trial_seeds(seed, range(number, number + 1))[0], math.inf, []
        )
        figures[one.name] = {
            key: [float(row[key])] for key in ("welfare", "revenue", "profit", "data_size")
        }
        figures[one.name]["share_sold"] = [fmean(row["utilization"].values())]
    alpha = Dpos(terms_of(scenario.market)).alpha.tolist()
    return {
        "market": {"lp_bound": [relax(*offline(scenario))[0]], "alpha": alpha},
        "algorithms": figures,
    }
