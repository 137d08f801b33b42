"""What the MVNO says, as messages."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from dpos import templates
from dpos.amounts import Amounts, to_text
from dpos.market import Market
from dpos.periods import NO_WISH, Period, bookable_slots, period_of, slot_at
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import Offer, Posting, Short, Sold
from mvno_server.state.slices import Slice, State

_STATES = {
    State.ACTIVE: pb.SLICE_STATE_ACTIVE,
    State.RELEASED: pb.SLICE_STATE_RELEASED,
    State.EXPIRED: pb.SLICE_STATE_EXPIRED,
}
# The first clients fail on a state that they do not know, so each later one has a stand-in.
_LATER_STATES = {
    State.SCHEDULED: (pb.SLICE_STATE_ACTIVE, pb.SLICE_STATE_SCHEDULED),
    State.REVOKED: (pb.SLICE_STATE_RELEASED, pb.SLICE_STATE_REVOKED),
}
_PRICES_IN_A_PAGE = 2048


def quote(
    market: Market, prices: Amounts, period: Period | None, names: Sequence[str] = ()
) -> pb.Quote:
    """Prices, with the names of their resources: by default, those of the market now."""
    names, texts = names or market.names, list(map(to_text, prices))
    said = pb.Quote(resources=names, prices=texts[: len(names)], added_prices=texts[len(names) :])
    if period:
        said.period.start_ms, said.period.end_ms = period
        said.period.slot_ms = market.slot_ms
    return said


@lru_cache(maxsize=1)
def offered(posting: Posting, offer: Offer) -> pb.NegotiateResponse:
    """A turn's quote. Turns between two commits mostly share it, so it must not be altered."""
    return pb.NegotiateResponse(quote=quote(posting.market, offer.prices, offer.period))


def prices(posting: Posting, request: pb.GetPricesRequest, now: int) -> pb.GetPricesResponse:
    """What a tenant that names no period would be quoted."""
    offer = posting.offer(period_of(posting.market, NO_WISH, now))
    answer = pb.GetPricesResponse(
        quote=quote(posting.market, offer.prices, offer.period), market_id=posting.market_id
    )
    if request.HasField("calendar_from_ms") and posting.market.slot_ms:
        answer.calendar.extend(calendar(posting, request.calendar_from_ms))
    return answer


def calendar(posting: Posting, since: int) -> Iterator[pb.Span]:
    """A page of the prices of each slot that can be booked."""
    market = posting.market
    first = max(posting.inventory.slot, slot_at(market, since))
    beyond = bookable_slots(market, posting.time).stop
    page = range(first, min(beyond, first + _PRICES_IN_A_PAGE // len(market.resources)))
    for slots, prices in posting.inventory.price_spans(page):
        start, end = slots.start * market.slot_ms, slots.stop * market.slot_ms
        yield pb.Span(start_ms=start, end_ms=end, prices=map(to_text, prices))


def slice_message(posting: Posting, held: Slice) -> pb.Slice:
    """A slice, for its holder."""
    sale = held.sale
    state, exact_state = _LATER_STATES.get(held.state) or (_STATES[held.state], None)
    return pb.Slice(
        slice_id=sale.slice_id,
        state=state,
        exact_state=exact_state,
        name=sale.name,
        quote=quote(posting.market, held.prices, held.period, held.names),
        demand=map(to_text, held.demand),
        payment=to_text(held.paid),
        changes=held.changes,
        reason=held.reason,
        expires_at_ms=held.expires_at,
        template=None if held.template is None else templates.to_message(held.template),
    )


def result(posting: Posting, answer: Sold | Short | Slice) -> pb.NegotiateResponse:
    """The answer to a purchase. A bare slice is one that its key had bought before."""
    response = pb.NegotiateResponse()
    said = response.result
    if isinstance(answer, Short):
        said.verdict = pb.VERDICT_FAIL
        said.short.extend(answer.now)
        said.beyond_capacity.extend(answer.ever)
        return response
    held = answer.slice if isinstance(answer, Sold) else answer
    said.verdict, said.slice_id = pb.VERDICT_SUCC, held.sale.slice_id
    said.market_id, said.expires_at_ms = posting.market_id, held.expires_at or 0
    said.scheduled = held.state is State.SCHEDULED
    if isinstance(answer, Slice):
        said.earlier.CopyFrom(slice_message(posting, held))
    elif answer.offered != held.sale.payment:
        said.payment = to_text(held.sale.payment)
    return response
