"""The paper's Random Slicing (RS)."""

import math
from collections.abc import Sequence

import numpy as np

from orchestrator.scenarios.trials import Allocation, Trials, fits, surcharge, without_prices


def random_slicing(trials: Trials, seeds: Sequence[int], deadline: float = math.inf) -> Allocation:
    """Admit each tenant with a chance of one half, if it fits and is worth at least its cost."""
    tenants = trials.values.shape[1]
    admitted = np.array([np.random.default_rng(seed).random(tenants) < 0.5 for seed in seeds])
    gains = trials.gains
    admitted &= gains >= 0
    sold = np.zeros_like(trials.terms.cost)
    for n in range(tenants):
        after = sold + trials.demands[:, n]
        admitted[:, n] &= fits(after)
        if trials.terms.tiers:
            added = surcharge(trials.terms, after) - surcharge(trials.terms, sold)
            admitted[:, n] &= gains[:, n] >= added
        sold += trials.demands[:, n] * admitted[:, n, None]
    return without_prices(trials, admitted)
