"""The tenant's side of a change to its slice."""

from contextlib import closing
from copy import copy
from dataclasses import replace

from dpos import templates
from dpos.amounts import EXACT, ZERO, to_text
from dpos.changes import Claim, accepts_change, additions, change_bill, reordered
from dpos.errors import DposError, InputError
from dpos.outcome import Outcome
from dpos.plumbing.times import timestamp, wall_clock
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import (
    Template,
    Tenant,
    check_order,
    demand_for,
    requested_end,
    requested_start,
    template_message,
    value_for,
)
from tenant_client.network.interface import CallError, Channel, Stream
from tenant_client.rental import Rental
from tenant_client.starts import check_start, start_asked
from tenant_client.turns.answers import (
    by_resource,
    claim_of,
    lacks_template,
    notes_on_slots,
    prices_in,
    receipt_with_differences,
    shortage,
    slots_touched,
)
from tenant_client.turns.forfeits import Loss, loss_of, period_in_iso
from tenant_client.turns.purchase import DENIALS, denied, receive, receive_end
from tenant_client.wallet import KeyRecord, Move

_CANNOT_MOVE = "this MVNO is of an earlier release, which cannot move a start; nothing was changed"


def with_demand_of(held: pb.Slice, tenant: Tenant) -> Tenant:
    """The tenant, with the slice's demand and template in place of its own."""
    kept = copy(tenant)
    object.__setattr__(kept, "demand", by_resource(held.quote, held.demand))
    if held.HasField("template"):
        object.__setattr__(kept, "template", Template(**templates.from_message(held.template)))
    return kept


