"""The paper's price curve: flat at the floor, then exponential in the share sold."""

import numpy as np

from dpos.pricing.policy import Array, Policy, Terms


class Dpos(Policy):
    """The floor until a share w = 1/α_c is sold, then q + (L - q)·exp(y/w - 1)."""

    takes_tiers = False

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._margin = terms.floor - terms.cost
        spread = (terms.ceiling - terms.cost).sum(axis=1, keepdims=True)
        self._alphas: Array = 1 + np.log(spread / self._margin)

    @property
    def alpha(self) -> Array:
        """The paper's α of each market. It is no bound for several resources."""
        alpha: Array = self._alphas.max(axis=1)
        return alpha

    def prices(self, sold: Array) -> Array:
        return self.terms.cost + self._margin * np.exp(np.maximum(sold * self._alphas - 1, 0))

    def describe(self) -> str:
        return f"the paper's alpha is {self.alpha[0]:.4f}, which is not a guarantee"
