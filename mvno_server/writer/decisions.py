"""The writer's decision on each command: what it answers, and which entry it records."""

import secrets
from decimal import Decimal

from dpos.accounts import Denial, account_of
from dpos.amounts import EXACT, Amounts, bill, settles, to_text
from dpos.changes import Claim, additions, change_bill
from dpos.plumbing.times import timestamp
from mvno_server.commands import (
    HAS_BEGUN,
    AccountRefusedError,
    Answer,
    Balance,
    Buy,
    ChangeSlice,
    Command,
    DeclineQuote,
    PolicyFailedError,
    Quote,
    ReadBalance,
    RefusalError,
    ReleaseSlice,
    Short,
    Sold,
    Status,
    StoreTemplate,
)
from mvno_server.ledger.entries import Change, Decline, NoCapacity, Release, Sale, TemplateGiven
from mvno_server.state.limits import denial
from mvno_server.state.market_state import MarketState
from mvno_server.state.money import lowest_once_changed, money_of_change, refund_at_end
from mvno_server.state.own_policy import PolicyError
from mvno_server.state.slices import Slice, SliceState, sold
from mvno_server.writer.batch import Batch


def decide(batch: Batch, command: Command) -> Answer:
    """Decide a command, and record what it changes."""
    try:
        return _decide(batch, command)
    except RefusalError as refusal:
        return refusal
    except PolicyError as error:
        return PolicyFailedError(error)


def _decide(batch: Batch, command: Command) -> Answer:
    state = batch.state
    if isinstance(command, DeclineQuote):
        if not _under_old_terms(state, command.quote):
            batch.record(Decline(**batch.turn(command.quote, command.identity, Decline.outcome)))
        return None
    if isinstance(command, ReadBalance):
        return _balance(state, command.account)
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
        refund = refund_at_end(state, held, held.refund_share)
        return batch.record_for(held, Release(**held.ending(state.market, state.time), **refund))
    return held


def _balance(state: MarketState, account: str) -> Balance:
    if not state.market.prepaid:
        raise RefusalError(
            Status.FAILED_PRECONDITION, "this market is not prepaid, so it keeps no balances"
        )
    return Balance(account, state.balance(account))


def _sell(batch: Batch, command: Buy) -> Answer:
    state = batch.state
    quote = command.quote
    purchase = command.purchase
    _check_quote(state, quote)
    due = bill(quote.prices, purchase.demand)
    _check_payment(purchase.payment, due)
    wanted = Claim(purchase.demand, quote.slots)
    account = account_of(purchase.name, command.identity)
    _check_allowed(account, denial(state, account, wanted, quote.period, due))
    short = state.inventory.short_of(purchase.demand, quote.slots)
    if short:
        turn = batch.turn(quote, command.identity, NoCapacity.outcome)
        batch.record(NoCapacity(**turn, demand=purchase.demand))
        return _short(state, short, purchase.demand, [wanted])
    lease = state.terms_versions[-1].lease_ms
    starts_at = expires_at = None
    if quote.period:
        starts_at, expires_at = quote.period
    elif lease:
        expires_at = state.time + lease
    sale = Sale(
        **batch.turn(quote, command.identity, Sale.outcome, purchase.demand),
        holder=command.holder,
        slice_id=secrets.token_hex(6),
        name=purchase.name,
        demand=purchase.demand,
        payment=due,
        starts_at=starts_at,
        expires_at=expires_at,
        shift=state.clock_steps.shift if lease else 0,
        prepaid=state.market.prepaid,
        refund_share=state.market.refund,
        lowest_prices=quote.lowest_prices,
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
    if held.is_moved_by(quote.period) and held.state is not SliceState.SCHEDULED:
        raise RefusalError(Status.FAILED_PRECONDITION, HAS_BEGUN)
    old = held.claim(state.market)
    new = Claim(command.demand, quote.slots)
    added = additions(old, new)
    _check_horizon(state, quote, added)
    _check_account(state, held, command.identity, added)
    due = change_bill(quote.prices, old.demand, command.demand)
    _check_payment(command.payment, due)
    money = money_of_change(state, held, new, due)
    net_due = EXACT.subtract(due, money["refund_to_balance"])
    _check_allowed(held.account, denial(state, held.account, new, quote.period, net_due, held))
    short = state.inventory.short_of_change(old, new)
    if short:
        return _short(state, short, command.demand, added)
    starts_at, expires_at = quote.period or (None, None)
    change = Change(
        **batch.quoted(quote),
        holder=command.holder,
        number=held.changes + 1,
        slice_id=held.sale.slice_id,
        old_demand=old.demand,
        old_slots=old.slots,
        demand=command.demand,
        account=held.account,
        **money,
        lowest_prices=lowest_once_changed(state, held, new, quote.lowest_prices),
        starts_at=None if starts_at == held.sale.starts_at else starts_at,
        expires_at=expires_at,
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


def _check_allowed(account: str, denied: Denial | None) -> None:
    if denied:
        raise AccountRefusedError(account, denied)


def _check_account(
    state: MarketState, held: Slice, identity: str | None, added: list[Claim]
) -> None:
    """A slice from before mutual TLS has whatever name was claimed, which may be another's."""
    if identity is None or not state.market.has_account_rules:
        return
    if account_of(identity) != held.account and any(_is_more(claim) for claim in added):
        raise RefusalError(
            Status.PERMISSION_DENIED,
            "this slice was bought under another name than your certificate's, so it cannot grow",
        )


def _is_more(added: Claim) -> bool:
    return bool(added.slots) and any(added.demand)


def _check_horizon(state: MarketState, quote: Quote, added: list[Claim]) -> None:
    """A slice may keep what it has beyond a horizon that was cut, but gets no more there."""
    if quote.period is None:
        return
    latest_end = state.time + state.market.horizon_ms
    for claim in added:
        end = min(quote.period.end, claim.slots.stop * state.market.slot_ms)
        if _is_more(claim) and end > latest_end:
            raise RefusalError(
                Status.OUT_OF_RANGE,
                "the change asks for more beyond the market's horizon; "
                f"the latest end for that is now {timestamp(latest_end)}",
            )


def _short(state: MarketState, short: list[int], demand: Amounts, wanted: list[Claim]) -> Short:
    capacity = state.market.capacity
    ever = [place for place in short if demand[place] > capacity[place]]
    if not state.market.show_free:
        return Short(short, ever)
    inventory = state.inventory
    firsts = [inventory.first_short(claim.demand, claim.slots) for claim in wanted]
    slot = min(first for first in firsts if first is not None)
    _, free = next(inventory.left_spans(range(slot, slot + 1)))
    return Short(short, ever, slot, free)
