"""Means and quotients of means, with 95% confidence intervals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dpos.pricing import Array


class Estimate(NamedTuple):
    """From a single trial, the interval is the value itself."""

    mean: float
    low: float
    high: float
    trials: int

    def within(self, low: float, high: float) -> bool | None:
        """Whether the truth is in a range. None if the interval cannot tell."""
        if self.trials < 2:
            return None
        if self.high < low or self.low > high:
            return False
        return True if low <= self.low and self.high <= high else None


def combined(how: Callable[[Sequence[float]], float], parts: Sequence[Estimate]) -> Estimate:
    """The mean, least or greatest of some estimates, with the same of their intervals' ends."""
    means, lows, highs, trials = zip(*parts, strict=True)
    return Estimate(how(means), how(lows), how(highs), min(trials))


def mean_of(values: Array) -> Estimate:
    """Student's interval."""
    return _around(float(values.mean()), values)


def quotient_of(above: Array, below: Array) -> Estimate | None:
    """Mean over mean, on the trials that both have, by the delta method. None unless below > 0."""
    shared = min(len(above), len(below))
    above = above[:shared]
    below = below[:shared]
    if below.mean() <= 0:
        return None
    quotient = float(above.mean() / below.mean())
    return _around(quotient, (above - quotient * below) / below.mean())


def from_sums(statistic: Callable[[Array], float | None], trials: Array) -> Estimate | None:
    """A statistic of the trials' sums. Its interval is the jackknife's, which leaves out each."""
    sums = trials.sum(axis=0)
    centre = statistic(sums)
    if centre is None:
        return None
    without_one = [statistic(sums - trial) for trial in trials]
    if None in without_one:
        return Estimate(centre, centre, centre, 1)
    return _around(centre, (len(trials) - 1) * np.array(without_one))


def _around(centre: float, spread: Array) -> Estimate:
    n = len(spread)
    half = float(stdtrit(n - 1, 0.975) * spread.std(ddof=1) / np.sqrt(n)) if n > 1 else 0.0
    return Estimate(centre, centre - half, centre + half, n)
