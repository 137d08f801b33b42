"""A market made from a trace, which gives demands and times but no values and no capacity."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dpos.amounts import to_text
from dpos.errors import InputError, unknown
from dpos.files.document import Amount, Section, WholeSeconds
from dpos.market import MAX_HORIZON_SLOTS, Market
from dpos.names import fold
from dpos.periods import slots_of
from dpos.pricing.policy import Array
from orchestrator.scenarios.generate import hindsight_resources, six_digits, untimed_policy
from orchestrator.scenarios.scenario import Arrival, Scenario, in_time
from orchestrator.scenarios.settings import LOAD, CostTiers
from orchestrator.scenarios.trace_files import Request, Trace, read_trace

_NOISE = 0.5
"""σ of the lognormal factor in each value, as in the timed workloads."""


def _by_resource(given: object) -> object:
    if isinstance(given, dict):
        return {name: str(units) for name, units in given.items()}
    pairs = [part.split("=") for part in str(given).split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("name each resource, as processors=128 or cpu=400,gpu=32")
    return dict(pairs)


class TraceSettings(Section):
    """How a trace becomes a market."""

    rows: int | None = Field(None, ge=1, le=10**12, description="Read only so many rows")
    skip: int = Field(0, ge=0, le=10**12, description="Pass over so many rows first")
    slot_seconds: WholeSeconds = Field(300, ge=1, le=10**8, description="A slot's length, as 5m")
    cut_seconds: WholeSeconds = Field(
        86_400, ge=1, description="Cut longer requests to this, as 8h"
    )
    speedup: float = Field(1, ge=1e-3, le=1e6, description="Arrivals come so many times as fast")
    load: float = Field(3, ge=1e-3, le=1000, description=LOAD)
    capacity: Annotated[dict[str, Amount], BeforeValidator(_by_resource)] = Field(
        {}, description="In place of what the load gives, as cpu=400,gpu=32"
    )
    untimed: bool = Field(False, description="Keep the order of arrival, and drop the times")
    cost_tiers: CostTiers = ()

    @model_validator(mode="after")
    def _makes_a_market(self) -> Self:
        for key in ("slot_seconds", "cut_seconds", "speedup"):
            if self.untimed and key in self.model_fields_set:
                raise ValueError(f"{key} has no effect with untimed, which drops times; omit one")
        if self.cut_seconds > (MAX_HORIZON_SLOTS - 1) * self.slot_seconds:
            raise ValueError(
                f"a booking must be shorter than {MAX_HORIZON_SLOTS:,} slots; "
                "lower cut_seconds, or raise slot_seconds"
            )
        if not all(self.capacity.values()):
            raise ValueError("capacity: must be above 0")
        return self


@dataclass(frozen=True)
class Conversion:
    """What became of a trace's rows."""

    rows: int
    left_out: dict[str, int]
    """How many rows, for each reason."""
    cut: int
    capacity: dict[str, Decimal]
    load: dict[str, float]

    def __str__(self) -> str:
        capacities = (
            f"{name} {to_text(units)} (load {self.load[name]:.2f})"
            for name, units in self.capacity.items()
        )
        lines = [f"Read {self.rows:,} rows, and left out {sum(self.left_out.values()):,}."]
        lines += [f"  {count:,} {reason}" for reason, count in self.left_out.items()]
        if self.cut:
            lines.append(f"Cut {self.cut:,} requests that ran longer, or outlasted the trace.")
        lines.append(f"Capacity: {', '.join(capacities)}. Values are synthetic.")
        return "\n".join(lines)


