"""The tariffs (σ) and the usage model (g) that a tenant's file can name.

Each works on whole columns of flows, which is what makes a million rows quick. NumPy is imported
only then, because a tenant in the short form should not wait for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dpos.errors import InputError

if TYPE_CHECKING:
    from dpos.pricing import Array


class Formula(ABC):
    """A tariff or a usage model that takes all flows at once."""

    @abstractmethod
    def each(self, rate: "Array", latency: "Array", qos: "Array") -> "Array":
        """The answer for one subscriber of each flow."""


@dataclass(frozen=True)
class Identity(Formula):
    """A flow pays its data rate, times a price for each Mbit/s."""

    price: float = 1.0

    def each(self, rate: "Array", latency: "Array", qos: "Array") -> "Array":
        return self.price * rate


@dataclass(frozen=True)
class ByQos(Formula):
    """A price for each QoS level. Level 0 needs none, since it adds nothing to the value."""

    prices: Mapping[float, float]

    def each(self, rate: "Array", latency: "Array", qos: "Array") -> "Array":
        import numpy as np

        levels, prices = np.array(sorted({0: 0.0, **self.prices}.items()), dtype=float).T
        found = np.minimum(np.searchsorted(levels, qos), len(levels) - 1)
        unpriced = qos[levels[found] != qos]
        if unpriced.size:
            raise InputError(f"the tariff has no price for QoS level {unpriced[0]:g}; add one")
        each: Array = prices[found]
        return each


@dataclass(frozen=True)
class ByRateTier(Formula):
    """A price for each tier of data rate, keyed by the highest rate in the tier."""

    prices: Mapping[float, float]

    def each(self, rate: "Array", latency: "Array", qos: "Array") -> "Array":
        import numpy as np

        if rate.max() > max(self.prices, default=-1):
            raise InputError(f"the tariff has no tier for {rate.max():g} Mbit/s; add one")
        tops, prices = np.array(sorted(self.prices.items()), dtype=float).T
        each: Array = prices[np.searchsorted(tops, rate)]
        return each


@dataclass(frozen=True)
class Usage(Formula):
    """A flow uses per_flow + per_mbps·γ + per_urgency·γ/τ + per_qos·ϱ units of a resource."""

    per_flow: float = 0.0
    per_mbps: float = 0.0
    per_urgency: float = 0.0
    per_qos: float = 0.0

    def each(self, rate: "Array", latency: "Array", qos: "Array") -> "Array":
        per_rate = self.per_mbps + self.per_urgency / latency if self.per_urgency else self.per_mbps
        units = rate * per_rate
        units += self.per_flow
        if self.per_qos:
            units += self.per_qos * qos
        return units
