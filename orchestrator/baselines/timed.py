"""The baselines of a timed market."""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from dpos.pricing import Array, Policy
from dpos.pricing.policy import Mask
from orchestrator.baselines.packing import offline
from orchestrator.scenarios.scenario import Scenario

_TRIES = 13
_ROUNDS = 3


def best_fixed_price(
    scenario: Scenario, simulated_welfare: Callable[[type[Policy]], Decimal]
) -> type[Policy]:
    """One price for all time, chosen in hindsight: the cost plus a multiple of the floor's margin.

    Welfare is not smooth in that multiple, so this is the best on ever finer grids. The first has
    the cost itself. In a prepaid market a price also decides whose credit lasts, so there each
    price is judged by `simulated_welfare`, which is slower.
    """
    gains, uses = offline(scenario)
    trial = scenario.as_trial()
    lengths = [len(scenario.slots(tenant)) for tenant in scenario.tenants]
    sizes = trial.demands[0] @ (trial.terms.floor - trial.terms.cost)[0] * lengths
    limits = np.unique([0, *(gains[sizes > 0] / sizes[sizes > 0]).clip(0)])
    if scenario.market.prepaid:
        limits = np.unique([*limits, *_credit_limits(scenario, sizes).clip(0, limits[-1])])
    if uses.tiers:
        # Below a dear tier's cost, any sale may be a loss, so the best may be to sell nothing.
        limits = np.append(limits, 2 * limits[-1] + 1)
    # Between two tenants' limits, so that no rounding decides who buys.
    multiples = np.concatenate([[0], (limits[:-1] + limits[1:]) / 2])

    def welfare_at(multiple: float) -> float:
        if scenario.market.prepaid:
            return float(simulated_welfare(_fixed_at(multiple)))
        buyers = np.flatnonzero(gains >= multiple * sizes)
        return uses.welfare(gains, uses.fill(buyers))

    welfare: dict[int, float] = {}
    low = 0
    high = len(multiples) - 1
    for _ in range(_ROUNDS):
        for n in set(np.linspace(low, high, _TRIES).round().astype(int).tolist()) - welfare.keys():
            welfare[n] = welfare_at(multiples[n])
        best = max(sorted(welfare), key=welfare.__getitem__)
        step = (high - low) // (_TRIES - 1) + 1
        low = max(best - step, 0)
        high = min(best + step, len(multiples) - 1)
    return _fixed_at(multiples[best])


def _credit_limits(scenario: Scenario, sizes: Array) -> Array:
    """The multiples at which a booking takes all its account's credit, alone or after the rest."""
    balance = float(scenario.market.opening_balance)
    costs_so_far: dict[str, float] = defaultdict(float)
    sizes_so_far: dict[str, float] = defaultdict(float)
    limits = []
    for tenant, size in zip(scenario.tenants, sizes, strict=True):
        cost = float(scenario.cost(tenant))
        costs_so_far[tenant.name] += cost
        sizes_so_far[tenant.name] += size
        if size > 0:
            limits.append((balance - cost) / size)
            limits.append((balance - costs_so_far[tenant.name]) / sizes_so_far[tenant.name])
    return np.array(limits, dtype=float)


def _fixed_at(multiple: float) -> type[Policy]:
    class Fixed(Policy):
        def prices(self, sold: Array) -> Array:
            posted: Array = self.terms.cost + multiple * (self.terms.floor - self.terms.cost)
            return posted

    return Fixed


def timed_random_slicing(scenario: Scenario, seed: int) -> Mask:
    """Admit each tenant with a chance of one half, if it fits and is worth at least its cost."""
    gains, uses = offline(scenario)
    heads = np.random.default_rng(seed).random(len(gains)) < 0.5
    return uses.fill(np.flatnonzero(heads & (gains >= 0)), gains)
