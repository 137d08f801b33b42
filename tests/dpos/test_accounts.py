"""Limits, credit and refunds, as rules."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.accounts import too_dear, too_long, too_much
from dpos.changes import Claim, kept_and_added
from dpos.errors import InputError
from dpos.files.market_file import market_from_data, market_to_data
from dpos.market import Tier
from dpos.periods import Period
from dpos.refunds import Payments, freed_by, refund_before_start, refund_for
from tests.support.markets import market

SLOTS = st.builds(lambda start, n: range(start, start + n), st.integers(0, 8), st.integers(1, 6))
CLAIMS = st.builds(lambda n, slots: Claim((Decimal(n),), slots), st.integers(0, 5), SLOTS)


def with_resource(terms, **changes):
    return replace(terms, resources=(replace(terms.resources[0], **changes),))


def units(claim, slot):
    return claim.demand[0] if claim and slot in claim.slots else 0


@given(CLAIMS, st.lists(CLAIMS, max_size=4), st.none() | CLAIMS)
def test_a_limit_refuses_just_what_gains_in_a_slot_that_ends_above_it(wanted, others, old):
    terms = with_resource(market(slot_seconds=60), per_account=Decimal(6))
    over = any(
        units(wanted, slot) > units(old, slot)
        and sum(units(claim, slot) for claim in (wanted, *others)) > 6
        for slot in wanted.slots
    )
    assert bool(too_much(terms, wanted, others, old)) == over


@given(SLOTS, SLOTS)
def test_the_new_slots_are_each_kept_or_added(old, new):
    kept, added = kept_and_added(old, new)
    assert set(kept) == set(old) & set(new)
    assert [slot for part in added for slot in part] == sorted(set(new) - set(old))


@given(CLAIMS, st.none() | CLAIMS, st.integers(0, 10))
def test_only_slots_after_the_current_one_count_as_freed(old, new, now):
    freed = sum(max(units(old, slot) - units(new, slot), 0) for slot in range(now + 1, 20))
    assert freed_by(old, new, now) == (freed,)


def test_refunds_for_changes_count_towards_that_for_a_cancellation():
    share, payments = Decimal("0.9"), Payments(Decimal(100), Decimal(0), (Decimal(8),))
    assert refund_for(share, payments, (Decimal(5),)) == 36
    assert refund_before_start(share, payments._replace(refunded=Decimal(36))) == 54


def test_a_denial_names_the_limit_or_what_is_lacking():
    terms = market(slot_seconds=60, longest_seconds=120, prepaid=True)
    assert too_long(terms, Period(0, 120_000)) is None
    assert (
        "lasts 2m 1ms, and the limit longest_seconds is 2m"
        in too_long(terms, Period(0, 120_001)).reason
    )
    assert too_long(terms, Period(0, 150_000), old=Period(0, 180_000)) is None
    assert too_dear(terms, Decimal(40), Decimal(40)) is None
    assert "so 2.5 is lacking" in too_dear(terms, Decimal(40), Decimal("42.5")).reason


def test_every_term_survives_being_stored():
    settings = {"prepaid": True, "show_free": True, "slot_seconds": 60, "longest_seconds": 600}
    terms = market(pricing="at-cost", opening_balance=Decimal(5), refund=Decimal(1), **settings)
    tiers = (Tier(Decimal(8), Decimal(3)), Tier(Decimal(12), Decimal(10)))
    terms = with_resource(terms, cost_tiers=tiers, per_account=Decimal(0))
    assert market_from_data(market_to_data(terms), "a market") == terms


@pytest.mark.parametrize(
    ("settings", "tiers", "cause"),
    [
        ({"opening_balance": 5}, [], "goes with prepaid"),
        ({"refund": "0.5"}, [], "refund is for a timed market"),
        ({"refund": 90, "slot_seconds": 60}, [], "a share from 0 to 1"),
        ({"longest_seconds": 90}, [], "longest_seconds is for a timed market"),
        ({}, [(8, 3), (12, 2)], "costs must rise"),
        ({}, [(12, 3), (8, 5)], "must be more than 12"),
        ({}, [(100, 3)], "less than the capacity"),
    ],
)
def test_terms_that_make_no_sense_are_refused(settings, tiers, cause):
    data = market_to_data(market(pricing="at-cost"))
    data["market"] |= settings
    data["resources"][0]["cost_tiers"] = [{"above": a, "cost": c} for a, c in tiers]
    with pytest.raises(InputError, match=cause):
        market_from_data(data, "a market")
