"""market.toml, which the ledger also keeps a copy of."""

import warnings
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from dpos.amounts import ZERO, to_text
from dpos.errors import InputError
from dpos.files.document import (
    Amount,
    Document,
    Name,
    Seconds,
    Section,
    Whole,
    WholeSeconds,
    check_document,
    one_of,
    read_document,
)
from dpos.files.policy_file import PolicyFile
from dpos.lengths import length_for_people
from dpos.market import (
    DEFAULT_HORIZON_SLOTS,
    MAX_HORIZON_SLOTS,
    MAX_RESOURCES,
    Market,
    Parameter,
    PolicyId,
    Resource,
    Tier,
)
from dpos.names import distinct, fold
from dpos.pricing import POLICIES, policy_named, why_unfit

TIME_COLUMNS = ("arrival", "duration", "start")
_MOST_TIERS = 16
_PLAIN_SETTINGS = (
    "expected_tenants",
    "slot_seconds",
    "horizon_seconds",
    "longest_seconds",
    "prepaid",
    "show_free",
)
_EXACT_SETTINGS = ("lease_seconds", "opening_balance", "refund")


class _Tier(Section):
    above: Amount
    cost: Amount

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise ValueError("write each tier as { above = 8, cost = 3 }, with `above` in units")
        return given


class _Resource(Section):
    name: Name
    unit: str = Field("", max_length=64)
    capacity: Amount
    cost: Amount
    floor: Amount
    ceiling: Amount
    cost_tiers: list[_Tier] = Field(default_factory=list, max_length=_MOST_TIERS)
    per_account: Amount | None = None

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        above, cost = ZERO, self.cost
        for number, tier in enumerate(self.cost_tiers, 1):
            where = f"tier {number} of {self.name!r}"
            if not above < tier.above < self.capacity:
                raise ValueError(
                    f"{where} starts above {tier.above}, which must be more than {above} and "
                    f"less than the capacity ({self.capacity})"
                )
            if tier.cost <= cost:
                raise ValueError(
                    f"{where} costs {tier.cost}, and the units below it {cost}; costs must rise"
                )
            above, cost = tier.above, tier.cost
        return self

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
    lease_seconds: Seconds | None = None
    slot_seconds: WholeSeconds | None = Field(None, ge=1, le=10**8)
    horizon_seconds: WholeSeconds | None = Field(None, ge=1, le=10**10)
    prepaid: StrictBool = False
    opening_balance: Amount = ZERO
    refund: Amount = ZERO
    longest_seconds: WholeSeconds | None = Field(None, ge=1, le=10**10)
    show_free: StrictBool = False

    @model_validator(mode="after")
    def _account_rules_apply(self) -> Self:
        if self.opening_balance and not self.prepaid:
            raise ValueError("opening_balance goes with prepaid = true; add that, or delete it")
        if self.refund > 1:
            raise ValueError(f"refund is a share from 0 to 1, as 0.9 for 90%, not {self.refund}")
        for key in ("refund", "longest_seconds"):
            if getattr(self, key) and self.slot_seconds is None:
                raise ValueError(f"{key} is for a timed market; add slot_seconds, or delete it")
        if self.longest_seconds and (self.lease_seconds or 0) > self.longest_seconds:
            raise ValueError("lease_seconds, a booking's usual length, is above longest_seconds")
        return self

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
            length = length_for_people(1000 * horizon)
            raise ValueError(f"lease_seconds must be within the horizon of {length}")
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


class _OwnPolicy(Section):
    name: str
    parameters: dict[str, Parameter]
    digest: str = Field(pattern="^[0-9a-f]{64}$")


class _StoredMarket(_MarketFile):
    """A ledger's copy, which may say which policy of a user's own is in force. A file cannot."""

    own_policy: _OwnPolicy | None = None


def read_market(path: Path, pricing: str | None = None) -> Market:
    """Read a market file, with `pricing` in place of its policy if that is given."""
    return _build(_read_file(path), str(path), pricing)


