"""What a turn is quoted, and the command that its answer becomes. Refusals are raised."""

from collections.abc import Iterator
from contextlib import contextmanager

from dpos.periods import (
    BeyondHorizonError,
    Period,
    Wish,
    check_end,
    check_start,
    check_wish,
    period_of,
)
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import (
    HAS_BEGUN,
    Buy,
    ChangeSlice,
    CommittedState,
    PolicyFailedError,
    Quote,
    RefusalError,
    Status,
)
from mvno_server.state.own_policy import PolicyError
from mvno_server.state.slices import Slice, SliceState
from mvno_server.turns.calls import Call
from mvno_server.turns.requests import checked_amounts, checked_purchase, checked_template

MOST_CHANGES = 10_000


def check_opening(call: Call, committed: CommittedState, now: int) -> None:
    """Before a turn joins the line: whether the market can give what it asks for."""
    market = committed.market
    held = call.held
    change = call.opening.change
    if held and not held.is_live:
        raise RefusalError(Status.FAILED_PRECONDITION, f"the slice is {held.state}")
    if held and not change.number == held.changes + 1 <= MOST_CHANGES:
        raise RefusalError(
            Status.FAILED_PRECONDITION,
            f"change {change.number} cannot follow {held.changes}, of at most {MOST_CHANGES:,}",
        )
    with _period_refused():
        if held is None:
            check_wish(market, _wish(call), now)
        elif held.period is None:
            check_wish(market, Wish(change.start_ms or None, change.end_ms or None), now)
        else:
            period = _changed_period(held, change)
            if period and held.is_moved_by(period):
                if held.state is not SliceState.SCHEDULED:
                    raise RefusalError(Status.FAILED_PRECONDITION, HAS_BEGUN)
                check_start(market, period, now)
            if period and period != held.period:
                # A horizon that has since been cut does not keep a slice from being shortened.
                check_end(market, period, now, granted=held.period.end)


def quote_for(call: Call, committed: CommittedState, now: int) -> Quote:
    """The quote of a turn whose place has come."""
    if call.held:
        period = _changed_period(call.held, call.opening.change)
    else:
        period = period_of(committed.market, _wish(call), now)
    if period and period.end <= now:
        raise RefusalError(Status.OUT_OF_RANGE, "the period ended while the turn waited")
    if period:
        # New terms may have cut the horizon while the turn waited.
        granted = call.held.expires_at if call.held else None
        with _period_refused():
            check_end(committed.market, period, now, granted or 0)
    try:
        return committed.quote_change(call.held, period) if call.held else committed.quote(period)
    except PolicyError as error:
        raise PolicyFailedError(error) from None


def command_for(call: Call, quote: Quote, request: pb.NegotiateRequest) -> Buy | ChangeSlice:
    """A purchase, or an amendment."""
    if call.held:
        # A change's quote has two prices for each resource.
        demand, payment = checked_amounts(request.amendment, len(quote.prices) // 2)
        template = checked_template(request.amendment.template)
        return ChangeSlice(call.holder, call.caller.identity, quote, demand, payment, template)
    purchase = checked_purchase(request.purchase, len(quote.prices))
    return Buy(purchase.holder, call.caller.identity, quote, purchase)


@contextmanager
def _period_refused() -> Iterator[None]:
    try:
        yield
    except BeyondHorizonError as error:
        raise RefusalError(
            Status.OUT_OF_RANGE,
            "the period ends beyond the market's horizon; "
            f"the latest end is now {timestamp(error.latest_end)}",
        ) from None
    except ValueError as error:
        raise RefusalError(Status.OUT_OF_RANGE, str(error)) from None


def _wish(call: Call) -> Wish:
    return Wish(call.opening.start_ms or None, call.opening.duration_ms or None)


def _changed_period(held: Slice, change: pb.Change) -> Period | None:
    if held.period is None:
        return None
    return Period(change.start_ms or held.period.start, change.end_ms or held.period.end)