class Change:
    """One change, over as many attempts as it takes. Its number makes it happen once."""

    def __init__(self, tenant: Tenant, record: KeyRecord, held: pb.Slice, now: int) -> None:
        self._tenant = tenant
        self._before = receipt_with_differences(tenant, held, record.start)
        self.slice = held
        """As the MVNO last showed it."""
        self.in_doubt = False
        """Whether the change was sent, so that it may have been made."""
        self.move: Move | None = None
        """The new start, if the change moves it."""
        self.loss = Loss()
        """What it should refund and forfeit."""
        self.added: list[Claim] = []
        """What it pays for in a timed market, in the slice's order of resources."""
        self._request = pb.Change(key=record.secret, number=held.changes + 1)
        self._record = record
        self._start_asked = record.start
        if held.quote.period.slot_ms:
            self._plan_period(now)
        elif tenant.start or tenant.duration or tenant.end:
            raise InputError("this MVNO is not timed, so it takes no start and no duration")

    def is_needed(self) -> bool:
        """False if the slice is as the tenant wants it already."""
        return bool(self._before.differs) or lacks_template(self.slice)

    def unchanged_receipt(self) -> Rental:
        """The answer to a change that is not needed."""
        return replace(self._before, bill=ZERO)

    def attempt(self, channel: Channel) -> Rental:
        """Take one turn."""
        with closing(channel.negotiate()) as stream:
            answer = self._open(stream)
            if answer.HasField("quote"):
                rental = self._answer_quote(stream, answer.quote)
            else:
                rental = self._finish(answer.result)
            if rental.outcome not in DENIALS:
                receive_end(stream)
            return rental

    def _plan_period(self, now: int) -> None:
        """Work out the new start and end. A slice that moves keeps its length, unless told."""
        old = self.slice.quote.period
        start = old.start_ms
        check = check_start(self._tenant, old, self._start_asked)
        if check.differs:
            if self._before.state != "scheduled":
                raise InputError(
                    f"the slice began at {timestamp(old.start_ms)}, so its start cannot move; "
                    "give that time as the start to keep it, or rent another with a label"
                )
            start = requested_start(self._tenant) or now
            self._start_asked = start_asked(self._tenant)
            self.move = Move(self._start_asked, start)
            self._request.start_ms = start
        asked_end = requested_end(self._tenant, start)
        end = asked_end or start + old.end_ms - old.start_ms
        check_order(start, end)
        if asked_end or self.move:
            self._request.end_ms = end

        wanted = self._tenant.demand
        demand = reordered(tuple(wanted.values()), list(wanted), list(self._before.demand))
        has_less = any(
            new < had for new, had in zip(demand, self._before.demand.values(), strict=True)
        )
        if check.in_doubt and (end < old.end_ms or has_less):
            raise InputError(
                f"{check.note}; to give up part of it, give {timestamp(old.start_ms)} as the start"
            )
        slots = slots_touched(pb.Period(start_ms=start, end_ms=end, slot_ms=old.slot_ms))
        self.added = additions(claim_of(self.slice), Claim(demand, slots))
        self.loss = loss_of(self._record, self.slice, Claim(demand, slots), now)
        if (start, end) != (old.start_ms, old.end_ms):
            self.loss = self.loss._replace(
                old_period=period_in_iso(old.start_ms, old.end_ms),
                new_period=period_in_iso(start, end),
            )

    def _open(self, stream: Stream) -> pb.NegotiateResponse:
        """An earlier release ignores a new start, and would change the end alone."""
        stream.send(pb.NegotiateRequest(open=pb.Open(change=self._request)))
        try:
            answer = receive(stream, "quote", "result")
        except CallError as error:
            ends_before_old_start = self._request.end_ms <= self.slice.quote.period.start_ms
            is_ahead = self.move and self.move.start_ms > wall_clock()
            if is_ahead and ends_before_old_start and "has ended already" in str(error):
                raise DposError(_CANNOT_MOVE) from None
            raise
        quoted_start = answer.quote.period.start_ms
        if self.move and answer.HasField("quote") and quoted_start != self.move.start_ms:
            raise DposError(_CANNOT_MOVE)
        return answer

    def _answer_quote(self, stream: Stream, quote: pb.Quote) -> Rental:
        if not quote.added_prices:
            raise DposError("this MVNO is of an earlier release, which cannot change a slice")
        before = self._before
        prices = prices_in(quote)
        added_prices = by_resource(quote, quote.added_prices)
        demand = demand_for(self._tenant, list(prices))
        old_demand = reordered(tuple(before.demand.values()), list(before.demand), list(prices))
        due = change_bill([*prices.values(), *added_prices.values()], old_demand, demand)
        value = value_for(self._tenant, quote.period)
        wanted = dict(zip(prices, demand, strict=True))
        offer = replace(before, prices=prices, demand=wanted, bill=due, value=value, repeated=False)
        paid = EXACT.subtract(before.paid, EXACT.add(before.refunded, self.loss.refund))
        if not accepts_change(value, paid, due):
            stream.send(pb.NegotiateRequest(decline=pb.Decline()), last=True)
            return replace(offer, outcome=Outcome.DECLINED)
        template = template_message(self._tenant)
        amendment = pb.Amendment(
            demand=map(to_text, demand), payment=to_text(due), template=template
        )
        self.in_doubt = True
        stream.send(pb.NegotiateRequest(amendment=amendment), last=True)
        try:
            result = receive(stream, "result").result
        except CallError as error:
            return denied(offer, error)
        if result.verdict != pb.VERDICT_SUCC:
            return replace(offer, outcome=Outcome.NO_CAPACITY, reason=shortage(result, quote))
        return self._finish(result)

    def _finish(self, result: pb.Result) -> Rental:
        self.slice = result.earlier
        after = receipt_with_differences(self._tenant, self.slice, self._start_asked)
        period = self.slice.quote.period
        if after.differs or (self.move and self.move.start_ms != period.start_ms):
            raise DposError("another change to the slice was made first")
        refund = EXACT.subtract(after.refunded, self._before.refunded)
        has_new_period = {"start", "end"} & set(self._before.differs)
        return replace(
            after,
            bill=EXACT.subtract(after.paid, self._before.paid),
            refund=refund,
            forfeit=Loss(self.loss.paid, refund).forfeit,
            old_starts_at=self._before.starts_at if has_new_period else None,
            old_expires_at=self._before.expires_at if has_new_period else None,
            repeated=False,
            notes=after.notes + (notes_on_slots(period) if has_new_period else ()),
        )
