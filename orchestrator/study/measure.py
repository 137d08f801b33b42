"""A worker's jobs: some algorithms on some trials, with a figure for each trial."""

import math
import time
from collections.abc import Sequence
from statistics import fmean
from typing import TypedDict

import numpy as np

from dpos.admission import terms_of
from dpos.pricing.dpos import Dpos
from orchestrator.baselines.optimum import relax, solve
from orchestrator.baselines.packing import offline, offline_trial
from orchestrator.scenarios.generate import timed_scenario
from orchestrator.scenarios.scenario import Order, Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.trials import Allocation, Trials, play, without_prices
from orchestrator.scenarios.workload import Workload, draw_trials
from orchestrator.simulation.algorithms import BASELINES, OPTIMUM, Algorithm, prepare, trial_seeds
from orchestrator.simulation.compare import figures_of
from orchestrator.study.orders import Orders

SLOW = (OPTIMUM, "genetic")
# A limit on nodes, unlike one on time, gives the same answer on every machine.
_OPTIMUM_NODES = 2000
_OPTIMUM_GAP = 1e-4

Timed = TimedWorkload | Scenario
Untimed = Workload | Orders | Trials
Columns = dict[str, list[float]]
"""For each measure, a number for each trial."""


class Measured(TypedDict):
    """A task's answer, which is kept as JSON: the markets' own figures, and each algorithm's."""

    market: Columns
    algorithms: dict[str, Columns]


def measure_batch(
    source: Untimed, seed: int, numbers: range, algorithms: Sequence[Algorithm]
) -> Measured:
    """The trials' bounds, and the quick algorithms on all of them at once."""
    trials = _trials(source, seed, numbers)
    seeds = trial_seeds(seed, numbers)
    bounds = [relax(*offline_trial(trials, n))[0] for n in range(len(trials))]
    return {
        "market": {"lp_bound": bounds, "alpha": Dpos(trials.terms).alpha.tolist()},
        "algorithms": {one.name: _run_algorithm(one, trials, seeds)[0] for one in algorithms},
    }


def measure_one(source: Untimed, seed: int, number: int, algorithm: Algorithm) -> Columns:
    """One algorithm on one trial, with the seconds that it took."""
    prepare(algorithm.name)
    alone = range(number, number + 1)
    figures, seconds = _run_algorithm(
        algorithm, _trials(source, seed, alone), trial_seeds(seed, alone)
    )
    return figures | {"seconds": [seconds]}


def measure_timed(
    source: Timed, seed: int, number: int, algorithms: Sequence[Algorithm]
) -> Measured:
    """One timed trial's bound, and each algorithm's figures by the exact rules of `simulate`."""
    if isinstance(source, TimedWorkload):
        source = timed_scenario(source, seed, number)
    scenario = source.in_order(Order.LISTED, seed)
    (trial_seed,) = trial_seeds(seed, range(number, number + 1))
    figures = {}
    for algorithm in algorithms:
        row = figures_of(scenario, algorithm, trial_seed, math.inf, known=[])
        columns = {key: [float(row[key])] for key in ("welfare", "revenue", "profit", "data_size")}
        columns["share_sold"] = [fmean(row["utilization"].values())]
        figures[algorithm.name] = columns
    gains, uses = offline(scenario)
    lp_bound, _ = relax(gains, uses)
    alpha = Dpos(terms_of(scenario.market)).alpha.tolist()
    return {"market": {"lp_bound": [lp_bound], "alpha": alpha}, "algorithms": figures}


def _trials(source: Untimed, seed: int, numbers: range) -> Trials:
    if isinstance(source, Trials):
        return source.take(list(numbers))
    if isinstance(source, Orders):
        return source.draw(seed, numbers)
    return draw_trials(source, seed, numbers)


def _run_algorithm(algorithm: Algorithm, trials: Trials, seeds: list[int]) -> tuple[Columns, float]:
    policy = algorithm.policy()
    proof = {}
    began = time.perf_counter()
    if policy:
        allocation = play(trials, policy)
    elif algorithm.name == OPTIMUM:
        best = solve(*offline_trial(trials, 0), nodes=_OPTIMUM_NODES, gap=_OPTIMUM_GAP)
        allocation = without_prices(trials, best.chosen[None])
        proof = {"stopped_early": [float(best.stopped_early)]}
    else:
        allocation = BASELINES[algorithm.name](trials, seeds, math.inf)
    seconds = time.perf_counter() - began
    return _figures(trials, allocation) | proof, seconds


def _figures(trials: Trials, allocation: Allocation) -> Columns:
    admitted = np.ascontiguousarray(allocation.admitted)
    costs = trials.costs * admitted
    paid = costs if allocation.payments is None else np.ascontiguousarray(allocation.payments)
    # What is left of a bill at cost is rounding, not profit.
    margins = np.where(np.isclose(paid, costs, 1e-12, 0), 0, paid - costs).sum(axis=1)
    surcharges = trials.surcharges(admitted)
    at_cost = allocation.payments is None
    figures = {
        "welfare": trials.welfare(admitted),
        "share_sold": (trials.demands.mean(axis=2) * admitted).sum(axis=1),
        "revenue": paid.sum(axis=1) + (surcharges if at_cost else 0),
        "profit": margins - (0 if at_cost else surcharges),
        "data_size": allocation.data_size,
    }
    return {name: values.tolist() for name, values in figures.items()}
