"""What becomes of each errand of a tenant's."""

import secrets
from decimal import Decimal

from dpos.amounts import EXACT, Amounts, bill, settles, to_text
from dpos.changes import Claim, change_bill
from mvno_server.commands import (
    Amend,
    Answer,
    Buy,
    Errand,
    GiveBack,
    HandIn,
    Leave,
    Offer,
    Short,
    Sold,
)
from mvno_server.ledger.entries import Change, Decline, NoCapacity, Release, Sale, TemplateGiven
from mvno_server.state.market_state import Book
from mvno_server.state.slices import Slice, sold
from mvno_server.turns.requests import RefusalError, Status
from mvno_server.writer.batch import Batch


def deal(batch: Batch, errand: Errand) -> Answer:
    """Decide an errand, and record what it changes."""
    try:
        return _deal(batch, errand)
    except RefusalError as refusal:
        return refusal


def _deal(batch: Batch, errand: Errand) -> Answer:
    book = batch.book
    if isinstance(errand, Leave):
        if not _under_old_terms(book, errand.offer):
            batch.record(Decline(**batch.turn(errand.offer, errand.identity)))
        return None
    if (held := batch.slices.get(errand.holder)) is None:
        return _sell(batch, errand) if isinstance(errand, Buy) else None
    if held.sale.identity not in (None, errand.identity):
        raise RefusalError(Status.PERMISSION_DENIED, "this key belongs to another certificate")
    if isinstance(errand, Amend):
        return _amend(batch, errand, held)
    if isinstance(errand, HandIn) and held.lacks_template:
        given = TemplateGiven(at=book.time, holder=errand.holder, template=errand.template)
        return batch.record_for(held, given)
    if isinstance(errand, GiveBack) and held.is_live:
        return batch.record_for(held, Release(**held.ending(book.market, book.time)))
    return held


def _sell(batch: Batch, errand: Buy) -> Answer:
    book, offer, order = batch.book, errand.offer, errand.order
    _check_quote(book, offer)
    _check_payment(order.payment, due := bill(offer.prices, order.demand))
    if short := book.inventory.short_of(order.demand, offer.slots):
        batch.record(NoCapacity(**batch.turn(offer, errand.identity), demand=order.demand))
        return _short(book, short, order.demand)
    lease = book.eras[-1].lease_ms
    starts_at, expires_at = offer.period or (None, book.time + lease if lease else None)
    sale = Sale(
        **batch.turn(offer, errand.identity),
        holder=errand.holder,
        slice_id=secrets.token_hex(6),
        name=order.name,
        demand=order.demand,
        payment=due,
        starts_at=starts_at,
        expires_at=expires_at,
        shift=book.steps.shift if lease else 0,
    )
    batch.record(sale)
    batch.slices[errand.holder] = held = sold(book.last.seq, sale, book).as_of(book, book.time)
    return Sold(held, order.payment)


def _amend(batch: Batch, errand: Amend, held: Slice) -> Answer:
    book, offer = batch.book, errand.offer
    if held.changes != offer.changes:
        return held
    if not held.is_live:
        raise RefusalError(Status.FAILED_PRECONDITION, f"the slice is {held.state}")
    _check_quote(book, offer)
    old = held.claim(book.market)
    _check_payment(errand.payment, due := change_bill(offer.prices, old.demand, errand.demand))
    if short := book.inventory.short_of_change(old, Claim(errand.demand, offer.slots)):
        return _short(book, short, errand.demand)
    change = Change(
        **batch.quoted(offer),
        holder=errand.holder,
        number=held.changes + 1,
        slice_id=held.sale.slice_id,
        old_demand=old.demand,
        old_slots=old.slots,
        demand=errand.demand,
        payment=due,
        paid=EXACT.add(held.paid, due),
        expires_at=offer.period.end if offer.period else None,
        template=errand.template,
    )
    return batch.record_for(held, change)


def _under_old_terms(book: Book, offer: Offer) -> bool:
    return offer.after < book.eras[-1].seq


def _check_quote(book: Book, offer: Offer) -> None:
    if _under_old_terms(book, offer):
        raise RefusalError(Status.UNAVAILABLE, "the terms changed during the turn; ask again")
    if offer.period and offer.period.end <= book.time:
        raise RefusalError(Status.DEADLINE_EXCEEDED, "the period ended during the turn")


def _check_payment(offered: Decimal, due: Decimal) -> None:
    if not settles(offered, due):
        raise RefusalError(
            Status.INVALID_ARGUMENT,
            f"the payment is {to_text(offered)}, but the quote makes it {to_text(due)}",
        )


def _short(book: Book, short: list[int], demand: Amounts) -> Short:
    return Short(short, [c for c in short if demand[c] > book.market.capacity[c]])
