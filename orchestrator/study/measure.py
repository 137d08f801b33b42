"""A worker's jobs: some algorithms on one chunk of trials, with a figure for each trial."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpos.errors import InputError
from dpos.market import Market
from dpos.pricing.dpos import Dpos
from orchestrator.baselines.optimum import relax, solve
from orchestrator.scenarios.trials import Allocation, Trials, play, without_prices
from orchestrator.scenarios.workload import Workload, draw_trials
from orchestrator.simulation.algorithms import BASELINES, OPTIMUM, Algorithm, prepare, trial_seeds

SLOW = (OPTIMUM, "genetic")
# A limit on nodes, unlike one on time, gives the same answer on every machine.
_OPTIMUM_NODES = 2000
_OPTIMUM_GAP = 1e-4

Columns = dict[str, list[float]]


def measure_batch(
    source: Workload | Trials, seed: int, numbers: range, algorithms: Sequence[Algorithm]
) -> dict[str, Any]:
    """The trials' bounds, and the quick algorithms on all of them at once."""
    trials = _trials(source, seed, numbers)
    seeds = trial_seeds(seed, numbers)
    bounds = [relax(*trial)[0] for trial in zip(trials.gains, trials.demands, strict=True)]
    return {
        "market": {"lp_bound": bounds, "alpha": Dpos(trials.terms).alpha.tolist()},
        "algorithms": {one.name: _timed(one, trials, seeds)[0] for one in algorithms},
    }


def measure_one(source: Workload | Trials, seed: int, number: int, algorithm: Algorithm) -> Columns:
    """One algorithm on one trial, with the seconds that it took."""
    prepare(algorithm.name)
    alone = range(number, number + 1)
    figures, seconds = _timed(algorithm, _trials(source, seed, alone), trial_seeds(seed, alone))
    return figures | {"seconds": [seconds]}


def _trials(source: Workload | Trials, seed: int, numbers: range) -> Trials:
    if isinstance(source, Trials):
        return source.take(list(numbers))
    return draw_trials(source, seed, numbers)


def _timed(algorithm: Algorithm, trials: Trials, seeds: list[int]) -> tuple[Columns, float]:
    reason = algorithm.why_unfit(Market((), expected_tenants=trials.terms.expected_tenants))
    if reason:
        raise InputError(reason)
    policy, proof = algorithm.policy(), {}
    began = time.perf_counter()
    if policy:
        with algorithm.blamed():
            allocation = play(trials, policy)
    elif algorithm.name == OPTIMUM:
        best = solve(trials.gains[0], trials.demands[0], nodes=_OPTIMUM_NODES, gap=_OPTIMUM_GAP)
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
    figures = {
        "welfare": (trials.gains * admitted).sum(axis=1),
        "share_sold": (trials.demands.mean(axis=2) * admitted).sum(axis=1),
        "revenue": paid.sum(axis=1),
        # What is left of a bill at cost is rounding, not profit.
        "profit": np.where(np.isclose(paid, costs, 1e-12, 0), 0, paid - costs).sum(axis=1),
        "data_size": allocation.data_size,
    }
    return {name: values.tolist() for name, values in figures.items()}