def read_live_market(path: Path, policy: PolicyFile | None) -> Market:
    """Read a market file to serve, under a user's own policy if one is given."""
    if policy is None:
        return read_market(path)
    market = _unchecked(_read_file(path))
    policy.load_live(market)
    return market.priced_by(policy.id)


def market_from_data(data: dict[str, Any], source: str) -> Market:
    """The inverse of `market_to_data`."""
    stored = check_document(data, _StoredMarket, source)
    own = stored.own_policy
    if own is None:
        return _build(stored, source, None)
    parameters = tuple(sorted(own.parameters.items()))
    return _unchecked(stored).priced_by(PolicyId(own.name, parameters, own.digest))


def market_to_data(market: Market) -> dict[str, Any]:
    """A market in the shape of its file, with exact amounts as text. What is off is left out."""
    settings: dict[str, Any] = {} if market.own_policy else {"pricing": market.pricing}
    for key in _PLAIN_SETTINGS:
        if getattr(market, key):
            settings[key] = getattr(market, key)
    for key in _EXACT_SETTINGS:
        if getattr(market, key):
            settings[key] = to_text(getattr(market, key))
    resources = [_resource_to_data(resource) for resource in market.resources]
    data = {"format": _MarketFile.FORMAT, "market": settings, "resources": resources}
    if market.own_policy:
        name, parameters, digest = market.own_policy
        data["own_policy"] = {"name": name, "parameters": dict(parameters), "digest": digest}
    return data


def _read_file(path: Path) -> _MarketFile:
    file = read_document(path, _MarketFile)
    for resource in file.resources:
        _warn_of_shares(path, resource, "cost_tiers", [tier.above for tier in resource.cost_tiers])
        if resource.per_account:
            _warn_of_shares(path, resource, "per_account", [resource.per_account])
    return file


def _warn_of_shares(path: Path, resource: _Resource, key: str, amounts: list[Decimal]) -> None:
    """Amounts that are all below one unit, and far below the capacity, were likely shares."""
    if not amounts or max(amounts) >= min(Decimal(1), resource.capacity / 4):
        return
    first, capacity = amounts[0], resource.capacity
    warnings.warn(
        f"{path}: {key} of {resource.name!r} is in units, not shares, so {to_text(first)} is "
        f"that much of the {to_text(capacity)}; for {to_text(first * 100)}% of them, "
        f"write {to_text(first * capacity)}",
        stacklevel=1,
    )


def _resource_to_data(resource: Resource) -> dict[str, Any]:
    data: dict[str, Any] = {"name": resource.name}
    for key in ("capacity", "cost", "floor", "ceiling"):
        data[key] = to_text(getattr(resource, key))
    if resource.unit:
        data["unit"] = resource.unit
    if resource.cost_tiers:
        data["cost_tiers"] = [
            {"above": to_text(tier.above), "cost": to_text(tier.cost)}
            for tier in resource.cost_tiers
        ]
    if resource.per_account is not None:
        data["per_account"] = to_text(resource.per_account)
    return data


def _build_resource(section: _Resource) -> Resource:
    fields = dict(section)
    fields["cost_tiers"] = tuple(Tier(tier.above, tier.cost) for tier in section.cost_tiers)
    return Resource(**fields)


def _unchecked(file: _MarketFile) -> Market:
    """The market, whether or not its policy can price it."""
    resources = tuple(_build_resource(section) for section in file.resources)
    return Market(resources, **dict(file.market))


def _build(file: _MarketFile, source: str, pricing: str | None) -> Market:
    market = replace(_unchecked(file), pricing=pricing or file.market.pricing)
    reason = why_unfit(policy_named(market.pricing), market)
    if reason is None:
        return market
    if pricing:
        raise InputError(f"{source}: {reason}")
    is_set = "pricing" in file.market.model_fields_set
    default = "" if is_set else f"it is not set, which means {market.pricing}, and "
    raise InputError(f"{source}: market.pricing: {default}{reason}")
