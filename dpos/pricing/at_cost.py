"""First come, first served, with no margin."""

from dpos.pricing.policy import Array, Policy


class AtCost(Policy):
    """The cost, whatever is sold."""

    def prices(self, sold: Array) -> Array:
        return self.terms.cost
