"""The tenant's side of a turn."""

from contextlib import closing
from dataclasses import replace

from dpos import templates
from dpos.amounts import bill, to_text
from dpos.errors import InputError
from dpos.outcome import Outcome, accepts
from dpos.periods import NO_WISH
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import Tenant, demand_for, requested_period, value_for
from tenant_client.network.interface import Channel, Stream
from tenant_client.rental import Rental
from tenant_client.turns.answers import (
    lacks_template,
    prices_in,
    protocol_error,
    receipt_with_differences,
    shortage,
)
from tenant_client.wallet import KeyRecord


class Purchase:
    """One purchase, over as many attempts as it takes."""

    def __init__(self, tenant: Tenant, record: KeyRecord, *, in_doubt: bool) -> None:
        self._tenant, self._bought_with = tenant, record.start
        self._key, self._wish = record.secret, requested_period(tenant)
        self.in_doubt = in_doubt
        """Whether the key may have bought something. Only then is it shown when a turn opens."""
        self.sold: Rental | None = None
        """The receipt, as soon as there is one, even if the template is still owed."""
        self.market: str | None = None
        """The id of the market that sold it."""

    def attempt(self, channel: Channel) -> Rental:
        """Take one turn."""
        with closing(channel.negotiate()) as stream:
            key, (start, duration) = self._key if self.in_doubt else None, self._wish
            opening = pb.Open(resume_key=key, start_ms=start, duration_ms=duration)
            stream.send(pb.NegotiateRequest(open=opening))
            rental = self._talk(stream)
            receive_end(stream)
            return rental

    def _talk(self, stream: Stream) -> Rental:
        answer = receive(stream, "quote", "result")
        if answer.HasField("quote"):
            quote, prices = answer.quote, prices_in(answer.quote)
            demand = demand_for(self._tenant, list(prices))
            due = bill(list(prices.values()), demand)
            wanted = dict(zip(prices, demand, strict=True))
            if self._wish != NO_WISH and not quote.HasField("period"):
                raise InputError("this MVNO is not timed, so it takes no start and no duration")
            value = value_for(self._tenant, quote.period)
            offer = Rental(
                outcome=Outcome.DECLINED,
                prices=prices,
                demand=wanted,
                bill=due,
                value=value,
                starts_at=timestamp(quote.period.start_ms),
                expires_at=timestamp(quote.period.end_ms),
            )
            if not accepts(value, due):
                stream.send(pb.NegotiateRequest(decline=pb.Decline()), last=True)
                return offer
            self.in_doubt = True
            purchase = pb.Purchase(
                key=self._key,
                name=self._tenant.name,
                demand=map(to_text, demand),
                payment=to_text(due),
            )
            stream.send(pb.NegotiateRequest(purchase=purchase))
            answer = receive(stream, "result")
            if answer.result.verdict != pb.VERDICT_SUCC:
                reason = shortage(answer.result, quote)
                return replace(offer, outcome=Outcome.NO_CAPACITY, reason=reason)
            self.sold = replace(
                offer,
                outcome=Outcome.ADMITTED,
                paid=due,
                slice_id=answer.result.slice_id,
                state="scheduled" if answer.result.scheduled else "active",
                expires_at=timestamp(answer.result.expires_at_ms),
            )
        result, owed = answer.result, True
        if result.HasField("earlier"):
            self.sold = receipt_with_differences(self._tenant, result.earlier, self._bought_with)
            owed = lacks_template(result.earlier)
        if self.sold is None:
            raise protocol_error("it sent a result before any purchase")
        self.market = result.market_id or None
        if owed:
            template = templates.to_message(vars(self._tenant.template))
            stream.send(pb.NegotiateRequest(template=template), last=True)
        return self.sold


def receive(stream: Stream, *steps: str) -> pb.NegotiateResponse:
    """The MVNO's next message, which must be one of these steps."""
    answer = stream.receive()
    if answer is None or answer.WhichOneof("step") not in steps:
        raise protocol_error(f"it sent no {steps[0]}")
    return answer


def receive_end(stream: Stream) -> None:
    """Only the status that ends the stream says that the last step is on disk."""
    if stream.receive() is not None:
        raise protocol_error("it sent a message after the turn had ended")
