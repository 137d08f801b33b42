"""What a tenant learns from a turn."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from dpos.amounts import ZERO
from dpos.outcome import Outcome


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
    """active, released or expired; None if there is no slice."""
    expires_at: str | None = None
    """When the lease ends, in ISO 8601 form; None if it has no term."""
    repeated: bool = False
    """True if the slice had been bought before, so that nothing was bought now."""

    @property
    def payment(self) -> Decimal:
        """The bill if the tenant was admitted, else 0."""
        return self.bill if self.outcome is Outcome.ADMITTED else ZERO


def rental_data(rental: Rental) -> dict[str, object]:
    """The keys of a receipt, which are the same each time that it is printed."""
    told = {key: value for key, value in vars(rental).items() if key != "repeated"}
    return {"outcome": rental.outcome, "payment": rental.payment, **told}
