"""The paper's Heuristic: a genetic algorithm (pymoo), with Chu and Beasley's kind of repair."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.config import Config
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling

from dpos.pricing.policy import Array, Mask, Terms
from orchestrator.baselines.optimum import relax
from orchestrator.baselines.packing import offline_trial
from orchestrator.scenarios.trials import SLACK, Allocation, Trials, fits, surcharge, without_prices

_POPULATION = 60
_GENERATIONS = 40

# pymoo would print this hint on standard output.
Config.warnings["not_compiled"] = False


def genetic(trials: Trials, seeds: Sequence[int], deadline: float) -> Allocation:
    """Evolve an allocation for each trial."""
    chosen = np.array([_evolve(trials, n, seed, deadline) for n, seed in enumerate(seeds)])
    return without_prices(trials, chosen, stopped_early=time.monotonic() >= deadline)


def _evolve(trials: Trials, number: int, seed: int, deadline: float) -> Mask:
    gains, uses = offline_trial(trials, number)
    demands = uses.market.shares
    tiered = uses.tiers.terms if uses.tiers else None
    chosen = np.zeros(len(gains), dtype=bool)
    # Rank the tenants worth having by gain over what they use, at the LP's shadow prices.
    worth = np.flatnonzero((gains > 0) & fits(demands))
    if not worth.size:
        return chosen
    use = demands[worth] @ relax(gains, uses, deadline - time.monotonic())[1]
    ranked = worth[np.argsort(use / gains[worth], kind="stable")]
    gains = gains[ranked]
    demands = demands[ranked]

    class Knapsack(Problem):  # type: ignore[misc]
        def _evaluate(self, x: Mask, out: dict[str, Array], *_: Any, **__: Any) -> None:
            out["F"] = -(x * gains).sum(axis=1)
            if tiered:
                out["F"] += surcharge(tiered, x @ demands)

    class DropThenAdd(Repair):  # type: ignore[misc]
        def _do(self, _: Problem, x: Mask, **__: Any) -> Mask:
            return _repair(x.astype(bool), gains, demands, tiered)

    algorithm = GA(
        pop_size=_POPULATION,
        sampling=BinaryRandomSampling(),
        crossover=UniformCrossover(),
        mutation=BitflipMutation(prob=1.0, prob_var=min(0.5, 2 / len(ranked))),
        repair=DropThenAdd(),
        eliminate_duplicates=False,
    )
    problem = Knapsack(n_var=len(ranked), n_obj=1, xl=0, xu=1, vtype=bool)
    algorithm.setup(problem, termination=("n_gen", _GENERATIONS), seed=seed)
    algorithm.next()
    while algorithm.has_next() and time.monotonic() < deadline:
        algorithm.next()
    chosen[ranked] = algorithm.opt[0].X
    return chosen


def _repair(population: Mask, gains: Array, demands: Array, tiered: Terms | None) -> Mask:
    """Drop the worst tenants until the rest fit, then add the best that still do.

    With costs in tiers, a tenant must also gain as much as it adds in surcharges.
    """
    sold = (population[:, :, None] * demands).cumsum(axis=1)
    population &= fits(sold)
    if tiered:
        population &= gains >= np.diff(surcharge(tiered, sold), axis=1, prepend=0)
    room = 1 + SLACK - population @ demands
    for tenant, demand in enumerate(demands):
        added = ~population[:, tenant] & (room >= demand).all(axis=1)
        if tiered:
            before = surcharge(tiered, 1 - room)
            added &= gains[tenant] >= surcharge(tiered, 1 - room + demand) - before
        if added.any():
            population[added, tenant] = True
            room[added] -= demand
    return population
