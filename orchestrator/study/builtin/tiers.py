"""The study `tiers`: what each policy reaches where costs rise in tiers."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from dpos.pricing.guarded import Guarded
from orchestrator.scenarios.generate import timed_scenario
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload, workload_named
from orchestrator.scenarios.trials import Trials
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.simulation.simulate import simulate
from orchestrator.study.builtin.sequences import UniformMarket, from_genes, search, written_out
from orchestrator.study.estimate import quotient_of
from orchestrator.study.plan import Point, Sweep, named
from orchestrator.study.runner import Runner, Task
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

_TIERS = {
    "gentle": ((0.5, 2), (0.8, 6)),
    "steep": ((0.4, 6), (0.7, 15)),
    "very steep": ((0.5, 20), (0.8, 70)),
}
_HARD_MARKETS = {
    "within the ceiling": UniformMarket(0.5, 1, 30, tiers=((0.5, 2), (0.75, 10))),
    "beyond the ceiling": UniformMarket(0, 1, 3, tiers=((0.4, 0.8), (0.7, 5))),
}
_TRIALS = 100
_TIMED_TRIALS = 2
_MOST_CANDIDATES = 48
_SHARES_THAT_CAN_PAY = np.geomspace(0.9, 0.1, 14)
"""The single costs that are tried are 0, and those that these shares of the tenants can pay."""


def tiers_study(runner: Runner, seed: int, trials: int | None) -> Study:
    """The searches and the timed markets run first, since the sweeps cannot hold them."""
    trials = trials or _TRIALS
    policies = named("at-cost", "guarded", "adaptive")
    workloads = [
        Point(name, Workload(tenants=500, load=load, demand="lognormal", cost_tiers=tiers), load)
        for load in (1, 3)
        for name, tiers in _TIERS.items()
    ]
    sequences = _hard_sequences(runner, seed, min(trials, _MOST_CANDIDATES))
    sweeps = [
        Sweep("workloads", "By tiers and load", "", workloads, policies, ["ratio"]),
        Sweep("hard", "Hard sequences", "", sequences, named("guarded"), ["ratio"]),
    ]
    paced = _paced_table(runner, seed, _TIMED_TRIALS)
    return Study(
        "Costs in tiers",
        sweeps,
        trials,
        slow_trials=0,
        conclude=lambda samples: [_welfare_table(samples), paced, _hard_table(samples)],
    )


def measure_paced(workload: TimedWorkload, seed: int, trial: int) -> dict[str, list[float]]:
    """For each set of tiers: the true welfare of `paced`, then of `paced` told each single cost."""
    plain = timed_scenario(workload, seed, trial)
    per_unit = [one.value / sum(one.demand) / len(plain.slots(one)) for one in plain.tenants]
    costs = np.quantile(np.array(per_unit, dtype=float), 1 - _SHARES_THAT_CAN_PAY)
    # What a policy does when it is told one cost does not depend on the true ones.
    told = [_admitted(_with_cost(plain, Decimal(f"{cost:.6g}"))) for cost in (0, *costs)]
    welfare = {}
    for name, tiers in _TIERS.items():
        tiered = timed_scenario(workload.model_copy(update={"cost_tiers": tiers}), seed, trial)
        welfare[name] = [float(tiered.welfare(some)) for some in (_admitted(tiered), *told)]
    return welfare


def _with_cost(scenario: Scenario, cost: Decimal) -> Scenario:
    """A market that had no cost, with the same margins over this one."""
    resources = tuple(
        replace(one, cost=cost, floor=cost + one.floor, ceiling=cost + one.ceiling)
        for one in scenario.market.resources
    )
    return replace(scenario, market=replace(scenario.market, resources=resources))


def _admitted(scenario: Scenario) -> list[Arrival]:
    return [turn.tenant for turn in simulate(scenario) if turn.admitted]


def _hard_sequences(runner: Runner, seed: int, population: int) -> list[Point]:
    searches = {
        name: Task(search, market, Algorithm("guarded"), seed, population)
        for name, market in _HARD_MARKETS.items()
    }
    found = runner.run("searches", list(searches.values()))
    points = []
    for name, market in _HARD_MARKETS.items():
        worst = from_genes(market, np.array([found[searches[name].key]]))
        for label, trials in (written_out(market) | {"the search": worst}).items():
            points.append(Point(label, trials, name))
    return points


def _paced_table(runner: Runner, seed: int, trials: int) -> Table:
    tasks = {
        name: [Task(measure_paced, workload_named(name), seed, trial) for trial in range(trials)]
        for name in ("steady", "daily")
    }
    answers = runner.run("timed markets", [task for some in tasks.values() for task in some])
    rows = []
    for workload, some in tasks.items():
        for name in _TIERS:
            welfare = np.array([answers[task.key][name] for task in some])
            best = welfare[:, 1:].max(axis=1)
            rows.append(
                {
                    "workload": workload,
                    "tiers": name,
                    "told the tiers": quotient_of(welfare[:, 0], best),
                    "told the first cost": quotient_of(welfare[:, 1], best),
                }
            )
    note = (
        "Welfare, as a share of that of paced when told the best single cost, chosen for each "
        f"market in hindsight: higher is better. Trials: {trials}."
    )
    return Table("paced", "paced in timed markets", note, rows)


def _welfare_table(samples: Samples) -> Table:
    rows = []
    for point, sample in samples.along("workloads"):
        bound = np.array(sample.market["lp_bound"])
        row: dict[str, Any] = {"load": point.group, "tiers": point.x}
        for name in sample.algorithms:
            row[name] = quotient_of(sample.values(name, "welfare"), bound)
        rows.append(row)
    note = "Mean welfare, as a share of the mean LP bound: higher is better."
    return Table("welfare", "Welfare with 500 tenants", note, rows)


def _hard_table(samples: Samples) -> Table:
    rows = []
    for point, sample in samples.along("hard"):
        assert isinstance(point.source, Trials)
        bound = Guarded(point.source.terms).bound(point.source.demands.max())
        row: dict[str, Any] = {"tiers": point.group, "sequence": point.x}
        row["guarded's bound"] = float(bound[0])
        for name in sample.algorithms:
            ratio = sample.estimate(name, "ratio")
            row[name] = ratio and ratio.mean
        rows.append(row)
    note = "The ratio, LP bound / welfare, where 1 is the best. A dash means no welfare, or a loss."
    return Table("hard", "guarded beside its bound", note, rows)
