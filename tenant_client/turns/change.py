"""The tenant's side of a change to its slice."""

from contextlib import closing
from dataclasses import replace

from dpos.amounts import EXACT, ZERO, to_text
from dpos.changes import accepts_change, change_bill, reordered
from dpos.errors import DposError, InputError
from dpos.names import fold
from dpos.outcome import Outcome
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import (
    Tenant,
    demand_for,
    requested_period,
    template_message,
    value_for,
)
from tenant_client.network.interface import Channel, Stream
from tenant_client.rental import Rental
from tenant_client.starts import check_start
from tenant_client.turns.answers import (
    by_resource,
    lacks_template,
    prices_in,
    receipt_with_differences,
    shortage,
)
from tenant_client.turns.purchase import receive, receive_end
from tenant_client.wallet import KeyRecord


class Change:
    """One change, over as many attempts as it takes. Its number makes it happen once."""

    def __init__(self, tenant: Tenant, record: KeyRecord, held: pb.Slice) -> None:
        self._tenant = tenant
        self._bought_with = record.start
        self._before = receipt_with_differences(tenant, held, record.start)
        self.slice = held
        """As the MVNO last showed it."""
        self.in_doubt = False
        """Whether the change was sent, so that it may have been made."""
        duration = requested_period(tenant).duration
        period = held.quote.period
        if (tenant.start or duration) and not period.slot_ms:
            raise InputError("this MVNO is not timed, so it takes no start and no duration")
        start = check_start(tenant, period, record.start)
        if start.differs:
            raise InputError(
                f"the slice starts at {timestamp(period.start_ms)}, and a change cannot move "
                "that; give that time as the start to keep it, or release it to book anew"
            )
        end = period.start_ms + duration if duration else None
        if start.in_doubt and self._gives_up_something(end or period.end_ms):
            raise InputError(f"{start.note}; to give up part of it, give that time as the start")
        self._request = pb.Change(key=record.secret, number=held.changes + 1, end_ms=end)

    def is_needed(self) -> bool:
        """False if the slice is as the tenant wants it already."""
        return bool(self._before.differs) or lacks_template(self.slice)

    def unchanged_receipt(self) -> Rental:
        """The answer to a change that is not needed."""
        return replace(self._before, bill=ZERO)

    def attempt(self, channel: Channel) -> Rental:
        """Take one turn."""
        with closing(channel.negotiate()) as stream:
            stream.send(pb.NegotiateRequest(open=pb.Open(change=self._request)))
            answer = receive(stream, "quote", "result")
            if answer.HasField("quote"):
                rental = self._answer_quote(stream, answer.quote)
            else:
                rental = self._finish(answer.result)
            receive_end(stream)
            return rental

    def _gives_up_something(self, end: int) -> bool:
        wanted = {fold(name): units for name, units in self._tenant.demand.items()}
        less = (wanted.get(fold(name), 0) < units for name, units in self._before.demand.items())
        return end < self.slice.quote.period.end_ms or any(less)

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
        if not accepts_change(value, before.paid, due):
            stream.send(pb.NegotiateRequest(decline=pb.Decline()), last=True)
            return replace(offer, outcome=Outcome.DECLINED)
        template = template_message(self._tenant)
        amendment = pb.Amendment(
            demand=map(to_text, demand), payment=to_text(due), template=template
        )
        self.in_doubt = True
        stream.send(pb.NegotiateRequest(amendment=amendment), last=True)
        result = receive(stream, "result").result
        if result.verdict != pb.VERDICT_SUCC:
            return replace(offer, outcome=Outcome.NO_CAPACITY, reason=shortage(result, quote))
        return self._finish(result)

    def _finish(self, result: pb.Result) -> Rental:
        self.slice = result.earlier
        after = receipt_with_differences(self._tenant, self.slice, self._bought_with)
        if after.differs:
            raise DposError("another change to the slice was made first")
        return replace(after, bill=EXACT.subtract(after.paid, self._before.paid), repeated=False)
