"""What the MVNO says, as messages."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from dpos import templates
from dpos.accounts import account_of
from dpos.amounts import Amounts, to_text
from dpos.market import Market
from dpos.periods import NO_WISH, Period, bookable_slots, period_of, slot_at
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import Balance, CommittedState, Quote, Short, Sold
from mvno_server.state.slices import Slice, SliceState

_STATES = {
    SliceState.ACTIVE: pb.SLICE_STATE_ACTIVE,
    SliceState.RELEASED: pb.SLICE_STATE_RELEASED,
    SliceState.EXPIRED: pb.SLICE_STATE_EXPIRED,
}
# The first clients fail on a state that they do not know, so each later one has a stand-in.
_LATER_STATES = {
    SliceState.SCHEDULED: (pb.SLICE_STATE_ACTIVE, pb.SLICE_STATE_SCHEDULED),
    SliceState.REVOKED: (pb.SLICE_STATE_RELEASED, pb.SLICE_STATE_REVOKED),
}
_PRICES_IN_A_PAGE = 2048


def quote_message(
    market: Market, prices: Amounts, period: Period | None, names: Sequence[str] = ()
) -> pb.Quote:
    """Prices, with the names of their resources: by default, those of the market now."""
    names = names or market.names
    texts = list(map(to_text, prices))
    said = pb.Quote(resources=names, prices=texts[: len(names)], added_prices=texts[len(names) :])
    if period:
        said.period.start_ms = period.start
        said.period.end_ms = period.end
        said.period.slot_ms = market.slot_ms
    return said


@lru_cache(maxsize=1)
def quote_response(committed: CommittedState, quote: Quote) -> pb.NegotiateResponse:
    """A turn's quote. Turns between two commits mostly share it, so it must not be altered."""
    return pb.NegotiateResponse(quote=quote_message(committed.market, quote.prices, quote.period))


def prices(
    committed: CommittedState, request: pb.GetPricesRequest, now: int
) -> pb.GetPricesResponse:
    """What a tenant that names no period would be quoted."""
    quote = committed.quote(period_of(committed.market, NO_WISH, now))
    answer = pb.GetPricesResponse(
        quote=quote_message(committed.market, quote.prices, quote.period),
        market_id=committed.market_id,
    )
    units = [resource.unit for resource in committed.market.resources]
    if request.HasField("calendar_from_ms") and any(units):
        answer.units.extend(units)
    if committed.market.has_account_rules:
        answer.account_rules.CopyFrom(_account_rules(committed.market))
    if request.HasField("calendar_from_ms") and committed.market.slot_ms:
        answer.calendar.extend(calendar(committed, request.calendar_from_ms))
    return answer


def _account_rules(market: Market) -> pb.AccountRules:
    limits = [resource.per_account for resource in market.resources]
    return pb.AccountRules(
        prepaid=market.prepaid,
        longest_ms=1000 * (market.longest_seconds or 0),
        per_account=["" if limit is None else to_text(limit) for limit in limits],
    )


def calendar(committed: CommittedState, since: int) -> Iterator[pb.Span]:
    """A page of the prices of each slot that can be booked."""
    market = committed.market
    first = max(committed.inventory.slot, slot_at(market, since))
    beyond = bookable_slots(market, committed.time).stop
    page = range(first, min(beyond, first + _PRICES_IN_A_PAGE // len(market.resources)))
    for slots, prices in committed.inventory.price_spans(page):
        runs = committed.inventory.left_spans(slots) if market.show_free else [(slots, ())]
        for run, free in runs:
            yield pb.Span(
                start_ms=run.start * market.slot_ms,
                end_ms=run.stop * market.slot_ms,
                prices=map(to_text, prices),
                free=map(to_text, free),
            )


def slice_message(committed: CommittedState, held: Slice) -> pb.Slice:
    """A slice, for its holder."""
    sale = held.sale
    exact_state = None
    if held.state in _LATER_STATES:
        state, exact_state = _LATER_STATES[held.state]
    else:
        state = _STATES[held.state]
    return pb.Slice(
        slice_id=sale.slice_id,
        state=state,
        exact_state=exact_state,
        name=sale.name,
        account=_other_account(held),
        quote=quote_message(committed.market, held.prices, held.period, held.names),
        demand=map(to_text, held.demand),
        payment=to_text(held.paid),
        refunded=to_text(held.refunded) if held.refunded else None,
        refund_share=to_text(held.refund_share) if held.refund_share else None,
        lowest_prices=map(to_text, held.lowest_prices) if held.refund_share else (),
        changes=held.changes,
        reason=held.reason,
        expires_at_ms=held.expires_at,
        template=None if held.template is None else templates.to_message(held.template),
    )


def _other_account(held: Slice) -> str:
    """The account that pays for a slice, unless the tenant named it itself."""
    return "" if held.account == account_of(held.sale.name) else held.account


def balance_response(balance: Balance) -> pb.GetBalanceResponse:
    """A balance, for its account."""
    return pb.GetBalanceResponse(account=balance.account, balance=to_text(balance.amount))


def result_response(
    committed: CommittedState, answer: Sold | Short | Slice
) -> pb.NegotiateResponse:
    """The answer to a purchase. A bare slice is one that its key had bought before."""
    response = pb.NegotiateResponse()
    said = response.result
    if isinstance(answer, Short):
        said.verdict = pb.VERDICT_FAIL
        said.short.extend(answer.now)
        said.beyond_capacity.extend(answer.ever)
        said.short_at_ms = answer.slot * committed.market.slot_ms
        said.free.extend(map(to_text, answer.free))
        return response
    held = answer.slice if isinstance(answer, Sold) else answer
    said.verdict = pb.VERDICT_SUCC
    said.slice_id = held.sale.slice_id
    said.market_id = committed.market_id
    said.account = _other_account(held)
    said.expires_at_ms = held.expires_at or 0
    said.scheduled = held.state is SliceState.SCHEDULED
    if isinstance(answer, Slice):
        said.earlier.CopyFrom(slice_message(committed, held))
    elif answer.offered != held.sale.payment:
        said.payment = to_text(held.sale.payment)
    return response
