"""Bookings at a real MVNO."""

import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from dpos.periods import Period
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.commands import LookUp, ReleaseSlice, Short
from tenant_client import Flow, Identity, InputError, Mvno, Tenant, Usage, Wallet
from tests.support.commands import fails, run, run_json, wait_until
from tests.support.markets import market, tenant
from tests.support.writer import HandClock, harness_for
from tests.support.zones import user_in

HOUR, DAY = timedelta(hours=1), 86_400_000
HOURLY = market(slot_seconds=3600, horizon_seconds=7 * 86_400)


def in_two_days(hour=0):
    return datetime.now(UTC).replace(hour=hour, minute=0, second=0, microsecond=0) + 48 * HOUR


@pytest.mark.slow
def test_a_booking_starts_and_ends_on_the_real_clock(serve, ledger):
    server, wallet = serve(terms=market(slot_seconds=1), ledger=ledger), Wallet()
    with Mvno(server.address) as mvno:
        booked = mvno.rent(tenant(cpu=100, start="+3s", duration="2s"), wallet)
        seen = {booked.state: time.time()}
        assert (
            mvno.rent(tenant(cpu=1, start="+4s", duration=0.1, value=99), Wallet()).outcome
            == "no_capacity"
        )

        def state():
            word = server.slices()[0]["state"]
            seen.setdefault(word, time.time())
            return word

        wait_until(lambda: state() == "expired")
        assert list(seen) == ["scheduled", "active", "expired"]
        for word, moment in (("active", booked.starts_at), ("expired", booked.expires_at)):
            assert seen[word] >= datetime.fromisoformat(moment).timestamp()
        assert mvno.release(wallet).state == "expired"
        wait_until(lambda: server.metric("dpos_sold", resource="cpu") == 0)
        assert mvno.rent(tenant(cpu=100), Wallet()).state == "active"
    assert server.audit()["sale"] == 2


def test_a_booking_pays_for_each_slot_and_survives_a_restart_until_it_is_released(serve, ledger):
    server, wallet = serve(terms=HOURLY, ledger=ledger), Wallet()
    me = tenant(cpu=60, start=in_two_days(9) + HOUR / 2, duration="2h")
    with Mvno(server.address) as mvno:
        first = mvno.rent(me, wallet)
        assert (first.prices, first.payment) == ({"cpu": 3 * 2}, 360)
        server.restart()
        before, during, after = mvno.calendar()
        assert (before.prices, after.prices) == ({"cpu": 2},) * 2
        assert [*map(datetime.fromisoformat, during[:2])] == [in_two_days(9), in_two_days(12)]
        assert during.prices["cpu"] > 2
        (sold,) = run_json("dpos-mvno", "status", "--ledger", ledger)["calendar"]
        assert sold == {"start": during.start, "end": during.end, "sold": {"cpu": 60}}
        again = mvno.rent(me, wallet)
        assert (again.slice_id, again.state, again.differs) == (first.slice_id, "scheduled", ())
        assert mvno.rent(tenant(cpu=60, start=in_two_days(9), duration=1), wallet).differs == (
            "start",
            "end",
        )
        assert mvno.release(wallet).state == "released"
        assert len(mvno.calendar()) == 1
    assert server.audit()["release"] == 1


def test_the_past_and_what_lies_beyond_the_horizon_are_refused(serve, tmp_path):
    timed, plain = serve(terms=HOURLY), serve()
    rent = ("dpos-tenant", "rent", tmp_path / "t.toml", "--mvno")
    rent[2].write_text('name = "t"\nvalue = 999\n[demand]\ncpu = 1\n')
    recently = (datetime.now(UTC) - timedelta(minutes=1)).isoformat()
    assert "in the past" in fails(*rent, timed.address, "--start", recently)
    assert "beyond the market's horizon" in fails(*rent, timed.address, "--duration", "8 days")
    assert "no time zone" in fails(*rent, timed.address, "--start", "2030-01-01 09:00")
    assert "not timed" in fails(*rent, plain.address, "--duration", "1h")
    assert timed.slices() == plain.slices() == []
    said = run(*rent, timed.address, "--start", "in 2 days", "--duration", "90m").stdout
    assert "is scheduled. Its period is from" in said
    assert "Times are in UTC" in run("dpos-tenant", "prices", "--mvno", timed.address).stdout
    assert "Scheduled later: 1" in run("dpos-mvno", "status", "--ledger", timed.ledger).stdout


