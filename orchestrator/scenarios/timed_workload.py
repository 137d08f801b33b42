"""Random streams of bookings. docs/how-to/timed-experiments.md describes them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dpos.errors import InputError, unknown
from dpos.files.document import Section
from dpos.pricing.policy import Array
from orchestrator.scenarios.settings import LOAD, CostTiers, Resources, checked

SLOTS_A_DAY = 96
LONGEST_BOOKING = 96
_MOST_EXPECTED = 90_000

Slots = NDArray[np.int64]


class TimedWorkload(Section):
    """How a stream is drawn. The defaults are those of `steady`."""

    slots: int = Field(720, ge=1, le=100_000, description="For how many slots tenants arrive")
    resources: Resources = 3
    load: float = Field(3.0, gt=0, le=1000, description=LOAD)
    size: float = Field(0.02, gt=0, le=1, description="The mean demand, as a share of capacity")
    duration: float = Field(12.0, ge=1, le=LONGEST_BOOKING, description="The mean length, in slots")
    swing: float = Field(
        0.0, ge=0, le=1, description="How far the load swings each day, as a share of its mean"
    )
    ahead: int = Field(
        0, ge=0, le=10_000, description="A booking starts up to so many slots after its arrival"
    )
    shift: float = Field(
        1.0, gt=0, le=1e6, description="What values are multiplied by in the middle third"
    )
    floor_error: float = Field(
        1.0, ge=1e-3, le=1e3, description="The market's floor, as a multiple of the true one"
    )
    cost_tiers: CostTiers = ()


WORKLOADS: dict[str, dict[str, float]] = {
    "steady": {},
    "light": {"load": 0.8},
    "daily": {"load": 2, "swing": 0.9},
    "ahead": {"ahead": 48},
    "shift": {"shift": 3},
    "small": {"size": 0.005},
    "large": {"size": 0.2, "slots": 2880},
}


def workload_named(name: str, **changes: object) -> TimedWorkload:
    """One of `WORKLOADS`, with the settings that are not None changed."""
    if name not in WORKLOADS:
        raise InputError(unknown("timed workload", name, WORKLOADS))
    given = {key: value for key, value in changes.items() if value is not None}
    return checked(TimedWorkload, {**WORKLOADS[name], **given})


class Stream(NamedTuple):
    """Bookings in order of arrival, at capacity 1. Times are in slots."""

    arrivals: Slots
    starts: Slots
    lengths: Slots
    demands: Array
    values: Array


def draw_stream(workload: TimedWorkload, seed: int, trial: int = 0) -> Stream:
    """Draw one stream. It depends on the seed and the trial's number alone."""
    rng = np.random.default_rng([seed, trial, 2])
    slots = np.arange(workload.slots)
    rate = workload.load / (workload.size * workload.duration)
    if rate * workload.slots > _MOST_EXPECTED:
        raise InputError(
            f"this workload has about {rate * workload.slots:,.0f} tenants, and the limit is "
            f"{_MOST_EXPECTED:,}; take fewer slots"
        )
    counts = rng.poisson(rate * (1 + workload.swing * np.sin(2 * np.pi * slots / SLOTS_A_DAY)))
    arrivals = np.repeat(slots, counts) if counts.any() else slots[:1]
    tenants = len(arrivals)
    variance = math.log1p(0.5**2)
    shape = tenants, workload.resources
    demands = rng.lognormal(math.log(workload.size) - variance / 2, math.sqrt(variance), shape)
    drawn = rng.lognormal(math.log(workload.duration) - 0.5, 1, tenants)
    lengths = np.clip(np.rint(drawn), 1, LONGEST_BOOKING).astype(np.int64)
    values = demands.sum(axis=1) * lengths * rng.lognormal(0, 0.5, tenants)
    values[3 * arrivals // workload.slots == 1] *= workload.shift
    starts = arrivals + rng.integers(0, workload.ahead + 1, tenants)
    return Stream(arrivals, starts, lengths, demands, values)
