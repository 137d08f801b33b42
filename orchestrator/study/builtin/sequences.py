"""Hard sequences of arrivals, and a seeded search for harder ones.

Every tenant here is small and respects the bundle floor and the ceiling, so each sequence is one
that the paper's α and the bound of `guarded` claim to cover.
"""

from dataclasses import dataclass

import numpy as np

from dpos.pricing.policy import Array, CostTier, Terms
from orchestrator.baselines.optimum import relax
from orchestrator.baselines.packing import offline_trial
from orchestrator.scenarios.trials import Trials, play
from orchestrator.simulation.algorithms import Algorithm

RESOURCES = 3
_FILL = 1000
"""This many tenants fill a resource, in the sequences that are written out."""
_PHASES = 6
_PHASE_LENGTH = 200
_LARGEST = 0.005
_GENERATIONS = 40


@dataclass(frozen=True)
class UniformMarket:
    """A market whose resources all have one cost, floor and ceiling."""

    cost: float
    floor: float
    ceiling: float
    tiers: tuple[tuple[float, float], ...] = ()
    """Each as the share above which it starts, and its cost."""

    def trials(self, demands: Array, heights: Array) -> Trials:
        """Tenants valued from the least allowed (height 0) to the most (1), on a log scale."""
        least = self.floor * demands.sum(axis=2)
        most = self.ceiling * demands.min(axis=2, where=demands > 0, initial=np.inf)
        ones = np.ones((len(demands), RESOURCES))
        tiers = tuple(CostTier(above * ones, cost * ones) for above, cost in self.tiers)
        terms = Terms(
            self.cost * ones, self.floor * ones, self.ceiling * ones, demands.shape[1], tiers
        )
        values = least * (most / least) ** heights
        return Trials(terms, values, demands)


def written_out(market: UniformMarket) -> dict[str, Trials]:
    """The sequences that are known to be hard."""
    one = np.tile([1 / _FILL, 0, 0], (1, 4 * _FILL, 1))
    rising = np.linspace(0, 1, 4 * _FILL)[None]
    then_all = np.concatenate([one[:, :_FILL], np.full((1, _FILL, RESOURCES), 1 / _FILL)], axis=1)
    return {
        "rising values": market.trials(one, rising),
        "falling values": market.trials(one, 1 - rising),
        "one resource first": market.trials(then_all, np.zeros((1, 2 * _FILL))),
    }


def from_genes(market: UniformMarket, genes: Array) -> Trials:
    """Phases of equal tenants. Each phase's genes: its height, its size, and what it wants."""
    wants = genes[:, :, 2:]
    wanted = (wants > 0.5) | (wants == wants.max(axis=2, keepdims=True))
    demands = wanted * _LARGEST * np.maximum(genes[:, :, 1:2], 0.02)
    return market.trials(demands.repeat(_PHASE_LENGTH, 1), genes[:, :, 0].repeat(_PHASE_LENGTH, 1))


def search(
    market: UniformMarket, target: Algorithm, seed: int, population: int
) -> list[list[float]]:
    """The genes of the worst sequence found for a policy, by mutating the worst so far."""
    policy = target.policy()
    assert policy
    rng = np.random.default_rng(seed)
    # Worst cases lie at the edges of what is allowed, so half of the genes start there.
    genes = np.clip(rng.uniform(-0.5, 1.5, (population, _PHASES, 2 + RESOURCES)), 0, 1)
    for _ in range(_GENERATIONS):
        trials = from_genes(market, genes)
        welfare = trials.welfare(play(trials, policy).admitted)
        # A phase's tenants are alike, so the LP can take each phase as one tenant. The LP leaves
        # out what cannot fit, so this needs _PHASE_LENGTH * _LARGEST to be at most 1.
        merged = _merged(trials)
        bounds = [relax(*offline_trial(merged, n))[0] for n in range(len(trials))]
        worst = genes[np.argsort(welfare / bounds, kind="stable")[: max(1, population // 6)]]
        children = worst[rng.integers(len(worst), size=population - len(worst))]
        changes = rng.normal(0, 0.6, children.shape) * (rng.random(children.shape) < 0.2)
        genes = np.concatenate([worst, np.clip(children + changes, 0, 1)])
    found: list[list[float]] = genes[0].tolist()
    return found


def _merged(trials: Trials) -> Trials:
    first = slice(None, None, _PHASE_LENGTH)
    values = trials.values[:, first] * _PHASE_LENGTH
    return Trials(trials.terms, values, trials.demands[:, first] * _PHASE_LENGTH)
