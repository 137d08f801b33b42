"""First come, first served, with no margin."""

from dpos.pricing.policy import Array, Policy


class AtCost(Policy):
    """The cost of the next unit."""

    def prices(self, sold: Array) -> Array:
        return self.terms.marginal_cost(sold)
