"""market.toml, which the ledger also keeps a copy of."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from dpos.amounts import to_text
from dpos.errors import InputError
from dpos.files.document import (
    Amount,
    Document,
    Name,
    Section,
    Whole,
    check_document,
    one_of,
    read_document,
)
from dpos.market import DEFAULT_HORIZON_SLOTS, MAX_HORIZON_SLOTS, MAX_RESOURCES, Market, Resource
from dpos.names import distinct, fold
from dpos.pricing import POLICIES, policy_named, why_unfit

TIME_COLUMNS = ("arrival", "duration", "start")


class _Resource(Section):
    name: Name
    unit: str = Field("", max_length=64)
    capacity: Amount
    cost: Amount
    floor: Amount
    ceiling: Amount

    @model_validator(mode="after")
    def _prices_rise(self) -> Self:
        if fold(self.name) in ("name", "value"):
            raise ValueError(f"{self.name!r} is a column of the tenant table; rename the resource")
        if self.capacity == 0:
            raise ValueError(f"the capacity of {self.name!r} must be above 0")
        # Prices keep 9 digits, so a floor that is closer than this is the same price.
        if float(self.cost) >= float(self.floor) * (1 - 1e-9):
            raise ValueError(
                f"the cost of {self.name!r} ({self.cost}) must be below its floor ({self.floor})"
            )
        if self.floor > self.ceiling:
            raise ValueError(
                f"the floor of {self.name!r} ({self.floor}) must not be above "
                f"its ceiling ({self.ceiling})"
            )
        return self


class _Settings(Section):
    pricing: Annotated[str, one_of("pricing policy", POLICIES)] = "dpos"
    expected_tenants: Whole | None = Field(None, ge=1, le=10**9)
    lease_seconds: Amount | None = None
    slot_seconds: Whole | None = Field(None, ge=1, le=10**8)
    horizon_seconds: Whole | None = Field(None, ge=1, le=10**10)

    @model_validator(mode="after")
    def _lease_is_in_range(self) -> Self:
        if self.lease_seconds is not None and not 0.001 <= float(self.lease_seconds) <= 1e10:
            raise ValueError("lease_seconds must be from 0.001 to 1e10; leave it out for no term")
        return self

    @model_validator(mode="after")
    def _horizon_suits_the_slots(self) -> Self:
        slot = self.slot_seconds
        if slot is None:
            if self.horizon_seconds is not None:
                raise ValueError("horizon_seconds goes with slot_seconds; add that, or delete it")
            return self
        horizon = self.horizon_seconds or DEFAULT_HORIZON_SLOTS * slot
        if not slot <= horizon <= MAX_HORIZON_SLOTS * slot:
            raise ValueError(
                f"horizon_seconds must be from 1 to {MAX_HORIZON_SLOTS:,} slots, "
                f"but is {horizon / slot:,.6g}"
            )
        if (self.lease_seconds or 0) > horizon:
            raise ValueError(f"lease_seconds must be within the horizon of {horizon:,} s")
        return self


class _MarketFile(Document):
    market: _Settings = _Settings()
    resources: list[_Resource]

    @model_validator(mode="after")
    def _resources_are_distinct(self) -> Self:
        if not 1 <= len(self.resources) <= MAX_RESOURCES:
            raise ValueError(f"list 1 to {MAX_RESOURCES} resources, not {len(self.resources)}")
        distinct(resource.name for resource in self.resources)
        for resource in self.resources:
            if self.market.slot_seconds and fold(resource.name) in TIME_COLUMNS:
                raise ValueError(
                    f"{resource.name!r} is a column of a timed market's tenant table; "
                    "rename the resource"
                )
        return self


def read_market(path: Path, pricing: str | None = None) -> Market:
    """Read a market file, with `pricing` in place of its policy if that is given."""
    return _build(read_document(path, _MarketFile), str(path), pricing)


def market_from_data(data: dict[str, Any], source: str) -> Market:
    """The inverse of `market_to_data`."""
    return _build(check_document(data, _MarketFile, source), source, None)


def market_to_data(market: Market) -> dict[str, Any]:
    """A market in the shape of its file, with exact amounts as text."""
    settings: dict[str, Any] = {"pricing": market.pricing}
    for key in ("expected_tenants", "slot_seconds", "horizon_seconds"):
        number = getattr(market, key)
        if number is not None:
            settings[key] = number
    if market.lease_seconds is not None:
        settings["lease_seconds"] = to_text(market.lease_seconds)
    resources = [_resource_to_data(resource) for resource in market.resources]
    return {"format": _MarketFile.FORMAT, "market": settings, "resources": resources}


def _resource_to_data(resource: Resource) -> dict[str, str]:
    data = {}
    for key, value in vars(resource).items():
        if value != "":
            data[key] = value if isinstance(value, str) else to_text(value)
    return data


def _build(file: _MarketFile, source: str, pricing: str | None) -> Market:
    resources = tuple(Resource(**dict(resource)) for resource in file.resources)
    market = replace(Market(resources, **dict(file.market)), pricing=pricing or file.market.pricing)
    reason = why_unfit(policy_named(market.pricing), market)
    if reason:
        raise InputError(f"{source}: {reason}")
    return market
