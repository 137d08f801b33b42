"""The paper's Myopic Slicing (MS) baseline."""

from dpos.pricing.policy import Array, Policy


class Myopic(Policy):
    """(L + U)/C times the share sold. It starts at zero, so its first sales are below cost."""

    takes_tiers = False

    def prices(self, sold: Array) -> Array:
        resources: int = sold.shape[1]
        return (self.terms.floor + self.terms.ceiling) / resources * sold
