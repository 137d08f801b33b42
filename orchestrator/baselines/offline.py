"""A scenario, to solve with hindsight: gains, and a limit for each resource and slot."""

import numpy as np

from dpos.pricing import Array
from orchestrator.baselines.packing import Uses
from orchestrator.scenarios.scenario import Scenario


def offline(scenario: Scenario) -> tuple[Array, Uses]:
    """Load peaks where a booking starts, so only those slots need a limit."""
    trial = scenario.as_trial()
    starts, stops = np.array([(s.start, s.stop) for s in map(scenario.slots, scenario.tenants)]).T
    peaks = np.unique(starts)
    gains = trial.values[0] - trial.costs[0] * (stops - starts)
    first, stop = np.searchsorted(peaks, np.array([starts, stops]))
    return gains, Uses(first, stop, trial.demands[0], len(peaks))
