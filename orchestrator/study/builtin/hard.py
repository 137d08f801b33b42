"""The study `hard`: each policy on sequences made to hurt it, beside the bounds claimed for it."""

from collections.abc import Sequence

import numpy as np

from dpos.pricing import UNTIMED
from dpos.pricing.guarded import Guarded
from orchestrator.scenarios.trials import Trials
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.study.builtin.sequences import UniformMarket, from_genes, search, written_out
from orchestrator.study.plan import Point, Sweep, named
from orchestrator.study.runner import Runner, Task
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

_MARKETS = {"narrow": UniformMarket(cost=0, floor=1, ceiling=3), "wide": UniformMarket(0.5, 1, 30)}
_POPULATION = 48


def hard_study(
    runner: Runner, seed: int, population: int | None, own: Sequence[Algorithm]
) -> Study:
    """Search first, since what it finds becomes points of the study."""
    population = population or _POPULATION
    searches = {
        (name, target.name): Task(search, market, target, seed, population)
        for name, market in _MARKETS.items()
        for target in (*named("dpos", "guarded", "adaptive"), *own)
    }
    found = runner.run("searches", list(searches.values()))
    sweeps = []
    for name, market in _MARKETS.items():
        sequences = written_out(market) | {
            f"search against {target}": from_genes(market, np.array([found[task.key]]))
            for (place, target), task in searches.items()
            if place == name
        }
        title = (
            f"The {name} market: cost {market.cost}, floor {market.floor}, ceiling {market.ceiling}"
        )
        points = [Point(label, trials) for label, trials in sequences.items()]
        sweeps.append(Sweep(name, title, "", points, named(*UNTIMED), ["ratio"]))
    note = f"Each row is one sequence. The search tries {population} candidates at a time."
    return Study("Hard sequences", sweeps, population, 0, _conclude, [note])


def _conclude(samples: Samples) -> list[Table]:
    rows = []
    for name in samples.sweeps:
        for point, sample in samples.along(name):
            assert isinstance(point.source, Trials)
            ratios = {one: sample.estimate(one, "ratio") for one in sample.algorithms}
            bound = Guarded(point.source.terms).bound(point.source.demands.max())
            rows.append(
                {
                    "sequence": f"{name}: {point.x}",
                    "the paper's α": sample.market["alpha"][0],
                    "guarded's bound": float(bound[0]),
                    **{one: ratio and ratio.mean for one, ratio in ratios.items()},
                }
            )
    note = "The ratio, LP bound / welfare, on three resources. A dash means no welfare, or a loss."
    return [Table("hard", "Ratios beside their bounds", note, rows)]
