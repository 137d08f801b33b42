"""The paper's random workload, and variations of it. See docs/explanation/paper.md."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from dpos.files.document import Section, one_of
from dpos.pricing.policy import Array, CostTier, Terms
from orchestrator.scenarios.settings import LOAD, PAIR, CostTiers, Resources
from orchestrator.scenarios.trials import Trials

_TOP_LEVEL = 6
_FREE_SHARE = 0.4

Positive = Annotated[float, Field(gt=0, le=1e6)]
Share = Annotated[float, Field(ge=0, lt=1)]


class Workload(Section):
    """How markets are drawn. The defaults are the paper's."""

    tenants: int = Field(100, ge=1, le=100_000, description="How many tenants, N")
    resources: Resources = 3
    load: Positive = Field(1.0, description=LOAD)
    demand: Annotated[str, one_of("law of demand", ("normal", "lognormal"))] = Field(
        "normal", description="The law of demand: normal or lognormal"
    )
    cv: Positive = Field(0.5, description="The lognormal's coefficient of variation")
    zero_share: Share = Field(0.0, description="The chance that a demand is zero")
    pay: Annotated[tuple[Positive, Positive], PAIR] = Field(
        (2.0, 6.0), description="The range of pay levels"
    )
    cost: Annotated[tuple[Share, Share], PAIR] = Field(
        (1 / 6, 5 / 6), description="The range of cost / floor"
    )
    floor: Annotated[str, one_of("reading of the floor", ("bundle", "literal"))] = Field(
        "bundle", description="The reading of the paper's floor: bundle or literal"
    )
    forecast: Positive = Field(1.0, description="expected_tenants / N")
    cost_tiers: CostTiers = ()

    @property
    def expected_tenants(self) -> int:
        return max(1, round(self.tenants * self.forecast))

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        if self.pay[0] > self.pay[1] or self.cost[0] > self.cost[1]:
            raise ValueError("write pay and cost as [lowest, highest]")
        return self


@dataclass(frozen=True)
class Draw:
    """One market, with what the full form of its tenants needs."""

    subscribers: NDArray[np.int64]
    """For each tenant, how many subscribers it has at QoS levels 0 (free) to 6."""
    pay_levels: Array
    values: Array
    demands: Array
    cost: Array
    floor: Array
    ceiling: Array


def draw(workload: Workload, seed: int, trial: int = 0) -> Draw:
    """Draw one market. It depends on the seed and the trial's number alone."""
    rng = np.random.default_rng([seed, trial])
    subscribers = _subscribers(rng, workload.tenants)
    pay_levels = rng.uniform(*workload.pay, workload.tenants)
    values = pay_levels * (subscribers @ np.arange(_TOP_LEVEL + 1))
    demands = _demands(rng, workload)
    floor, ceiling = hindsight(values, demands, workload.floor)
    cost = floor * rng.uniform(*workload.cost, workload.resources)
    return Draw(subscribers, pay_levels, values, demands, cost, floor, ceiling)


def draw_trials(workload: Workload, seed: int, numbers: range) -> Trials:
    """Draw the trials with these numbers."""
    draws = [draw(workload, seed, trial) for trial in numbers]
    cost, floor, ceiling, values, demands = (
        np.array([getattr(one, part) for one in draws])
        for part in ("cost", "floor", "ceiling", "values", "demands")
    )
    tiers = tuple(
        CostTier(np.full_like(cost, share), cost + margins * (floor - cost))
        for share, margins in workload.cost_tiers
    )
    return Trials(Terms(cost, floor, ceiling, workload.expected_tenants, tiers), values, demands)


def hindsight(values: Array, demands: Array, reading: str = "bundle") -> tuple[Array, Array]:
    """The floor and ceiling of each resource, taken from the tenants as the paper does."""
    wanted = demands > 0
    density = values[:, None] / np.where(wanted, demands, 1)
    floor = np.full(demands.shape[1], (values / demands.sum(axis=1)).min())
    if reading == "literal":
        literal = density.min(axis=0, where=wanted, initial=np.inf)
        floor = np.where(wanted.any(axis=0), literal, floor)
    return floor, np.maximum(floor, density.max(axis=0, where=wanted, initial=0))


def _subscribers(rng: np.random.Generator, tenants: int) -> NDArray[np.int64]:
    total = np.maximum(rng.normal(1e6, 1e5, (tenants, 1)), 1e3)
    top = rng.integers(2, _TOP_LEVEL + 1, (tenants, 1))
    pyramid = np.maximum(top + 1 - np.arange(1, _TOP_LEVEL + 1), 0)
    paying = (1 - _FREE_SHARE) * pyramid / pyramid.sum(axis=1, keepdims=True)
    shares = np.hstack([np.full((tenants, 1), _FREE_SHARE), paying])
    counts: NDArray[np.int64] = np.rint(total * shares).astype(np.int64)
    return counts


def _demands(rng: np.random.Generator, workload: Workload) -> Array:
    tenants = workload.tenants
    shape = (tenants, workload.resources)
    mean = workload.load / tenants / (1 - workload.zero_share)
    if workload.demand == "normal":
        # With very few tenants the normal law reaches below zero.
        demands = np.maximum(rng.normal(mean, 1 / tenants**2, shape), mean / 100)
    else:
        variance = np.log1p(workload.cv**2)
        demands = rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), shape)
    if workload.zero_share:
        dice = rng.random(shape)
        # Every tenant keeps at least one demand.
        demands[(dice < workload.zero_share) & (dice < dice.max(axis=1, keepdims=True))] = 0
    return demands
