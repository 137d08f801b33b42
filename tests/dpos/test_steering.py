"""What a tenant can and cannot teach a policy, and the revisions that old ledgers need."""

import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.admission import Inventory
from dpos.changes import Claim
from dpos.outcome import Outcome
from dpos.pricing import REVISION
from tests.support.markets import market

BOOKING = st.tuples(st.integers(0, 60), st.integers(1, 40), st.integers(1, 9))
"""Its lead, its length and its units."""


def paced(refund=0, revision=REVISION):
    terms = market(ceiling=1000, pricing="paced", slot_seconds=1, refund=Decimal(refund))
    return Inventory(terms, revision=revision)


def book(inventory, lead, length, units):
    start = inventory.slot + lead
    claim = Claim((Decimal(units),), range(start, start + length))
    inventory.settle(Outcome.ADMITTED, claim.demand, Decimal(0), claim.slots)
    return claim


def trade(inventory, slots):
    """Honest tenants, who keep nine tenths of the market sold."""
    for _ in range(slots):
        book(inventory, 0, 15, 6)
        inventory.advance(inventory.slot + 1)


def margins(inventory):
    return inventory.slot_prices(range(inventory.slot, inventory.slot + 60)) - 100


@settings(max_examples=30)
@given(st.lists(BOOKING, min_size=1, max_size=6), st.integers(0, 30), st.integers(0, 20))
def test_bookings_that_are_refunded_in_full_teach_paced_nothing(bookings, held_for, before):
    plain, steered = paced(refund=1), paced(refund=1)
    trade(plain, before), trade(steered, before)
    claims = [book(steered, lead + held_for, *rest) for lead, *rest in bookings]
    trade(plain, held_for), trade(steered, held_for)
    for claim in claims:
        steered.free(*claim)
    trade(plain, 3), trade(steered, 3)
    assert steered.snapshot() == plain.snapshot()


@settings(max_examples=30)
@given(BOOKING, BOOKING, st.integers(0, 9))
def test_a_change_that_is_undone_teaches_paced_nothing(booking, other, held_for):
    plain, steered = paced(refund=1), paced(refund=1)
    claim = book(plain, booking[0] + held_for, *booking[1:])
    book(steered, booking[0] + held_for, *booking[1:])
    lead, length, units = other
    moved = Claim((Decimal(units),), range(lead + held_for, lead + held_for + length))
    steered.change(claim, moved, Decimal(0))
    trade(plain, held_for), trade(steered, held_for)
    steered.change(moved, claim, Decimal(0))
    trade(plain, 70), trade(steered, 70)
    assert margins(steered) == pytest.approx(margins(plain), rel=1e-9)


@pytest.mark.parametrize("shrinks", [False, True])
def test_a_long_booking_that_is_cut_short_teaches_as_the_short_one_that_was_paid_for(shrinks):
    plain, steered = paced(refund=1), paced(refund=1)
    short, long = book(plain, 0, 5 if shrinks else 3, 9), book(steered, 0, 900, 9)
    trade(plain, 3), trade(steered, 3)
    if shrinks:
        steered.change(long, Claim(short.demand, range(3, 5)), Decimal(0))
    else:
        steered.free(*long)
    trade(plain, 9), trade(steered, 9)
    assert margins(steered) == pytest.approx(margins(plain), rel=1e-9)


@pytest.mark.parametrize("refund", [0, "0.5", 1])
@pytest.mark.parametrize("length", [1, 96])
def test_tiny_bookings_do_not_move_paced(refund, length):
    def moved(revision):
        plain, steered = paced(refund, revision), paced(refund, revision)
        trade(plain, 20), trade(steered, 20)
        for _ in range(300):
            book(steered, 0, length, "0.0001")
        for one in (plain, steered):
            trade(one, 10)
            one.advance(one.slot + 30)
        return abs(margins(steered) / margins(plain) - 1).max()

    assert moved(REVISION) < 0.02
    assert moved(1) > 0.2


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 400), BOOKING), max_size=6), st.sampled_from([0, 1]))
def test_paced_is_the_same_after_restarts_and_however_the_clock_is_read(steps, refund):
    plain, restarted = paced(refund), paced(refund)
    for wait, (lead, length, units) in steps:
        for slot in range(plain.slot, plain.slot + wait, 37):
            restarted.advance(slot)
            kept, restarted = json.loads(json.dumps(restarted.snapshot())), paced(refund, 1)
            restarted.restore(kept, slot)
        now = plain.slot + wait
        for one in (plain, restarted):
            one.advance(now)
            book(one, 10 * lead, length, units)
        assert restarted.snapshot() == plain.snapshot()


@pytest.mark.parametrize("refund", [0, 1])
def test_paced_wakes_for_a_booking_that_starts_after_a_long_quiet(refund):
    inventory = paced(refund)
    book(inventory, 900, 30, 100)
    inventory.advance(900)
    at_rest = margins(inventory)[50]
    inventory.advance(930)
    assert margins(inventory)[50] > 1.5 * at_rest


def test_new_terms_keep_a_booking_that_can_still_be_refunded_apart():
    plain, steered = paced(refund=1), paced(refund=1)
    book(plain, 4, 9, 30), book(steered, 4, 9, 30)
    claim = book(steered, 5, 20, 50)
    steered = steered.under(steered.market)
    steered.free(*claim)
    trade(plain, 30), trade(steered, 30)
    assert steered.snapshot() == plain.snapshot()


def test_the_next_revision_of_paced_posts_the_prices_that_the_last_had_learned():
    old = paced(revision=1)
    trade(old, 50)
    before, new = old.snapshot(), old.revised()
    assert (old.revision, new.revision, new.under(new.market).revision) == (1, 2, 2)
    assert old.snapshot() == before
    assert margins(new) == pytest.approx(margins(old))
    assert margins(new) != pytest.approx(margins(paced()), rel=0.1)
    trade(old, 10), trade(new, 10)
    assert margins(new) == pytest.approx(margins(old), rel=0.05)


def spent_on_orders(units, revision=REVISION):
    """What one identity pays for 95 units, after a tiny first purchase."""
    terms = market(ceiling=1000, pricing="adaptive", expected_tenants=100)
    inventory, spent = Inventory(terms, revision=revision), 0
    inventory.settle(Outcome.ADMITTED, (Decimal("0.000001"),))
    for _ in range(int(95 / Decimal(units))):
        spent += inventory.quote()[0] * Decimal(units)
        inventory.settle(Outcome.ADMITTED, (Decimal(units),), first_visit=False)
    return spent


@pytest.mark.parametrize("units", ["5", "1", "0.25"])
def test_adaptive_learns_from_a_tenant_that_buys_again_however_it_splits_its_orders(units):
    assert spent_on_orders(units) > 5 * spent_on_orders(units, revision=1)


@given(st.lists(st.sampled_from(["0", "0.000001", "0.1", "3"]), max_size=25))
def test_a_tenant_that_comes_again_never_lowers_a_price_of_adaptive(orders):
    terms = market(2, pricing="adaptive", expected_tenants=10)
    inventory = Inventory(terms, revision=REVISION)
    inventory.settle(Outcome.ADMITTED, (Decimal(20), Decimal(20)))
    for units in map(Decimal, orders):
        before = inventory.quote()
        outcome = Outcome.ADMITTED if units else Outcome.DECLINED
        inventory.settle(outcome, (units, Decimal(0)), first_visit=False)
        assert all(new >= old for new, old in zip(inventory.quote(), before, strict=True))
