"""The writer's decision on each command: what it answers, and which entry it records."""

import secrets
from decimal import Decimal

from dpos.amounts import EXACT, Amounts, bill, settles, to_text
from dpos.changes import Claim, change_bill
from mvno_server.commands import (
    Answer,
    Buy,
    ChangeSlice,
    Command,
    DeclineQuote,
    Quote,
    RefusalError,
    ReleaseSlice,
    Short,
    Sold,
    Status,
    StoreTemplate,
)
from mvno_server.ledger.entries import Change, Decline, NoCapacity, Release, Sale, TemplateGiven
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, sold
from mvno_server.writer.batch import Batch


def decide(batch: Batch, command: Command) -> Answer:
    """Decide a command, and record what it changes."""
    try:
        return _decide(batch, command)
    except RefusalError as refusal:
        return refusal


def _decide(batch: Batch, command: Command) -> Answer:
    state = batch.state
    if isinstance(command, DeclineQuote):
        if not _under_old_terms(state, command.quote):
            batch.record(Decline(**batch.turn(command.quote, command.identity)))
        return None
    held = batch.slices.get(command.holder)
    if held is None:
        return _sell(batch, command) if isinstance(command, Buy) else None
    if held.sale.identity not in (None, command.identity):
        raise RefusalError(Status.PERMISSION_DENIED, "this key belongs to another certificate")
    if isinstance(command, ChangeSlice):
        return _change(batch, command, held)
    if isinstance(command, StoreTemplate) and held.lacks_template:
        given = TemplateGiven(at=state.time, holder=command.holder, template=command.template)
        return batch.record_for(held, given)
    if isinstance(command, ReleaseSlice) and held.is_live:
        return batch.record_for(held, Release(**held.ending(state.market, state.time)))
    return held


def _sell(batch: Batch, command: Buy) -> Answer:
    state = batch.state
    quote = command.quote
    purchase = command.purchase
    _check_quote(state, quote)
    due = bill(quote.prices, purchase.demand)
    _check_payment(purchase.payment, due)
    short = state.inventory.short_of(purchase.demand, quote.slots)
    if short:
        batch.record(NoCapacity(**batch.turn(quote, command.identity), demand=purchase.demand))
        return _short(state, short, purchase.demand)
    lease = state.terms_versions[-1].lease_ms
    starts_at = expires_at = None
    if quote.period:
        starts_at, expires_at = quote.period
    elif lease:
        expires_at = state.time + lease
    sale = Sale(
        **batch.turn(quote, command.identity),
        holder=command.holder,
        slice_id=secrets.token_hex(6),
        name=purchase.name,
        demand=purchase.demand,
        payment=due,
        starts_at=starts_at,
        expires_at=expires_at,
        shift=state.clock_steps.shift if lease else 0,
    )
    batch.record(sale)
    held = sold(state.last.seq, sale, state).as_of(state, state.time)
    batch.slices[command.holder] = held
    return Sold(held, purchase.payment)


def _change(batch: Batch, command: ChangeSlice, held: Slice) -> Answer:
    state, quote = batch.state, command.quote
    if held.changes != quote.changes:
        # Another turn has made this change since the quote.
        return held
    if not held.is_live:
        raise RefusalError(Status.FAILED_PRECONDITION, f"the slice is {held.state}")
    _check_quote(state, quote)
    old = held.claim(state.market)
    due = change_bill(quote.prices, old.demand, command.demand)
    _check_payment(command.payment, due)
    short = state.inventory.short_of_change(old, Claim(command.demand, quote.slots))
    if short:
        return _short(state, short, command.demand)
    change = Change(
        **batch.quoted(quote),
        holder=command.holder,
        number=held.changes + 1,
        slice_id=held.sale.slice_id,
        old_demand=old.demand,
        old_slots=old.slots,
        demand=command.demand,
        payment=due,
        paid=EXACT.add(held.paid, due),
        expires_at=quote.period.end if quote.period else None,
        template=command.template,
    )
    return batch.record_for(held, change)


def _under_old_terms(state: MarketState, quote: Quote) -> bool:
    return quote.after < state.terms_seq


def _check_quote(state: MarketState, quote: Quote) -> None:
    if _under_old_terms(state, quote):
        raise RefusalError(Status.UNAVAILABLE, "the terms changed during the turn; ask again")
    if quote.period and quote.period.end <= state.time:
        raise RefusalError(Status.DEADLINE_EXCEEDED, "the period ended during the turn")


def _check_payment(offered: Decimal, due: Decimal) -> None:
    if not settles(offered, due):
        raise RefusalError(
            Status.INVALID_ARGUMENT,
            f"the payment is {to_text(offered)}, but the quote makes it {to_text(due)}",
        )


def _short(state: MarketState, short: list[int], demand: Amounts) -> Short:
    capacity = state.market.capacity
    return Short(now=short, ever=[c for c in short if demand[c] > capacity[c]])
