"""A market's terms, in the user's units."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import ZERO, Amounts

MAX_RESOURCES = 64
MAX_WINDOW = 10_000
MAX_HORIZON_SLOTS = 20_000
DEFAULT_HORIZON_SLOTS = 1000

Parameter = bool | int | float | str


class Tier(NamedTuple):
    """What each unit beyond so many costs the MVNO."""

    above: Decimal
    cost: Decimal


@dataclass(frozen=True)
class Resource:
    """Something to rent. Its cost (q), floor (L) and ceiling (U) are per unit."""

    name: str
    capacity: Decimal
    cost: Decimal
    floor: Decimal
    ceiling: Decimal
    unit: str = ""
    cost_tiers: tuple[Tier, ...] = ()
    """In rising order. `cost` is then for the units below the first."""
    per_account: Decimal | None = None
    """The most that one account holds in any slot."""


def parameter_text(value: Parameter) -> str:
    """A parameter's value as a user writes it."""
    if isinstance(value, str):
        return value
    return str(value).lower().removesuffix(".0")


class PolicyId(NamedTuple):
    """All that is recorded of a user's own policy. It has no code and no path."""

    name: str
    """The name of the class."""
    parameters: tuple[tuple[str, Parameter], ...]
    """Those that the user set, in order of name."""
    digest: str
    """The SHA-256 of its file."""

    @property
    def label(self) -> str:
        """The class with its parameters."""
        settings = [f"{key}={parameter_text(value)}" for key, value in self.parameters]
        return ":".join([self.name, *settings])


@dataclass(frozen=True)
class Market:
    """All that the MVNO is told."""

    resources: tuple[Resource, ...]
    pricing: str = "dpos"
    expected_tenants: int | None = None
    lease_seconds: Decimal | None = None
    slot_seconds: int | None = None
    """Makes the market timed. Capacity, cost, floor and ceiling are then for one slot."""
    horizon_seconds: int | None = None
    prepaid: bool = False
    """Whether each bill is taken from its account's balance."""
    opening_balance: Decimal = ZERO
    refund: Decimal = ZERO
    """The share that is paid back for slots that are freed."""
    longest_seconds: int | None = None
    show_free: bool = False
    """Whether tenants may see what is left in each slot."""
    own_policy: PolicyId | None = None
    """Set if a user's own policy posts the prices. `pricing` is then its label."""

    def priced_by(self, policy: PolicyId) -> "Market":
        """The same market under a user's own policy."""
        return replace(self, pricing=policy.label, own_policy=policy)

    @property
    def records_lowest_prices(self) -> bool:
        """Refunds need them. An own policy's file may not be at hand to work them out again."""
        return bool(self.refund or (self.own_policy and self.slot_ms))

    @property
    def has_tiers(self) -> bool:
        return any(resource.cost_tiers for resource in self.resources)

    @property
    def limits_holdings(self) -> bool:
        return any(resource.per_account is not None for resource in self.resources)

    @property
    def has_account_rules(self) -> bool:
        """Whether a purchase can be refused for a limit or for credit."""
        return self.prepaid or self.limits_holdings or self.longest_seconds is not None

    @property
    def lease_ms(self) -> int:
        return round((self.lease_seconds or 0) * 1000)

    @property
    def slot_ms(self) -> int:
        """0 unless the market is timed."""
        return 1000 * (self.slot_seconds or 0)

    @property
    def horizon_ms(self) -> int:
        return 1000 * (self.horizon_seconds or 0) or DEFAULT_HORIZON_SLOTS * self.slot_ms

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(resource.name for resource in self.resources)

    @property
    def capacity(self) -> Amounts:
        return tuple(resource.capacity for resource in self.resources)

    @property
    def cost(self) -> Amounts:
        return tuple(resource.cost for resource in self.resources)
