"""What a tenant learns from a turn."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, TypedDict

from dpos.amounts import ZERO, to_text
from dpos.outcome import Outcome

LIVE = ("scheduled", "active")
"""The states in which a slice holds capacity."""


@dataclass(frozen=True, kw_only=True)
class Rental:
    """What happened, and why. If the tenant was admitted, this is its receipt."""

    outcome: Outcome
    prices: Mapping[str, Decimal]
    demand: Mapping[str, Decimal]
    bill: Decimal
    """What the demand costs at those prices, whether or not it was paid."""
    slice_id: str | None = None
    state: str | None = None
    """scheduled, active, released, expired or revoked; None if there is no slice."""
    starts_at: str | None = None
    """In a timed market, when the period starts, in ISO 8601 form."""
    expires_at: str | None = None
    """When the lease or the period ends, in ISO 8601 form; None if it has no term."""
    repeated: bool = False
    """True if the slice had been bought before, so that nothing was bought now."""
    differs: tuple[str, ...] = field(default=(), compare=False)
    """What the tenant now asks for that its slice does not have: "demand", "end" and so on."""
    paid: Decimal = field(default=ZERO, compare=False)
    """For the slice in all, with its changes. Refunds are not taken off it."""
    refunded: Decimal = field(default=ZERO, compare=False)
    """For the slice in all."""
    refund: Decimal = field(default=ZERO, compare=False)
    """What this change or release gave back."""
    forfeit: Decimal = field(default=ZERO, compare=False)
    """In a timed market, what had been paid for the slots that it gave up, less the refund."""
    account: str | None = field(default=None, compare=False)
    """Who pays for the slice. Under mutual TLS, the certificate names it, and not the tenant."""
    old_starts_at: str | None = field(default=None, compare=False)
    old_expires_at: str | None = field(default=None, compare=False)
    """After a change that gave the slice another period, the one that it had."""
    label: str | None = field(default=None, compare=False)
    """The wallet's name for the slice. It is never sent."""
    value: Decimal | None = field(default=None, compare=False, repr=False)
    """What the slice is worth to the tenant, where the call was given one."""
    reason: str | None = field(default=None, compare=False)
    """Why the MVNO said no, or revoked the slice."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the owner should be told, such as where its wallet and the ledger disagreed."""

    @property
    def payment(self) -> Decimal:
        """The bill if the tenant was admitted, else 0."""
        return self.bill if self.outcome is Outcome.ADMITTED else ZERO


class _SpanFields(NamedTuple):
    start: str
    end: str
    prices: Mapping[str, Decimal]
    """Of one unit, for one slot."""


class Span(_SpanFields):
    """Slots of a timed market that are alike. Times are in ISO 8601 form."""

    free: Mapping[str, Decimal] | None = None
    """What is left in each slot, if the market shows it. It is no item of the tuple, which
    programs unpack into three."""


class Finding(NamedTuple):
    """A period that could be booked now, or why there is none. It is true if there is one."""

    starts_at: str | None = None
    expires_at: str | None = None
    bill: Decimal | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.starts_at is not None


class Balance(NamedTuple):
    """The credit of an account in a prepaid market."""

    account: str
    balance: Decimal


class StoredReceipt(TypedDict):
    """A receipt as a wallet's file has it, with exact amounts as text."""

    outcome: str
    payment: str
    prices: dict[str, str]
    demand: dict[str, str]
    bill: str
    slice_id: str | None
    state: str | None
    """A slice's state, or "missing" once the ledger no longer knows the slice."""
    starts_at: str | None
    expires_at: str | None


def stored_receipt(rental: Rental) -> StoredReceipt:
    """What a wallet keeps of a rental."""
    return StoredReceipt(
        outcome=rental.outcome.value,
        payment=to_text(rental.payment),
        prices={name: to_text(price) for name, price in rental.prices.items()},
        demand={name: to_text(units) for name, units in rental.demand.items()},
        bill=to_text(rental.bill),
        slice_id=rental.slice_id,
        state=rental.state,
        starts_at=rental.starts_at,
        expires_at=rental.expires_at,
    )


def rental_data(rental: Rental) -> dict[str, object]:
    """What --json prints: the keys of the receipt, then what was said of it this time."""
    keys = (
        *StoredReceipt.__annotations__,
        "paid",
        "refunded",
        "account",
        "label",
        "differs",
        "reason",
        "notes",
    )
    return {key: getattr(rental, key) for key in keys}
