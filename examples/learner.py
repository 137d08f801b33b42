"""A policy that learns, with a parameter. Name it as examples/learner.py:Learner:rate=0.1."""

import numpy as np

from dpos.pricing import Array, Policy, Terms, Turn


class Learner(Policy):
    """Raises a price after a sale, and lowers it as turns pass, to sell all by the last tenant."""

    needs_forecast = True

    rate = 0.05
    """How far a price moves in one turn. An attribute like this one is a parameter."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        # A multiple of the floor, unlike a price, keeps its meaning if the capacity changes.
        self.memory["markup"] = np.ones_like(terms.floor)

    def prices(self, sold: Array) -> Array:
        return np.maximum(self.memory["markup"] * self.terms.floor, self.terms.marginal_cost(sold))

    def learn(self, turn: Turn) -> None:
        # At 1, this turn sold just its part of the capacity.
        pace = turn.sale * (self.terms.expected_tenants or 1)
        markup = self.memory["markup"] * np.exp(self.rate * (pace - 1))
        self.memory["markup"] = np.clip(markup, 1, self.terms.ceiling / self.terms.floor)
