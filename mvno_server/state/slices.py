"""A slice, as its entries in the ledger tell it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum

from dpos.amounts import EXACT, ZERO, Amounts
from dpos.changes import Claim, reordered
from dpos.market import Market
from dpos.periods import Period, slot_at
from dpos.templates import TemplateData
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import (
    Change,
    Ending,
    EndingFields,
    Entry,
    Expiry,
    Revocation,
    Sale,
    TemplateGiven,
)
from mvno_server.state.market_state import MarketState


class SliceState(StrEnum):
    """Whether a slice still holds capacity, and if not, why."""

    SCHEDULED = "scheduled"
    ACTIVE = "active"
    RELEASED = "released"
    EXPIRED = "expired"
    REVOKED = "revoked"


@dataclass(frozen=True)
class Slice:
    """A sale and what became of it. Times are milliseconds since 1970."""

    seq: int
    sale: Sale
    names: tuple[str, ...]
    """The resources when it was bought, or last changed. Its amounts list those."""
    units: tuple[str, ...]
    """The unit that each of them had then; empty where the terms named none."""
    prices: Amounts
    demand: Amounts
    slots: range
    paid: Decimal
    expires_at: int | None
    starts_at: int | None = None
    refund_share: Decimal = ZERO
    """The one that it was sold with, or else the one that it was revoked with."""
    lowest_prices: Amounts = ()
    refunded: Decimal = ZERO
    from_balance: Decimal = ZERO
    """What it has taken from its account's balance, less what has gone back there."""
    changes: int = 0
    template: TemplateData | None = None
    state: SliceState = SliceState.ACTIVE
    ended_at: int | None = None
    reason: str | None = None

    @property
    def account(self) -> str:
        return self.sale.account

    @property
    def is_live(self) -> bool:
        """Whether it holds capacity."""
        return self.state in (SliceState.SCHEDULED, SliceState.ACTIVE)

    @property
    def period(self) -> Period | None:
        """None unless the market is timed."""
        start, end = self.starts_at, self.expires_at
        return Period(start, end) if start and end else None

    @property
    def lacks_template(self) -> bool:
        return self.is_live and self.template is None

    def is_moved_by(self, period: Period | None) -> bool:
        """Whether a change to this period gives it another start."""
        return period is not None and period.start != self.starts_at

    def first_slot_for(self, period: Period | None, current_slot: int) -> int:
        """The earliest that a change may hold. Only a move adds slots before those that it has."""
        return current_slot if self.is_moved_by(period) else max(current_slot, self.slots.start)

    def claim(self, market: Market) -> Claim:
        """What it holds, in the order of a market's resources."""
        return Claim(reordered(self.demand, self.names, market.names), self.slots)

    def ending(self, market: Market, now: int) -> EndingFields:
        """What any entry that ends it holds."""
        claim = self.claim(market)
        return {
            "at": now,
            "holder": self.sale.holder,
            "sale": self.seq,
            "slice_id": self.sale.slice_id,
            "demand": claim.demand,
            "slots": claim.slots,
            "account": self.account,
        }

    def after(self, seq: int, entry: Entry, state: MarketState) -> "Slice":
        """The slice with one more of its entries."""
        match entry:
            case Change():
                return replace(
                    self,
                    names=state.names_at(seq),
                    units=state.units_at(seq),
                    prices=entry.prices[: len(entry.demand)],
                    demand=entry.demand,
                    slots=state.held_by(entry),
                    paid=entry.paid,
                    refunded=entry.refunded,
                    from_balance=entry.from_balance,
                    lowest_prices=entry.lowest_prices,
                    starts_at=entry.starts_at or self.sale.starts_at,
                    expires_at=entry.expires_at or self.expires_at,
                    changes=entry.number,
                    template=entry.template,
                )
            case TemplateGiven():
                return replace(self, template=entry.template)
            case Expiry():
                end = entry.expired_at or self.sale.expires_at
                return replace(self, state=SliceState.EXPIRED, expires_at=end, ended_at=end)
            case Revocation():
                return replace(
                    self._ended_by(entry), reason=entry.reason, refund_share=entry.refund_share
                )
            case Ending():
                return self._ended_by(entry)
        return self

    def _ended_by(self, entry: Ending) -> "Slice":
        return replace(
            self,
            state=SliceState(entry.state),
            ended_at=entry.at,
            refunded=EXACT.add(self.refunded, entry.refund),
            from_balance=EXACT.subtract(self.from_balance, entry.refund_to_balance),
        )

    def as_of(self, state: MarketState, now: int) -> "Slice":
        """A lease ends on time, even if its entry comes later. A booking needs no such entry."""
        if not self.is_live or self.sale.expires_at is None or self.expires_at is None:
            return self
        end, slice_state = self.expires_at, SliceState.ACTIVE
        start = self.starts_at
        if start is None:
            end = self.sale.expires_at + state.clock_steps.shift - self.sale.shift
        elif now < start or slot_at(state.market, now) < self.slots.start:
            slice_state = SliceState.SCHEDULED
        if end <= now:
            return replace(self, expires_at=end, state=SliceState.EXPIRED, ended_at=end)
        return replace(self, expires_at=end, state=slice_state)


def sold(seq: int, sale: Sale, state: MarketState) -> Slice:
    """A slice at its sale."""
    return Slice(
        seq=seq,
        sale=sale,
        names=state.names_at(seq),
        units=state.units_at(seq),
        prices=sale.prices,
        demand=sale.demand,
        slots=state.held_by(sale),
        paid=sale.payment,
        expires_at=sale.expires_at,
        starts_at=sale.starts_at,
        refund_share=sale.refund_share,
        lowest_prices=sale.lowest_prices,
        from_balance=sale.payment if sale.prepaid else ZERO,
    )


def slice_of(rows: Sequence[Row], state: MarketState, now: int) -> Slice:
    """The slice with these rows, its sale first, as far as the state has come."""
    sale = decode(rows[0])
    assert isinstance(sale, Sale)
    held = sold(rows[0].seq, sale, state)
    # A change restates the slice, so only the last one is read.
    last_of_each = {
        row.kind.partition(":")[0]: row for row in rows[1:] if row.seq <= state.last.seq
    }
    for row in sorted(last_of_each.values()):
        held = held.after(row.seq, decode(row), state)
    return held.as_of(state, now)
