"""What is sold stays as it was sold under new terms, and only what can be booked is offered."""

import csv
import io
import re
from dataclasses import replace
from datetime import datetime

import pytest

from dpos.errors import InputError
from dpos.periods import Period
from dpos.v1 import market_pb2 as pb
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.admin.send_directive import direct
from mvno_server.commands import GiveBack
from mvno_server.ledger.entries import NewTerms
from mvno_server.turns import replies
from mvno_server.turns.calls import Call, Stage
from mvno_server.turns.quotes import check_opening, offer_for
from mvno_server.turns.requests import RefusalError
from mvno_server.turns.window import Caller
from mvno_server.writer.batch import Batch
from mvno_server.writer.directives import PutInForce, body_of
from tests.support.markets import market
from tests.support.writer import HandClock, clerk_of

HOUR = 3_600_000
NOW = 1000 * HOUR + 1234
HOURLY = market(slot_seconds=3600, horizon_seconds=10 * 3600)


def with_resource(terms, **changes):
    return replace(terms, resources=(replace(terms.resources[0], **changes),))


def put_in_force(clerk, terms):
    era = clerk.desk.book.eras[-1].seq
    clerk.ledger.leave_directive(str(era), body_of(PutInForce(terms, era)))
    assert [entry.kind for entry in clerk.do()] == ["terms"]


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
    order = PutInForce(with_resource(old, **changes), 1)
    with clerk_of(ledger, old, HandClock(NOW)) as clerk:
        holder = clerk.buy(5, period=period).sale.holder
    with pytest.raises(InputError, match=r"5 of cpu is sold.*unit must stay 'Mbit/s'"):
        direct(ledger, order)
    with clerk_of(ledger, old, HandClock(NOW)) as clerk:
        clerk.do(GiveBack(holder, None))
    assert direct(ledger, order).entry


def test_a_ledger_in_which_an_earlier_release_changed_a_sold_unit_passes_its_audit(ledger):
    with clerk_of(ledger, market()) as clerk:
        clerk.buy(5)
        batch = Batch(clerk.desk.book)
        batch.record(NewTerms(at=batch.book.time, market=with_resource(market(), unit="Gbit/s")))
        clerk.ledger.append(batch.rows)
        assert audit(clerk.ledger)["terms"] == 1


def test_a_resource_that_is_spelled_anew_stays_one_resource(ledger):
    with clerk_of(ledger, market()) as clerk:
        clerk.buy(5)
        put_in_force(clerk, with_resource(market(), name="CPU"))
        clerk.buy(7)
        views.export_csv(clerk.ledger, 0, table := io.StringIO())
        assert views.status(clerk.ledger, 0)["sold"] == {"CPU": 12}
    rows = list(csv.DictReader(io.StringIO(table.getvalue())))
    assert [key for key in rows[0] if key.startswith("demand_")] == ["demand_cpu"]
    assert [row["demand_cpu"] for row in rows] == ["5", "7"]


def test_a_turn_that_was_queued_before_the_horizon_was_cut_cannot_book_past_it(tmp_path):
    with clerk_of(tmp_path / "ledger.db", HOURLY, HandClock(NOW)) as clerk:
        held = clerk.buy(1, period=Period(NOW, NOW + 5 * HOUR))
        rent = call_for(duration_ms=9 * HOUR)
        longer, shorter = (
            call_for(held, change=pb.Change(number=1, end_ms=NOW + hours * HOUR))
            for hours in (9, 4)
        )
        for call in (rent, longer, shorter):
            check_opening(call, clerk.posting, NOW)
        put_in_force(clerk, replace(HOURLY, horizon_seconds=2 * 3600))
    for call in (rent, longer):
        with pytest.raises(RefusalError, match="beyond the market's horizon"):
            offer_for(call, clerk.posting, NOW)
    assert offer_for(shorter, clerk.posting, NOW).period.end == NOW + 4 * HOUR


@pytest.mark.parametrize("now", [NOW, 1000 * HOUR, 1001 * HOUR - 1])
def test_the_calendar_ends_with_the_last_slot_that_can_be_booked(tmp_path, now):
    with clerk_of(tmp_path / "ledger.db", HOURLY, HandClock(now)) as clerk:
        posting = clerk.posting
    *_, last = replies.calendar(posting, 0)
    check_opening(call_for(start_ms=last.end_ms - HOUR, duration_ms=HOUR), posting, now)
    with pytest.raises(RefusalError) as refused:
        check_opening(call_for(start_ms=last.end_ms, duration_ms=HOUR), posting, now)
    named = re.search(r"the latest end is now (\S+)", str(refused.value))[1]
    assert round(1000 * datetime.fromisoformat(named).timestamp()) == now + 10 * HOUR
