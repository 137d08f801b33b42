"""The baselines of a timed market."""

import numpy as np

from dpos.pricing import Array, Policy
from dpos.pricing.policy import Mask
from orchestrator.baselines.packing import offline
from orchestrator.scenarios.scenario import Scenario

_TRIES = 13
_ROUNDS = 3


def best_fixed_price(scenario: Scenario) -> type[Policy]:
    """One price for all time, chosen in hindsight: the cost plus a multiple of the floor's margin.

    Welfare is not smooth in that multiple, so this is the best on ever finer grids.
    """
    gains, uses = offline(scenario)
    trial = scenario.as_trial()
    lengths = [len(scenario.slots(tenant)) for tenant in scenario.tenants]
    sizes = trial.demands[0] @ (trial.terms.floor - trial.terms.cost)[0] * lengths
    limits = np.unique([0, *(gains[sizes > 0] / sizes[sizes > 0]).clip(0)])
    if uses.tiers:
        # Below a dear tier's cost, any sale may be a loss, so the best may be to sell nothing.
        limits = np.append(limits, 2 * limits[-1] + 1)
    # Between two tenants' limits, so that no rounding decides who buys.
    multiples = np.concatenate([[0], (limits[:-1] + limits[1:]) / 2])
    welfare: dict[int, float] = {}
    low = 0
    high = len(multiples) - 1
    for _ in range(_ROUNDS):
        for n in set(np.linspace(low, high, _TRIES).round().astype(int).tolist()) - welfare.keys():
            buyers = np.flatnonzero(gains >= multiples[n] * sizes)
            welfare[n] = uses.welfare(gains, uses.fill(buyers))
        best = max(sorted(welfare), key=welfare.__getitem__)
        step = (high - low) // (_TRIES - 1) + 1
        low = max(best - step, 0)
        high = min(best + step, len(multiples) - 1)

    class Fixed(Policy):
        def prices(self, sold: Array) -> Array:
            posted: Array = self.terms.cost + multiples[best] * (self.terms.floor - self.terms.cost)
            return posted

    return Fixed


def timed_random_slicing(scenario: Scenario, seed: int) -> Mask:
    """Admit each tenant with a chance of one half, if it fits and is worth at least its cost."""
    gains, uses = offline(scenario)
    heads = np.random.default_rng(seed).random(len(gains)) < 0.5
    return uses.fill(np.flatnonzero(heads & (gains >= 0)), gains)