def trace_scenario(path: Path, settings: TraceSettings, seed: int) -> tuple[Scenario, Conversion]:
    """A trace's requests as a market with no cost. It depends only on the rows that are read."""
    trace = read_trace(path, settings.skip, settings.rows)
    if not trace.requests:
        reasons = "".join(f"; {count:,} {reason}" for reason, count in trace.left_out.items())
        raise InputError(f"{path}: the {trace.rows:,} rows that were read hold no request{reasons}")
    trace = _without_unused_resources(trace)
    requests = sorted(trace.requests, key=lambda request: request.arrival)
    try:
        market, tenants = (
            _untimed(requests, settings) if settings.untimed else _timed(requests, settings)
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None

    slots = [slots_of(market, tenant.period) for tenant in tenants]
    lengths = np.array([len(held) for held in slots])
    demands = np.array([tenant.demand for tenant in tenants], dtype=float)
    mean_demand = lengths @ demands / max(held.stop for held in slots)
    capacity = _capacity(trace, settings, mean_demand, demands.max(axis=0))
    units = np.array(list(capacity.values()), dtype=float)

    sizes = (demands / demands.mean(axis=0)).sum(axis=1)
    values = sizes * lengths * np.random.default_rng([seed, 4]).lognormal(0, _NOISE, len(tenants))
    tenants = [
        replace(tenant, value=six_digits(value))
        for tenant, value in zip(tenants, values, strict=True)
    ]
    resources = tuple(
        replace(resource, unit=trace.units[resource.name])
        for resource in hindsight_resources(tenants, lengths, capacity, settings.cost_tiers)
    )
    too_long = [one for one in requests if (one.duration or math.inf) > settings.cut_seconds]
    conversion = Conversion(
        rows=trace.rows,
        left_out=dict(trace.left_out.most_common()),
        cut=0 if settings.untimed else len(too_long),
        capacity=capacity,
        load=dict(zip(capacity, (mean_demand / units).tolist(), strict=True)),
    )
    return Scenario(replace(market, resources=resources), tuple(tenants)), conversion


def _without_unused_resources(trace: Trace) -> Trace:
    demands = [request.demand for request in trace.requests]
    used = [any(column) for column in zip(*demands, strict=True)]
    requests = [
        request._replace(demand=tuple(compress(request.demand, used))) for request in trace.requests
    ]
    return Trace(dict(compress(trace.units.items(), used)), requests, trace.left_out)


def _untimed(requests: list[Request], settings: TraceSettings) -> tuple[Market, list[Arrival]]:
    """The market with no resources yet, and its tenants with no values."""
    if len({request.name for request in requests}) < len(requests):
        raise ValueError("two rows have one name, which only a timed market allows")
    tenants = [Arrival(request.name, Decimal(0), request.demand) for request in requests]
    return Market((), untimed_policy(settings.cost_tiers), len(tenants)), tenants


def _timed(requests: list[Request], settings: TraceSettings) -> tuple[Market, list[Arrival]]:
    """The market with no resources yet, and its tenants with no values."""
    slot = settings.slot_seconds
    market = Market((), "paced", slot_seconds=slot, horizon_seconds=settings.cut_seconds + slot)
    longest = Decimal(settings.cut_seconds)
    speedup = Decimal(str(settings.speedup))
    tenants = []
    for request in requests:
        tenant = Arrival(request.account, Decimal(0), request.demand)
        arrival = (request.arrival - requests[0].arrival) / speedup
        tenants.append(in_time(tenant, market, arrival, min(request.duration or longest, longest)))
    return market, tenants


def _capacity(
    trace: Trace, settings: TraceSettings, mean_demand: Array, largest: Array
) -> dict[str, Decimal]:
    """What the load gives, but room for the largest request; or else what the user stated."""
    enough = np.ceil(np.maximum(mean_demand / settings.load, largest))
    capacity = dict(zip(trace.units, map(Decimal, enough.tolist()), strict=True))
    for name, units in settings.capacity.items():
        if fold(name) not in capacity:
            raise InputError(f"capacity: {unknown('resource', name, capacity)}")
        capacity[fold(name)] = units
    if "load" in settings.model_fields_set and set(map(fold, settings.capacity)) == set(capacity):
        raise InputError("load has no effect where every resource's capacity is given; omit one")
    return capacity
