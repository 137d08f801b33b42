"""The tenant's side of a purchase.

tenant                       MVNO
Open                  -->
                      <--    Quote, or a Result if the key has bought already
Purchase, or Decline  -->
                      <--    Result, or a status if the account may not buy it
Template, if sold     -->
                      <--    the end of the stream
"""

from contextlib import closing
from dataclasses import replace

from dpos.amounts import bill, to_text
from dpos.errors import InputError
from dpos.outcome import Outcome, accepts
from dpos.periods import NO_WISH
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import (
    Tenant,
    demand_for,
    requested_period,
    template_message,
    value_for,
)
from tenant_client.network.interface import CallError, Channel, Stream
from tenant_client.rental import Rental
from tenant_client.turns.answers import (
    lacks_template,
    notes_on_slots,
    prices_in,
    protocol_error,
    receipt_with_differences,
    shortage,
)
from tenant_client.wallet import KeyRecord

DENIALS = (Outcome.NO_CREDIT, Outcome.OVER_LIMIT)
"""The outcomes that come as the status that ends a stream."""


class Purchase:
    """One purchase, over as many attempts as it takes."""

    def __init__(self, tenant: Tenant, record: KeyRecord, *, in_doubt: bool) -> None:
        self._tenant = tenant
        self._bought_with = record.start
        self._key = record.secret
        self._period = NO_WISH if tenant.end else requested_period(tenant)
        self.in_doubt = in_doubt
        """Whether the key may have bought something. Only then is it shown when a turn opens."""
        self.sold: Rental | None = None
        """The receipt, as soon as there is one, even if the template is still owed."""
        self.market: str | None = None
        """The id of the market that sold it."""

    def attempt(self, channel: Channel) -> Rental:
        """Take one turn."""
        if self._tenant.end:
            # The wire takes a duration. With no start, that counts from now, by the MVNO's clock.
            (posted,) = channel.ask("GetPrices", [pb.GetPricesRequest()])
            self._period = requested_period(self._tenant, posted.quote.period.start_ms)
        with closing(channel.negotiate()) as stream:
            opening = pb.Open(
                resume_key=self._key if self.in_doubt else None,
                start_ms=self._period.start,
                duration_ms=self._period.duration,
            )
            stream.send(pb.NegotiateRequest(open=opening))
            answer = receive(stream, "quote", "result")
            if answer.HasField("quote"):
                rental = self._answer_quote(stream, answer.quote)
            else:
                rental = self._finish_sale(stream, answer.result)
            if rental.outcome not in DENIALS:
                receive_end(stream)
            return rental

    def _answer_quote(self, stream: Stream, quote: pb.Quote) -> Rental:
        """Decline the quote, or buy at it."""
        offer = self._offer(quote)
        if not accepts(value_for(self._tenant, quote.period), offer.bill):
            stream.send(pb.NegotiateRequest(decline=pb.Decline()), last=True)
            return offer

        purchase = pb.Purchase(
            key=self._key,
            name=self._tenant.name,
            demand=map(to_text, offer.demand.values()),
            payment=to_text(offer.bill),
        )
        self.in_doubt = True
        stream.send(pb.NegotiateRequest(purchase=purchase))
        try:
            result = receive(stream, "result").result
        except CallError as error:
            return denied(offer, error)
        if result.verdict != pb.VERDICT_SUCC:
            return replace(offer, outcome=Outcome.NO_CAPACITY, reason=shortage(result, quote))

        self.sold = replace(
            offer,
            outcome=Outcome.ADMITTED,
            paid=offer.bill,
            slice_id=result.slice_id,
            account=result.account or self._tenant.name,
            state="scheduled" if result.scheduled else "active",
            expires_at=timestamp(result.expires_at_ms),
        )
        return self._finish_sale(stream, result)

    def _offer(self, quote: pb.Quote) -> Rental:
        """The bill and the value at a quote, as the rental of a tenant that declines."""
        prices = prices_in(quote)
        demand = demand_for(self._tenant, list(prices))
        if self._period != NO_WISH and not quote.HasField("period"):
            raise InputError("this MVNO is not timed, so it takes no start and no duration")
        return Rental(
            outcome=Outcome.DECLINED,
            prices=prices,
            demand=dict(zip(prices, demand, strict=True)),
            bill=bill(list(prices.values()), demand),
            value=value_for(self._tenant, quote.period),
            starts_at=timestamp(quote.period.start_ms),
            expires_at=timestamp(quote.period.end_ms),
            notes=notes_on_slots(quote.period),
        )

    def _finish_sale(self, stream: Stream, result: pb.Result) -> Rental:
        """Take the receipt of this sale or an earlier one, and send the template if it is owed."""
        template_owed = True
        if result.HasField("earlier"):
            self.sold = receipt_with_differences(self._tenant, result.earlier, self._bought_with)
            template_owed = lacks_template(result.earlier)
        if self.sold is None:
            raise protocol_error("it sent a result before any purchase")
        self.market = result.market_id or None
        if template_owed:
            stream.send(pb.NegotiateRequest(template=template_message(self._tenant)), last=True)
        return self.sold


def receive(stream: Stream, *steps: str) -> pb.NegotiateResponse:
    """The MVNO's next message, which must be one of these steps."""
    answer = stream.receive()
    if answer is None or answer.WhichOneof("step") not in steps:
        raise protocol_error(f"it sent no {steps[0]}")
    return answer


def denied(offer: Rental, error: CallError) -> Rental:
    """The outcome of an order that its account may not make. Any other error is raised again."""
    if error.outcome not in DENIALS:
        raise error
    return replace(offer, outcome=Outcome(error.outcome), reason=str(error))


def receive_end(stream: Stream) -> None:
    """Only the status that ends the stream says that the last step is on disk."""
    if stream.receive() is not None:
        raise protocol_error("it sent a message after the turn had ended")
