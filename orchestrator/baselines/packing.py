"""What tenants would use of each resource, over a run of slots. An untimed market has one slot."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpos.pricing.policy import Array, Mask
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.trials import SLACK

Places = NDArray[np.int64]


@dataclass(frozen=True)
class Uses:
    """Tenant n takes `shares[n, c]` of resource c, in the slots from `first[n]` up to `stop[n]`.

    A limit is one resource in one slot. Arrays of limits are flat, and go slot by slot.
    """

    first: Places
    stop: Places
    shares: Array
    slots: int

    @classmethod
    def of(cls, demands: "Array | Uses") -> "Uses":
        """From an array with a row for each tenant."""
        if isinstance(demands, Uses):
            return demands
        first = np.zeros(len(demands), dtype=np.int64)
        return cls(first, first + 1, demands, 1)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def resources(self) -> int:
        return int(self.shares.shape[1])

    @property
    def limits(self) -> int:
        return self.slots * self.resources

    def load(self, chosen: Mask) -> Array:
        """What these tenants take of each limit."""
        changes = np.zeros((self.slots + 1, self.resources))
        np.add.at(changes, self.first[chosen], self.shares[chosen])
        np.subtract.at(changes, self.stop[chosen], self.shares[chosen])
        return changes[:-1].cumsum(axis=0).ravel()

    def fit(self, chosen: Mask) -> bool:
        """Whether these tenants fit together."""
        return bool(self.load(chosen).max(initial=0) <= 1 + SLACK)

    def fit_alone(self) -> Mask:
        """Whether each tenant would fit in an empty market."""
        return np.asarray(self.shares.max(axis=1) <= 1 + SLACK)

    def bills(self, prices: Array) -> Array:
        """What each tenant would pay, at a price for each limit."""
        before = np.zeros((self.slots + 1, self.resources))
        before[1:] = prices.reshape(self.slots, self.resources).cumsum(axis=0)
        bills: Array = ((before[self.stop] - before[self.first]) * self.shares).sum(axis=1)
        return bills

    def take(self, kept: Mask) -> "Uses":
        """The uses of some tenants."""
        return Uses(self.first[kept], self.stop[kept], self.shares[kept], self.slots)

    def fill(self, order: Places) -> Mask:
        """Admit these tenants, in this order, wherever one still fits."""
        chosen = np.zeros(len(self), dtype=bool)
        room = np.full((self.resources, self.slots), 1 + SLACK / 2)
        for n in order.tolist():
            own = room[:, self.first[n] : self.stop[n]]
            wanted = self.shares[n, :, None]
            if (own >= wanted).all():
                own -= wanted
                chosen[n] = True
        return chosen


def offline(scenario: Scenario) -> tuple[Array, Uses]:
    """A scenario to solve with hindsight: each tenant's gain, and what it would use.

    Load peaks where a booking starts, so only those slots need a limit.
    """
    trial = scenario.as_trial()
    starts, stops = np.array([(s.start, s.stop) for s in map(scenario.slots, scenario.tenants)]).T
    peaks = np.unique(starts)
    gains = trial.values[0] - trial.costs[0] * (stops - starts)
    first, stop = np.searchsorted(peaks, np.array([starts, stops]))
    return gains, Uses(first, stop, trial.demands[0], len(peaks))
