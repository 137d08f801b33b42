"""A tenant as the protocol needs it: a name, a value, a demand and a template."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Context, Decimal
from typing import Self

from dpos import templates
from dpos.amounts import EXACT, ZERO, Amounts, amount
from dpos.errors import InputError, excerpt, unknown
from dpos.files.times import parse_duration, parse_end, parse_start
from dpos.names import checked_name, distinct, fold
from dpos.periods import Wish
from dpos.plumbing.times import for_people, wall_clock
from dpos.v1 import market_pb2 as pb
from tenant_client.model.flows import Flow, PerFlow
from tenant_client.model.tariffs import Formula

Start = datetime | timedelta | str | None
End = datetime | str | None
Duration = timedelta | Decimal | float | str | None

ZERO_DEMAND_WARNING = "asks for none of any resource, so its slice would hold nothing"


@dataclass(frozen=True, kw_only=True)
class Template:
    """The slice template (GST). The MVNO gets just what is set here, and only after a sale."""

    slice_type: str | None = None
    """embb, urllc, miot or v2x."""
    downlink_mbps: float | None = None
    uplink_mbps: float | None = None
    latency_ms: float | None = None
    isolation: str | None = None
    """none, logical or physical."""
    coverage: Sequence[str] = ()

    def __post_init__(self) -> None:
        try:
            templates.from_message(templates.to_message(vars(self)))
        except ValueError as error:
            raise InputError(f"template: {error}") from None


@dataclass(frozen=True, init=False)
class Tenant:
    """Someone who wants one slice. Its value (v) is never sent."""

    name: str
    value: Decimal = field(repr=False)
    demand: Mapping[str, Decimal]
    template: Template
    start: datetime | timedelta | None
    """In a timed market, when its slice is to start: a time, a wait, or None for now."""
    duration: timedelta | None
    end: datetime | None
    """When its slice is to end, in place of a duration."""
    _value_is_per_slot: bool = field(repr=False)
    _says_now: bool = field(repr=False, compare=False)
    """To say "now" is to name a start, which a slice that was bought before may not have."""

    def __init__(
        self,
        name: str,
        value: Decimal | float,
        demand: Mapping[str, Decimal | float],
        template: Template | None = None,
        *,
        start: Start = None,
        duration: Duration = None,
        end: End = None,
    ) -> None:
        part = "name"  # For the error, if there is one.
        try:
            object.__setattr__(self, "name", checked_name(name))
            part = "value"
            object.__setattr__(self, "value", amount(value))
            part = "start"
            when = parse_start(start)
            object.__setattr__(self, "start", when or None)
            object.__setattr__(self, "_says_now", when == timedelta(0))
            part = "duration"
            length = None if duration is None else parse_duration(duration)
            object.__setattr__(self, "duration", length)
            part = "end"
            object.__setattr__(self, "end", _checked_end(end, self.start, length))
            part = "demand"
            distinct(demand)
            exact = {}
            for resource, units in demand.items():
                part = f"demand.{resource}"
                exact[resource] = amount(units)
        except ValueError as error:
            raise InputError(f"{part}: {error}") from None
        if not any(exact.values()):
            warnings.warn(f"{excerpt(self.name)} {ZERO_DEMAND_WARNING}", stacklevel=2)
        object.__setattr__(self, "demand", exact)
        object.__setattr__(self, "template", template or Template())
        object.__setattr__(self, "_value_is_per_slot", False)

    @classmethod
    def from_flows(
        cls,
        name: str,
        flows: Iterable[Flow] | str | os.PathLike[str],
        tariff: Formula | PerFlow,
        usage: Mapping[str, Formula | PerFlow],
        template: Template | None = None,
        *,
        start: Start = None,
        duration: Duration = None,
        end: End = None,
    ) -> Self:
        """The paper's full model: flows (or their file), a tariff, and each resource's usage.

        In a timed market, the flows give the value of one slot's length of service.
        """
        from tenant_client.model.valuation import value_and_demand

        value, demand = value_and_demand(flows, tariff, usage)
        tenant = cls(name, value, demand, template, start=start, duration=duration, end=end)
        object.__setattr__(tenant, "_value_is_per_slot", True)
        return tenant


def _checked_end(
    given: End, start: datetime | timedelta | None, duration: timedelta | None
) -> datetime | None:
    if given is None:
        return None
    if duration is not None:
        raise ValueError("it stands for `duration`; give one of the two")
    end = parse_end(given)
    if isinstance(start, datetime) and end <= start:
        raise ValueError(f"must be after the start, {for_people(start.isoformat())}")
    return end


def value_for(tenant: Tenant, period: pb.Period) -> Decimal:
    """The tenant's value for a period, which is empty in a market that is not timed."""
    if not (tenant._value_is_per_slot and period.slot_ms):
        return tenant.value
    whole = EXACT.multiply(tenant.value, period.end_ms - period.start_ms)
    return Context(prec=12).divide(whole, period.slot_ms)


def template_message(tenant: Tenant) -> pb.Template:
    """The tenant's template, as it is sent."""
    return templates.to_message(vars(tenant.template))


def wait_of(tenant: Tenant) -> timedelta | None:
    """The tenant's start if it is counted from now, so 0 for "now"; else None."""
    if tenant._says_now:
        return timedelta(0)
    return tenant.start if isinstance(tenant.start, timedelta) else None


def requested_start(tenant: Tenant) -> int | None:
    """The start that the tenant asks for now; None if that is left to the market."""
    if isinstance(tenant.start, timedelta):
        return wall_clock() + tenant.start // timedelta(milliseconds=1)
    return round(1000 * tenant.start.timestamp()) if tenant.start else None


def requested_end(tenant: Tenant, start: int) -> int | None:
    """The end that the tenant asks for, of a slice with this start."""
    if tenant.end:
        return round(1000 * tenant.end.timestamp())
    return start + tenant.duration // timedelta(milliseconds=1) if tenant.duration else None


def requested_period(tenant: Tenant, now: int | None = None) -> Wish:
    """The period that the tenant asks for. To keep its `end` exactly, it must name a start."""
    start = requested_start(tenant)
    if tenant.end is None:
        return Wish(start, requested_end(tenant, 0))
    start = start or now or wall_clock()
    end = round(1000 * tenant.end.timestamp())
    check_order(start, end)
    return Wish(start, end - start)


def check_order(start: int, end: int) -> None:
    """Refuse a period that ends before it starts."""
    if end <= start:
        raise InputError(
            f"the end, {for_people(end)}, must be after the start, {for_people(start)}"
        )


def demand_for(tenant: Tenant, resources: Sequence[str]) -> Amounts:
    """The tenant's demand in a market's order of resources."""
    places = {fold(name): place for place, name in enumerate(resources)}
    demand = [ZERO] * len(resources)
    for name, units in tenant.demand.items():
        if fold(name) in places:
            demand[places[fold(name)]] = units
        elif units:
            raise InputError(f"{tenant.name} asks for an {unknown('resource', name, resources)}")
    return tuple(demand)
