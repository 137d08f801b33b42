"""The server that leads owns the time. Other programs' clocks may be wrong."""

import sys
import time
from decimal import Decimal

import pytest

from dpos.errors import InputError
from dpos.periods import Period
from dpos.plumbing.times import Clock, wall_clock
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.admin.follower import Follower
from mvno_server.admin.send_directive import revoke, send_directive
from mvno_server.ledger import open_ledger
from mvno_server.writer.directives import PutInForce
from tests.support.markets import market
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
LEASED = market(lease_seconds=Decimal(600))


class Reader(Follower):
    def begin(self):
        pass

    def take(self, row, entry):
        pass

    def slices(self):
        return self.catch_up().inventory.slices


@pytest.fixture
def clock(monkeypatch):
    """This machine's clocks, set by hand."""
    clock = HandClock(100 * HOUR)
    monkeypatch.setattr(Clock, "wall", lambda _: clock.wall())
    monkeypatch.setattr(Clock, "steady", lambda _: clock.steady())
    return clock


@pytest.mark.parametrize("fast_by", [300_000, -300_000, HOUR])
@pytest.mark.parametrize("directive", ["revoke", "terms"])
def test_a_directive_from_a_wrong_clock_leaves_other_leases_their_term(ledger, directive, fast_by):
    servers = HandClock(wall_clock() - fast_by)
    with harness_for(ledger, LEASED, servers) as harness:
        kept, gone = harness.buy(1), harness.buy(1)
    if directive == "revoke":
        assert revoke(ledger, gone.sale.slice_id, "key lost").state == "revoked"
    else:
        assert send_directive(ledger, PutInForce(market(capacity=200), 1)).entry
    servers.passed += 6000
    with harness_for(ledger, LEASED, servers) as harness:
        servers.passed = 599_999
        assert not harness.do()
        servers.passed = 600_000
        assert kept.sale.holder in [entry.holder for entry in harness.do()]
        assert "clock" not in audit(harness.ledger)


def test_terms_with_no_server_say_why_an_old_lease_still_counts(ledger):
    with harness_for(ledger, LEASED) as harness:
        harness.buy(80)
    with pytest.raises(InputError, match=r"80 of cpu is sold.*start the server"):
        send_directive(ledger, PutInForce(market(capacity=50), 1))


def test_a_follower_keeps_a_lease_through_a_step_that_is_not_yet_recorded(ledger, clock):
    with harness_for(ledger, LEASED, clock) as harness, Reader(ledger) as reader:
        harness.buy(1)
        assert reader.slices() == 1
        clock.offset += HOUR
        assert reader.slices() == 1
        harness.do()
        assert reader.slices() == 1
        clock.passed = 599_999
        assert reader.slices() == 1
        clock.passed = 600_000
        assert reader.slices() == 0


def test_a_follower_with_a_fast_clock_ends_a_lease_on_time_when_the_server_dies(ledger, clock):
    with harness_for(ledger, LEASED, HandClock(clock.wall() - HOUR)) as harness:
        harness.buy(1)
        reader = Reader(ledger)
        assert reader.slices() == 1
    with reader:
        clock.passed = 599_999
        assert reader.slices() == 1
        clock.passed = 600_000
        assert reader.slices() == 0


def test_a_follower_that_cannot_read_the_ledger_ends_no_lease_early(tmp_path, clock):
    with harness_for(tmp_path / "ledger.db", LEASED, clock) as harness:
        held = harness.buy(1)
    with Reader(str(tmp_path / "ledger.db")) as reader:
        (tmp_path / "ledger.db").unlink()
        clock.offset += HOUR
        for clock.passed, expected in ((599_999, "active"), (600_000, "expired")):
            state = reader.catch_up()
            assert reader.problem
            assert held.as_of(state, state.time).state == expected


@pytest.mark.parametrize("fast_by", [HOUR, -HOUR])
def test_status_and_export_take_leases_and_steps_from_the_server(ledger, fast_by):
    clock = HandClock()
    with harness_for(ledger, LEASED, clock) as harness, open_ledger(ledger) as reader:
        harness.buy(1)
        status = views.status(reader, clock.wall() + fast_by)
        assert (status["slices"], status["clock_steps"]) == (1, None)
        (seen,) = views.slices(reader, clock.wall() + fast_by)
        assert [seen] == list(views.slices(reader, clock.wall()))


def test_revoke_from_a_slow_clock_does_not_call_an_ended_booking_live(serve, monkeypatch, tmp_path):
    terms, then = market(slot_seconds=60), wall_clock() - HOUR
    with harness_for(tmp_path / "ledger.db", terms, HandClock(then)) as harness:
        slice_id = harness.buy(1, period=Period(then, then + 60_000)).sale.slice_id
    server = serve(terms=terms, ledger=tmp_path / "ledger.db")
    monkeypatch.setattr("mvno_server.admin.send_directive.wall_clock", lambda: then)
    assert revoke(server.ledger, slice_id, "late").state == "expired"


def test_the_steady_clock_counts_a_sleep_on_macos(monkeypatch):
    """There, time.monotonic stops in a sleep, and CLOCK_MONOTONIC does not."""
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.delattr(time, "CLOCK_BOOTTIME", raising=False)
        patch.setattr(time, "monotonic_ns", lambda: 0)
        patch.setattr(time, "clock_gettime_ns", {time.CLOCK_MONOTONIC: HOUR * 10**6}.get)
        steady = Clock().steady()
    assert steady == HOUR
