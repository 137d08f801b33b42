"""A pricing policy of your own. Name it as examples/quadratic.py:Quadratic."""

from dpos.pricing import Array, Policy


class Quadratic(Policy):
    """From the cost when nothing is sold to the ceiling when all is, along a parabola."""

    def prices(self, sold: Array) -> Array:
        return self.terms.cost + (self.terms.ceiling - self.terms.cost) * sold**2
