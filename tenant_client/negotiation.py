"""The tenant's side of a turn, and how the MVNO's answers are read."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from queue import SimpleQueue

from google.protobuf.message import Message

from dpos import templates
from dpos.amounts import bill, from_text, to_text
from dpos.errors import DposError
from dpos.outcome import Outcome, accepts
from dpos.times import timestamp
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client.rental import Rental
from tenant_client.tenant import Tenant, demand_for

Witness = Callable[[Message], None]


class Negotiation:
    """One purchase, over as many attempts as it takes."""

    def __init__(self, tenant: Tenant, key: bytes, witness: Witness, *, in_doubt: bool) -> None:
        self._tenant = tenant
        self._key = key
        self._witness = witness
        self.in_doubt = in_doubt
        """Whether the key may have bought something. Only then is it shown when a turn opens."""
        self.sold: Rental | None = None
        """The receipt, as soon as there is one, even if the template is still owed."""

    def attempt(self, stub: MarketServiceStub) -> Rental:
        """Take one turn."""
        outbox: SimpleQueue[pb.NegotiateRequest | None] = SimpleQueue()

        def send(request: pb.NegotiateRequest, *, last: bool = False) -> None:
            self._witness(request)
            outbox.put(request)
            if last:
                outbox.put(None)

        send(pb.NegotiateRequest(open=pb.Open(resume_key=self._key if self.in_doubt else None)))
        answers = stub.Negotiate(iter(outbox.get, None))
        try:
            rental = self._talk(send, answers)
            # Only the status that ends the stream says that the last step is on disk.
            if next(answers, None) is not None:
                raise _broken("it sent a message after the turn had ended")
            return rental
        finally:
            answers.cancel()
            outbox.put(None)

    def _talk(self, send: Callable[..., None], answers: Iterator[pb.NegotiateResponse]) -> Rental:
        answer = self._receive(answers, "quote", "result")
        if answer.HasField("quote"):
            prices = prices_in(answer.quote)
            demand = demand_for(self._tenant, list(prices))
            due = bill(list(prices.values()), demand)
            wanted = dict(zip(prices, demand, strict=True))
            if not accepts(self._tenant.value, due):
                send(pb.NegotiateRequest(decline=pb.Decline()), last=True)
                return Rental(outcome=Outcome.DECLINED, prices=prices, demand=wanted, bill=due)
            self.in_doubt = True
            purchase = pb.Purchase(
                key=self._key,
                name=self._tenant.name,
                demand=map(to_text, demand),
                payment=to_text(due),
            )
            send(pb.NegotiateRequest(purchase=purchase))
            answer = self._receive(answers, "result")
            if answer.result.verdict != pb.VERDICT_SUCC:
                return Rental(outcome=Outcome.NO_CAPACITY, prices=prices, demand=wanted, bill=due)
            self.sold = Rental(
                outcome=Outcome.ADMITTED,
                prices=prices,
                demand=wanted,
                bill=due,
                slice_id=answer.result.slice_id,
                state="active",
                expires_at=timestamp(answer.result.expires_at_ms),
            )
        owed = True
        if answer.result.HasField("earlier"):
            self.sold, owed = (
                receipt_of(answer.result.earlier),
                lacks_template(answer.result.earlier),
            )
        if self.sold is None:
            raise _broken("it sent a result before any purchase")
        if owed:
            template = templates.to_message(vars(self._tenant.template))
            send(pb.NegotiateRequest(template=template), last=True)
        return self.sold

    def _receive(
        self, answers: Iterator[pb.NegotiateResponse], *steps: str
    ) -> pb.NegotiateResponse:
        answer = next(answers, None)
        if answer is None or answer.WhichOneof("step") not in steps:
            raise _broken(f"it sent no {steps[0]}")
        self._witness(answer)
        return answer


def prices_in(quote: pb.Quote) -> dict[str, Decimal]:
    """The price of each resource."""
    return _by_resource(quote, quote.prices)


def receipt_of(held: pb.Slice) -> Rental:
    """The receipt of a slice that was bought earlier."""
    prices, demand = prices_in(held.quote), _by_resource(held.quote, held.demand)
    return Rental(
        outcome=Outcome.ADMITTED,
        prices=prices,
        demand=demand,
        bill=bill(list(prices.values()), list(demand.values())),
        slice_id=held.slice_id,
        state=pb.SliceState.Name(held.state).removeprefix("SLICE_STATE_").lower(),
        expires_at=timestamp(held.expires_at_ms),
        repeated=True,
    )


def lacks_template(held: pb.Slice) -> bool:
    """Whether the MVNO is still waiting for this slice's template."""
    return held.state == pb.SLICE_STATE_ACTIVE and not held.HasField("template")


def _by_resource(quote: pb.Quote, amounts: Sequence[str]) -> dict[str, Decimal]:
    try:
        return dict(zip(quote.resources, map(from_text, amounts), strict=True))
    except ValueError as error:
        raise _broken(str(error)) from None


def _broken(problem: str) -> DposError:
    return DposError(f"the MVNO broke the protocol: {problem}")
