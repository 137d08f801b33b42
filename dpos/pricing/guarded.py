"""A price curve with a worst-case ratio for any number of resources.

docs/explanation/guarded.md has the proof.
"""

import numpy as np

from dpos.pricing.policy import Array, Policy, Terms
from dpos.pricing.tiered_curve import TieredCurve


class Guarded(Policy):
    """A curve from the cost when nothing is sold to the ceiling when all is."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._curve = TieredCurve(terms) if terms.tiers else _LinearCurve(terms)

    def prices(self, sold: Array) -> Array:
        return self._curve.prices(sold)

    def bound(self, largest: float = 0.0, window: int = 1, longest: int = 1) -> Array:
        """Each market's bound on optimum / welfare.

        No demand may be above the share `largest`, and no booking hold more than `longest` slots.
        """
        return self._curve.bound(largest, window, longest)

    def describe(self, window: int = 1, *, timed: bool = False) -> str:
        rest = "no slice ends"
        if timed and self.terms.tiers:
            rest = "no slice ends early; that is for bookings of one slot"
        elif timed:
            rest = "no slice ends early; multiply by the most slots that a booking holds"
        small, medium, large = (self.bound(share, window)[0] for share in (0, 0.01, 0.1))
        return (
            f"optimum / welfare is at most {small:.4f} for small demands, "
            f"{_in_words(medium)} for demands up to 1% of capacity and "
            f"{_in_words(large)} up to 10%, if values respect the floors and ceilings and {rest}"
        )


def _in_words(bound: float) -> str:
    return f"{bound:.4f}" if np.isfinite(bound) else "without a bound"


class _LinearCurve:
    """q + a·(exp(γ·y) - 1), with a = t·(L - q): the curve where costs have no tiers."""

    def __init__(self, terms: Terms) -> None:
        self._cost = terms.cost
        margin = terms.floor - terms.cost
        spread = (terms.ceiling - terms.cost) / margin
        self._t = _best_t(spread.max(axis=1, keepdims=True))
        self._scale = self._t * margin
        self._gamma: Array = np.log1p(spread / self._t)

    def prices(self, sold: Array) -> Array:
        return self._cost + self._scale * np.expm1(self._gamma * sold)

    def bound(self, largest: float, window: int, longest: int) -> Array:
        gamma = self._gamma
        growth = np.expm1(gamma * largest) / largest if largest else gamma
        growth = growth * np.exp(gamma * min((window - 1) * largest, 1))
        shortfall = np.expm1(gamma) / np.expm1(gamma * (1 - largest))
        bound: Array = (1 + self._t[:, 0]) * growth.max(axis=1) * shortfall.max(axis=1)
        return longest * bound


def _best_t(spread: Array) -> Array:
    """Minimise (1 + t)·γ, with γ = ln(1 + spread/t), by bisection on its slope.

    The search stops at γ = 1, because the proof needs γ ≥ 1.
    """
    low, high = np.zeros_like(spread), np.minimum(spread / (np.e - 1), 2.0)
    for _ in range(60):
        t = (low + high) / 2
        rising = np.log1p(spread / t) > (1 + t) * spread / (t * (t + spread))
        low, high = np.where(rising, low, t), np.where(rising, t, high)
    return high
