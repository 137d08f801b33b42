"""A tenant's data flows. They never leave its process."""

from collections.abc import Callable
from typing import NamedTuple


class Flow(NamedTuple):
    """What one subscriber is promised, and how many subscribers are promised the same."""

    rate: float
    """The data rate (γ), in Mbit/s."""
    latency: float
    """The latency bound (τ), in ms."""
    qos: float
    """The QoS level (ϱ); 0 for a free user."""
    subscribers: float = 1


PerFlow = Callable[[Flow], float]
"""A tariff (σ) or a usage model (g): its answer is for one subscriber."""
