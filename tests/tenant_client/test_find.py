"""The search for a period, on calendars that are made up here."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client import InputError, Tenant
from tenant_client.calendar import Calendar, Run
from tenant_client.find import Query, find_period

HOUR = 3_600_000
QUARTER = HOUR // 4
OPENING = round(1000 * datetime(2030, 1, 1, tzinfo=UTC).timestamp())


def calendar_of(slots, now=OPENING - 1, **rules):
    """Slots are pairs of a price and what is free."""
    period = pb.Period(start_ms=now, end_ms=now + HOUR, slot_ms=HOUR)
    posted = pb.GetPricesResponse(
        quote=pb.Quote(resources=["cpu"], period=period), account_rules=pb.AccountRules(**rules)
    )
    runs = []
    for n, (price, free) in enumerate(slots):
        left = None if free is None else {"cpu": Decimal(free)}
        runs.append(
            Run(OPENING + n * HOUR, OPENING + (n + 1) * HOUR, {"cpu": Decimal(price)}, left)
        )
    return Calendar(runs, posted)


def slice_of(units, first, count):
    start = OPENING + first * HOUR
    period = pb.Period(start_ms=start, end_ms=start + count * HOUR, slot_ms=HOUR)
    return pb.Slice(quote=pb.Quote(resources=["cpu"], period=period), demand=[str(units)])


@settings(max_examples=300)
@given(
    slots=st.lists(
        st.tuples(st.integers(0, 4), st.sampled_from([1, 3, 9, 9])), min_size=4, max_size=14
    ),
    units=st.integers(1, 3),
    quarters=st.integers(1, 14),
    after=st.integers(0, 12),
    before=st.integers(10, 60),
    value=st.integers(0, 40),
    balance=st.none() | st.integers(0, 40),
    limit=st.none() | st.integers(2, 5),
    held=st.lists(st.tuples(st.integers(1, 2), st.integers(-3, 15), st.integers(1, 5)), max_size=3),
    cheapest=st.booleans(),
)
def test_find_equals_a_search_of_every_start(
    slots, units, quarters, after, before, value, balance, limit, held, cheapest
):
    options = []
    for start in range(after, min(before, 4 * len(slots)) - quarters + 1):
        touched = {quarter // 4 for quarter in range(start, start + quarters)}
        bill = sum(units * slots[n][0] for n in touched)
        fits = all(units <= slots[n][1] for n in touched)
        most_held = max(sum(u for u, a, k in held if a <= n < a + k) for n in touched)
        allowed = limit is None or most_held + units <= limit
        if fits and allowed and bill <= value and (balance is None or bill <= balance):
            options.append((bill if cheapest else 0, timestamp(OPENING + start * QUARTER), bill))

    tenant = Tenant("t", value, {"cpu": units}, duration=timedelta(minutes=15 * quarters))
    found = find_period(
        Query(tenant, OPENING + after * QUARTER, OPENING + before * QUARTER, cheapest),
        calendar_of(slots, per_account=[str(limit or "")]),
        [slice_of(*one) for one in held],
        None if balance is None else Decimal(balance),
    )
    assert (found.starts_at, found.bill) == (min(options)[1:] if options else (None, None))
    assert bool(found) == bool(options) == (found.reason is None)


@pytest.mark.parametrize(
    ("asked", "rules", "balance", "reason"),
    [
        ({"cpu": 6}, {}, None, "too little is free"),
        ({"value": 3}, {}, None, "the lowest bill is 4, and the value is 3"),
        ({}, {}, Decimal(1), "the lowest bill is 4, and the balance is 1"),
        ({}, {"per_account": ["1"]}, None, "per_account"),
        ({}, {"longest_ms": HOUR}, None, "no booking above 1h"),
        ({"duration": "9h"}, {}, None, "less than 9h between .* horizon"),
    ],
)
def test_it_says_why_there_is_none(asked, rules, balance, reason):
    asked = {"cpu": 2, "value": 99, "duration": "2h"} | asked
    tenant = Tenant("t", asked["value"], {"cpu": asked["cpu"]}, duration=asked["duration"])
    found = find_period(Query(tenant), calendar_of([(1, 5)] * 4, **rules), [], balance)
    assert not found
    assert re.search(reason, found.reason)


def test_without_show_free_it_says_so_and_leaves_time_to_book():
    calendar = calendar_of([(1, None)] * 4, now=OPENING + 630_000)
    found = find_period(Query(Tenant("t", 99, {"cpu": 1})), calendar, [], None)
    assert (found.starts_at, found.bill) == (timestamp(OPENING + 720_000), 2)
    assert "goes by price" in found.notes[0]


def test_a_market_that_is_not_timed_has_no_period_to_find():
    with pytest.raises(InputError, match="not timed"):
        find_period(
            Query(Tenant("t", 1, {"cpu": 1})), Calendar([], pb.GetPricesResponse()), [], None
        )