def test_a_released_server_is_not_taken_for_a_timed_one(serve, released):
    server = serve(programs=released)
    with Mvno(server.address) as mvno, pytest.raises(InputError, match="not timed"):
        mvno.rent(tenant(duration="1h"), Wallet())
    assert server.slices() == []


def test_the_released_client_rents_from_a_timed_market(serve, released, tmp_path):
    server = serve(terms=HOURLY)
    file = tmp_path / "t.toml"
    file.write_text('name = "t"\nvalue = 999\n[demand]\ncpu = 1\n')
    old, at = released / "dpos-tenant", (file, "--mvno", server.address)
    receipt = run_json(old, "rent", *at)
    (held,) = server.slices()
    start, end = (datetime.fromisoformat(held[key]) for key in ("starts_at", "expires_at"))
    assert (receipt["state"], receipt["expires_at"], end - start) == (
        "active",
        held["expires_at"],
        HOUR,
    )
    assert run_json(old, "rent", *at) == receipt
    assert run_json(old, "release", *at)["state"] == "released"


def test_flows_give_the_value_of_one_slot(serve):
    me = Tenant.from_flows("t", [Flow(5, 10, 2)], Identity(), {"cpu": Usage(1)}, duration="150m")
    with Mvno(serve(terms=HOURLY).address) as mvno:
        assert (me.value, mvno.rent(me, Wallet()).value) == (10, 25)


def test_the_longest_horizon_can_be_booked_and_read(serve):
    server = serve(terms=market(3, slot_seconds=60, horizon_seconds=60 * 20_000))
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(cpu=50, value=1e9, duration=60 * 20_000), Wallet()).slice_id
        first = mvno.calendar()[0]
    assert datetime.fromisoformat(first.end) - datetime.fromisoformat(first.start) >= 333 * HOUR


def test_a_quote_is_honoured_in_the_next_slot_while_its_period_lasts(ledger):
    clock = HandClock(DAY)
    with harness_for(ledger, market(pricing="paced", slot_seconds=60), clock) as harness:
        long, short = (harness.purchase(10, period=Period(DAY, DAY + n)) for n in (150_000, 50_000))
        clock.passed += 70_000
        assert harness.do(long).slice.sale.payment == long.purchase.payment
        assert "ended during the turn" in str(harness.do(short))
        assert audit(harness.ledger)["sale"] == 1


@pytest.mark.parametrize("restarts", [False, True])
def test_bookings_come_back_with_a_clock_that_was_a_day_ahead(ledger, restarts):
    clock, period = HandClock(DAY), Period(DAY, DAY + 600_000)
    with harness_for(ledger, market(slot_seconds=60), clock) as harness:
        kept, gone = (harness.buy(units, period=period).sale.holder for units in (70, 30))
        harness.do(ReleaseSlice(gone, None))
        clock.offset += DAY
        assert harness.do(LookUp(kept, None)).state == "expired"
        clock.offset -= DAY
        harness = type(harness)(harness.ledger, clock) if restarts else harness
        assert harness.do(LookUp(kept, None)).state == "active"
        assert views.status(harness.ledger, clock.wall())["sold"] == {"cpu": Decimal(70)}
        assert isinstance(harness.do(harness.purchase(31, period=period)), Short)
        assert audit(harness.ledger)["clock"] == 2


def test_status_shows_the_calendar_in_the_users_zone(serve, tmp_path):
    server = serve(terms=market(slot_seconds=3600))
    start = datetime.now(UTC).replace(hour=9, minute=0, second=0, microsecond=0) + 48 * HOUR
    booking = ("--start", start.isoformat(), "--duration", "2h", "--state", tmp_path)
    (tmp_path / "a.toml").write_text('name = "a"\nvalue = 9999\n[demand]\ncpu = 7')
    run("dpos-tenant", "rent", tmp_path / "a.toml", "--mvno", server.address, *booking)
    with user_in("Asia/Kolkata"):
        shown = run("dpos-mvno", "status", "--ledger", server.ledger).stdout
    day = f"{start:%Y-%m-%d}"
    assert f"{day} 14:30 UTC+05:30 {day} 16:30 UTC+05:30 7" in " ".join(shown.split())
