"""What it costs the MVNO to supply a resource: f in the paper. In a timed market, for one slot.

Each unit costs `cost`, but those beyond a tier's `above` cost what that tier says.
"""

from collections.abc import Iterable
from decimal import Decimal, localcontext
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from dpos.amounts import EXACT, Amounts, total
from dpos.market import Market

Number = TypeVar("Number", Decimal, NDArray[np.float64])
Number_co = TypeVar("Number_co", covariant=True)


class AnyTier(Protocol[Number_co]):
    """A market's tier in exact amounts, or a policy's in arrays."""

    @property
    def above(self) -> Number_co: ...

    @property
    def cost(self) -> Number_co: ...


def total_cost(sold: Number, cost: Number, tiers: Iterable[AnyTier[Number]]) -> Number:
    """The cost of all that is sold, f(y), in exact amounts or in arrays."""
    whole = cost * sold
    previous = cost
    for tier in tiers:
        beyond = (sold - tier.above) * (sold > tier.above)
        whole = whole + (tier.cost - previous) * beyond
        previous = tier.cost
    return whole


def cost_of(market: Market, sold: Amounts) -> Decimal:
    """The exact cost of so many units of each resource."""
    with localcontext(EXACT):
        return total(
            total_cost(units, resource.cost, resource.cost_tiers)
            for resource, units in zip(market.resources, sold, strict=True)
        )
