"""The curve of `guarded` where costs are in tiers.

docs/explanation/guarded.md derives it and proves its bound.

The price p starts at the cost, and rises with the share sold y as

    p' = γ·(p - base) / supply,    where base = f'(y) - t·(L - f'(y)).

`base` steps up where y enters a tier, and `supply` where p passes a tier's cost. Between those
steps both are constant, so the curve is a chain of exponential pieces.
"""

from typing import NamedTuple

import numpy as np

from dpos.pricing.policy import Array, Terms

_CANDIDATES = np.geomspace(0.02, 2, 25)
"""The values of t that are tried."""
_STEEPEST = 1e30
_ABOVE_THE_CEILING = 1 + 1e-6


class _Piece(NamedTuple):
    """From the share `start` on, p = base + (price - base)·exp(rate·(y - start))."""

    start: Array
    price: Array
    base: Array
    rate: Array


class TieredCurve:
    """Each resource has the least γ ≥ 1 that takes it to its ceiling, and each market one t."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        candidates = _CANDIDATES[:, None, None]
        gammas = _least_gamma(terms, candidates)
        best = ((1 + candidates) * gammas).max(axis=2).argmin(axis=0)
        self._t = _CANDIDATES[best][:, None]
        self._gamma = gammas[best, np.arange(len(best))]
        self._pieces, self._end = _trace(terms, self._t, self._gamma)

    def prices(self, sold: Array) -> Array:
        """The curve, and beyond its end a price that nobody within the ceiling pays."""
        terms = self._terms
        closed = np.maximum(terms.ceiling * _ABOVE_THE_CEILING, terms.marginal_cost(sold))
        return np.where(sold > self._end, closed, self._curve(sold))

    def bound(self, largest: float, window: int, longest: int) -> Array:
        """As `Guarded.bound`. It is infinite where demands are too large for the proof."""
        terms, unseen = self._terms, window * largest
        room = 1 - self._gamma * unseen / terms.supply(terms.cost)
        growth = _quotient(self._gamma, room).max(axis=1)

        longest_value = terms.cost + longest * (terms.ceiling - terms.cost)
        nearly_full = _best_profit(terms, self._curve(np.full_like(terms.cost, 1 - largest)))
        shortfall = _quotient(_best_profit(terms, longest_value), nearly_full).max(axis=1)

        # The last sales may run past the curve's end, into a tier that costs more than they pay.
        last_base = _base(terms, self._t, self._end + unseen)
        loss = unseen * np.maximum(last_base - self._curve(self._end - unseen), 0)
        lost = (loss / _best_profit(terms, terms.ceiling)).max(axis=1)
        return _quotient((1 + self._t[:, 0]) * shortfall, 1 / growth - lost)

    def _curve(self, sold: Array) -> Array:
        sold = np.clip(sold, 0, self._end)
        prices = self._terms.cost
        for piece in self._pieces:
            # Only the last piece that has started counts, so the others may not overflow.
            exponent = np.clip(piece.rate * (sold - piece.start), 0, 500)
            on_piece = piece.price + (piece.price - piece.base) * np.expm1(exponent)
            prices = np.where(sold >= piece.start, on_piece, prices)
        return prices


def _least_gamma(terms: Terms, t: Array) -> Array:
    """By bisection on ln γ, since a steeper curve is higher everywhere."""
    low = np.ones(np.broadcast_shapes(t.shape, terms.cost.shape))
    high = _STEEPEST * low
    for _ in range(40):
        gamma = np.sqrt(low * high)
        _, end = _trace(terms, t, gamma)
        low = np.where(end <= 1, low, gamma)
        high = np.where(end <= 1, gamma, high)
    return high


def _trace(terms: Terms, t: Array, gamma: Array) -> tuple[list[_Piece], Array]:
    """The pieces, and the share at which they reach the ceiling: infinite if they never do."""
    sold = np.zeros_like(gamma)
    price = terms.cost + sold
    pieces = []
    # Each piece but the last ends at a tier's border or at a tier's cost.
    for _ in range(2 * len(terms.tiers) + 1):
        base = _base(terms, t, sold)
        rate = gamma / terms.supply(price)
        pieces.append(_Piece(sold, price, base, rate))

        next_border, next_price = np.ones_like(sold), terms.ceiling
        for tier in reversed(terms.tiers):
            next_border = np.where(sold < tier.above, tier.above, next_border)
            next_price = np.where(price < tier.cost, np.minimum(tier.cost, next_price), next_price)
        # A price that is not above its base cannot rise, so it stays where it is.
        rises = price > base
        height = np.where(rises, price - base, np.inf)
        to_price = np.log1p((next_price - price) / height) / rate
        to_border = next_border - sold
        at_border = price + np.where(rises, height, 0) * np.expm1(
            rate * np.minimum(to_border, to_price)
        )
        price_first = rises & (to_price <= to_border)
        price = np.where(price_first, next_price, at_border)
        sold = np.where(price_first, sold + to_price, np.where(rises, next_border, sold))
    return pieces, np.where(price >= terms.ceiling, sold, np.inf)


def _base(terms: Terms, t: Array, sold: Array) -> Array:
    cost = terms.marginal_cost(sold)
    return cost - t * (terms.floor - cost)


def _best_profit(terms: Terms, prices: Array) -> Array:
    """The most that selling at these prices can earn: the conjugate f*(p)."""
    supply = terms.supply(prices)
    return prices * supply - terms.total_cost(supply)


def _quotient(above: Array, below: Array) -> Array:
    """Infinite where the divisor is not positive."""
    quotient: Array = np.divide(above, below, out=np.full_like(below, np.inf), where=below > 0)
    return quotient
