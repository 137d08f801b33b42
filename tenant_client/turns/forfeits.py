"""What a tenant gets back, and what it loses, when it gives up slots of a timed market."""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, Amounts, dot, total
from dpos.changes import Claim
from dpos.errors import DposError
from dpos.plumbing.times import timestamp
from dpos.refunds import Payments, freed_by, refund_before_start, refund_for
from dpos.v1 import market_pb2 as pb
from tenant_client.turns.answers import amount_in, claim_of, state_of
from tenant_client.turns.holdings import Holding
from tenant_client.wallet import KeyRecord

_LIKE_A_BILL = Context(prec=12)
_ROUNDING = Decimal("1e-7")
"""Prices keep 9 digits, so a full refund may miss a payment by less than this share."""


class Loss(NamedTuple):
    """The money of what a slice gives up."""

    paid: Decimal = ZERO
    """Its share, by units and slots, of what the slice has paid less refunds and forfeits."""
    refund: Decimal = ZERO
    old_period: tuple[str, str] | None = None
    new_period: tuple[str, str] | None = None
    """The start and the end in ISO 8601 form. A release has only the old period, and a change
    has both if they differ."""
    payment: Decimal | None = None
    """What a change would cost at the calendar's prices; None if the calendar does not tell."""

    @property
    def forfeit(self) -> Decimal:
        lost = EXACT.subtract(self.paid, self.refund)
        return lost if lost > _ROUNDING * self.paid else ZERO


Confirm = Callable[[Loss], bool]
"""Says whether to go on."""


class Consent:
    """What the owner has agreed to forfeit."""

    def __init__(self, confirm: Confirm | None) -> None:
        self._confirm = confirm
        self._agreed = ZERO

    def covers(self, loss: Loss) -> bool:
        """If not, it asks, and the caller must look again: a booking may begin while it waits."""
        if self._confirm is None or loss.forfeit <= self._agreed:
            return True
        if not self._confirm(loss):
            raise DposError("that was not confirmed, so the slice is as it was")
        self._agreed = loss.forfeit
        return False


def period_in_iso(start: int, end: int) -> tuple[str, str]:
    """A period as a `Loss` has it."""
    return str(timestamp(start)), str(timestamp(end))


def loss_of_release(live: Sequence[Holding], now: int) -> Loss:
    """For all the slices of a label, with the period of the newest."""
    losses = [loss_of(*one, None, now) for one in live]
    loss = Loss(total(one.paid for one in losses), total(one.refund for one in losses))
    if not live or not live[0].slice.quote.period.slot_ms:
        return loss
    period = live[0].slice.quote.period
    return loss._replace(old_period=period_in_iso(period.start_ms, period.end_ms))


def loss_of(record: KeyRecord, held: pb.Slice, new: Claim | None, now: int) -> Loss:
    """For a change to `new`, or with none, for a release. `now` is the MVNO's time."""
    slot_ms = held.quote.period.slot_ms
    if not slot_ms:
        return Loss()
    old = claim_of(held)
    share = amount_in(held.refund_share or "0")
    lowest_prices = tuple(map(amount_in, held.lowest_prices)) or (ZERO,) * len(old.demand)
    payments = Payments(amount_in(held.payment), amount_in(held.refunded or "0"), lowest_prices)
    settled = EXACT.add(payments.refunded, Decimal(record.forfeited or 0))
    net = max(EXACT.subtract(payments.paid, settled), ZERO)

    has_begun = state_of(held) != "scheduled"
    if new is None and not has_begun:
        return Loss(net, refund_before_start(share, payments))
    current_slot = now // slot_ms
    refund = refund_for(share, payments, freed_by(old, new, current_slot))
    last_used = max(current_slot, old.slots.start) if has_begun else old.slots.start - 1
    weights = _weights(held, old, lowest_prices)
    given_up = dot(weights, freed_by(old, new, last_used))
    if not given_up:
        return Loss(refund=refund)
    whole = EXACT.multiply(dot(weights, old.demand), len(old.slots))
    return Loss(_LIKE_A_BILL.divide(_LIKE_A_BILL.multiply(net, given_up), whole), refund)


def _weights(held: pb.Slice, old: Claim, lowest_prices: Amounts) -> Amounts:
    """What the resources cost beside each other. A move may have left the slice no prices."""
    for prices in (tuple(map(amount_in, held.quote.prices)), lowest_prices):
        if dot(prices, old.demand):
            return prices
    return (Decimal(1),) * len(old.demand)
