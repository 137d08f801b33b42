"""What is sold stays as it was sold under new terms, and only what can be booked is offered."""

import csv
import io
import re
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from dpos.errors import InputError
from dpos.market import Tier
from dpos.periods import Period
from dpos.v1 import market_pb2 as pb
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.admin.send_directive import send_directive
from mvno_server.commands import RefusalError, ReleaseSlice
from mvno_server.ledger.entries import NewTerms
from mvno_server.state.terms import differences
from mvno_server.turns import replies
from mvno_server.turns.calls import Call, Stage
from mvno_server.turns.quotes import check_opening, quote_for
from mvno_server.turns.window import Caller
from mvno_server.writer.batch import Batch
from mvno_server.writer.directives import PutInForce, body_of
from tests.support.markets import market
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
NOW = 1000 * HOUR + 1234
HOURLY = market(slot_seconds=3600, horizon_seconds=10 * 3600)


def with_resource(terms, **changes):
    return replace(terms, resources=(replace(terms.resources[0], **changes),))


def put_in_force(harness, terms):
    version = harness.writer.state.terms_seq
    harness.ledger.leave_directive(str(version), body_of(PutInForce(terms, version)))
    assert [entry.kind for entry in harness.do()] == ["terms"]


def call_for(held=None, **opening):
    call = Call(Caller(None, "peer"), Stage.OPENING)
    call.opening, call.held = pb.Open(**opening), held
    return call


@pytest.mark.parametrize(
    "changes", [{"unit": "Gbit/s"}, {"unit": "mbit/s"}, {"unit": ""}, {"name": "CPU", "unit": "G"}]
)
@pytest.mark.parametrize("period", [None, Period(NOW + HOUR, NOW + 2 * HOUR)])
def test_a_unit_cannot_change_while_its_resource_is_sold(tmp_path, changes, period):
    ledger = str(tmp_path / "ledger.db")
    old = with_resource(HOURLY if period else market(), unit="Mbit/s")
    directive = PutInForce(with_resource(old, **changes), 1)
    with harness_for(ledger, old, HandClock(NOW)) as harness:
        holder = harness.buy(5, period=period).sale.holder
    with pytest.raises(InputError, match=r"5 of cpu is sold.*unit must stay 'Mbit/s'"):
        send_directive(ledger, directive)
    with harness_for(ledger, old, HandClock(NOW)) as harness:
        harness.do(ReleaseSlice(holder, None))
    assert send_directive(ledger, directive).entry


def test_a_sold_unit_may_be_spelled_anew(tmp_path):
    old = with_resource(market(), unit="Mbit/s")
    with harness_for(tmp_path / "ledger.db", old) as harness:
        harness.buy(5)
        harness.put_in_force(with_resource(old, unit="Mbps"))
        assert harness.committed.market.resources[0].unit == "Mbps"


def test_a_ledger_in_which_an_earlier_release_changed_a_sold_unit_passes_its_audit(ledger):
    with harness_for(ledger, market()) as harness:
        harness.buy(5)
        batch = Batch(harness.writer.state)
        batch.record(NewTerms(at=batch.state.time, market=with_resource(market(), unit="Gbit/s")))
        harness.ledger.append(batch.rows)
        assert audit(harness.ledger)["terms"] == 1


def test_a_resource_that_is_spelled_anew_stays_one_resource(ledger):
    with harness_for(ledger, market()) as harness:
        harness.buy(5)
        put_in_force(harness, with_resource(market(), name="CPU"))
        harness.buy(7)
        table = io.StringIO()
        views.export_csv(harness.ledger, 0, table)
        assert views.status(harness.ledger, 0)["sold"] == {"CPU": 12}
    rows = list(csv.DictReader(io.StringIO(table.getvalue())))
    assert [key for key in rows[0] if key.startswith("demand_")] == ["demand_cpu"]
    assert [row["demand_cpu"] for row in rows] == ["5", "7"]


def test_a_turn_that_was_queued_before_the_horizon_was_cut_cannot_book_past_it(tmp_path):
    with harness_for(tmp_path / "ledger.db", HOURLY, HandClock(NOW)) as harness:
        held = harness.buy(1, period=Period(NOW, NOW + 5 * HOUR))
        rent = call_for(duration_ms=9 * HOUR)
        longer, shorter = (
            call_for(held, change=pb.Change(number=1, end_ms=NOW + hours * HOUR))
            for hours in (9, 4)
        )
        for call in (rent, longer, shorter):
            check_opening(call, harness.committed, NOW)
        put_in_force(harness, replace(HOURLY, horizon_seconds=2 * 3600))
    for call in (rent, longer):
        with pytest.raises(RefusalError, match="beyond the market's horizon"):
            quote_for(call, harness.committed, NOW)
    assert quote_for(shorter, harness.committed, NOW).period.end == NOW + 4 * HOUR


@pytest.mark.parametrize("now", [NOW, 1000 * HOUR, 1001 * HOUR - 1])
def test_the_calendar_ends_with_the_last_slot_that_can_be_booked(tmp_path, now):
    with harness_for(tmp_path / "ledger.db", HOURLY, HandClock(now)) as harness:
        committed = harness.committed
    *_, last = replies.calendar(committed, 0)
    check_opening(call_for(start_ms=last.end_ms - HOUR, duration_ms=HOUR), committed, now)
    with pytest.raises(RefusalError) as refused:
        check_opening(call_for(start_ms=last.end_ms, duration_ms=HOUR), committed, now)
    named = re.search(r"the latest end is now (\S+)", str(refused.value))[1]
    assert round(1000 * datetime.fromisoformat(named).timestamp()) == now + 10 * HOUR


def test_a_difference_is_plain_text_and_never_a_python_value():
    tiered = with_resource(HOURLY, cost_tiers=(Tier(Decimal(50), Decimal("1.5")),))
    more = replace(tiered.resources[0], name="gpu", cost_tiers=())
    new = replace(tiered, resources=(*tiered.resources, more), show_free=True)
    found = {term: (old, new) for term, old, new in differences(HOURLY, new)}
    assert found["list of resources"] == ("cpu", "cpu, gpu")
    assert found["cost_tiers of cpu"] == (None, "1.5 above 50")
    assert found["show_free"] == (None, "true")
    assert "cost_tiers of gpu" not in found


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "myopic", "at-cost", "adaptive", "paced"])
def test_raising_cost_floor_and_ceiling_alike_raises_the_price_by_as_much(tmp_path, pricing):
    settings = {"pricing": pricing, "slot_seconds": 3600}
    if pricing == "adaptive":
        settings = {"pricing": pricing, "expected_tenants": 10}
    period = Period(3_600_000_000, 3_607_200_000) if "slot_seconds" in settings else None
    terms = market(cost=2, floor=4, ceiling=12, **settings)
    with harness_for(tmp_path / "market.db", terms, HandClock(3_600_000_000)) as harness:
        assert harness.buy(60, period=period)
        (before,) = harness.committed.quote(period).prices
        harness.put_in_force(market(cost=3, floor=6, ceiling=18, **settings))
        (after,) = harness.committed.quote(period).prices
    assert float(after / before) == pytest.approx(1.5)
