"""Refunds and moves, through the real writer."""

import tempfile
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.errors import DposError
from dpos.periods import Period
from mvno_server.admin import send_directive
from mvno_server.admin.audit import audit
from mvno_server.commands import Status
from mvno_server.state.slices import Slice
from mvno_server.writer import batch, decisions
from mvno_server.writer.directives import Reply, Revoke
from tests.support.markets import market, prepaid
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
NOW = 500_000 * HOUR
HOURLY = market(pricing="at-cost", slot_seconds=3600)
REFUNDING = replace(prepaid(HOURLY, 100), refund=Decimal("0.9"))


def hours(start, end):
    return Period(NOW + int(start * HOUR), NOW + int(end * HOUR))


def test_a_release_refunds_the_share_that_the_slice_was_sold_with(ledger):
    with harness_for(ledger, REFUNDING, HandClock(NOW)) as harness:
        running, later = harness.buy(10, period=hours(0, 5)), harness.buy(10, period=hours(6, 9))
        harness.put_in_force(replace(REFUNDING, refund=Decimal(0)))
        harness.wait(HOUR)
        harness.restart()
        assert (harness.release(running).refunded, harness.release(later).refunded) == (27, 27)
        assert harness.release(later).refunded == 27
        assert harness.release(harness.buy(10, period=hours(6, 7))).refunded == 0
        assert (harness.balance(), harness.committed.inventory.revenue) == (64, 36)
        audit(harness.ledger)


def test_the_refund_of_a_move_helps_to_pay_for_it(ledger):
    with harness_for(ledger, REFUNDING, HandClock(NOW)) as harness:
        held = harness.buy(30, period=hours(4, 7))
        assert "so 29 is lacking" in str(harness.change(held, 40, hours(1, 4)))
        held = harness.change(held, 30, hours(1, 4))
        assert (held.period, held.paid, held.refunded) == (hours(1, 4), 180, 81)
        held = harness.change(held, 20)
        harness.restart()
        harness.wait(HOUR)
        assert "has begun" in str(harness.change(held, 20, hours(2, 4)))
        assert harness.release(held).period == hours(1, 4)
        assert harness.balance() == 100 - 180 + 81 + 27 + 36
        audit(harness.ledger)


def test_a_move_is_refused_if_the_booking_begins_during_the_turn(tmp_path):
    with harness_for(tmp_path / "ledger.db", HOURLY, HandClock(NOW)) as harness:
        move = harness.amendment(harness.buy(1, period=hours(1, 2)), 1, hours(5, 6))
        harness.clock.passed += HOUR
        assert "has begun" in str(harness.do(move))


def test_a_slice_that_was_not_paid_from_the_balance_is_not_refunded_to_it(tmp_path):
    invoiced = replace(HOURLY, refund=Decimal(1))
    with harness_for(tmp_path / "ledger.db", invoiced, HandClock(NOW)) as harness:
        held = harness.buy(50, period=hours(1, 3))
        harness.put_in_force(prepaid(invoiced, 10))
        held = harness.change(held, 53)
        assert harness.balance() == 4
        assert (harness.release(held).refunded, harness.balance()) == (106, 10)
        audit(harness.ledger)


@pytest.mark.parametrize("share", [0, Decimal("0.5")])
def test_a_revocation_refunds_in_full_whatever_the_share(ledger, monkeypatch, share):
    monkeypatch.setattr(batch, "CHECKPOINT_EVERY", 3)
    terms = prepaid(market(pricing="guarded", slot_seconds=3600, refund=share), 1000)
    with harness_for(ledger, terms, HandClock(NOW)) as harness:
        harness.buy(60, "rival", period=hours(0, 3))
        held = harness.buy(10, period=hours(0, 3))
        (cheapest,) = harness.committed.quote(hours(3, 4)).prices
        assert cheapest < held.prices[0] / 3
        held = harness.change(held, 10, hours(0, 5))
        later, unrefunded = (harness.buy(1, period=hours(8, 9)) for _ in range(2))
        harness.wait(HOUR)
        before = harness.balance()
        for one in (held, later):
            assert harness.direct(Revoke(one.sale.holder, "repairs", refund=True)).entry
            assert harness.direct(Revoke(one.sale.holder, "repairs", refund=True)) == Reply()
        assert harness.direct(Revoke(unrefunded.sale.holder, "abuse")).entry
        refusal = harness.direct(Revoke(unrefunded.sale.holder, "abuse", refund=True)).refusal
        assert "revoked already" in refusal
        assert harness.balance() - before == 3 * 10 * cheapest + later.paid
        assert audit(harness.ledger)["revocation"] == 3


def test_with_no_server_a_refund_is_refused_for_a_slice_that_has_run_on(ledger, monkeypatch):
    with harness_for(ledger, HOURLY, HandClock(NOW)) as harness:
        running, later = harness.buy(1, period=hours(1, 9)), harness.buy(1, period=hours(8, 9))
        if "://" in ledger:
            harness.ledger._run("SELECT pg_advisory_unlock_all()")
    monkeypatch.setattr(send_directive, "wall_clock", lambda: NOW + 5 * HOUR)
    with pytest.raises(DposError, match="start the server"):
        send_directive.revoke(ledger, running.sale.slice_id, "repairs", refund=True)
    assert send_directive.revoke(ledger, later.sale.slice_id, "repairs", refund=True).refunded == 1


def test_a_market_that_is_not_timed_refuses_a_refund_and_keeps_the_slice(tmp_path):
    with harness_for(tmp_path / "ledger.db", market()) as harness:
        holder = harness.buy(1).sale.holder
        assert "not timed" in harness.direct(Revoke(holder, "repairs", refund=True)).refusal
        assert harness.committed.inventory.slices == 1


def test_the_audit_finds_a_wrong_refund(tmp_path, monkeypatch):
    too_much = {"refund": Decimal(10), "refund_to_balance": Decimal(10)}
    monkeypatch.setattr(decisions, "refund_at_end", lambda *_: too_much)
    with harness_for(tmp_path / "ledger.db", REFUNDING, HandClock(NOW)) as harness:
        harness.release(harness.buy(10, period=hours(1, 2)))
        with pytest.raises(DposError, match="its 'refund' is 10, not 9"):
            audit(harness.ledger)


def test_a_change_gets_no_more_beyond_a_horizon_that_was_cut(tmp_path):
    with harness_for(tmp_path / "ledger.db", HOURLY, HandClock(NOW)) as harness:
        held = harness.buy(10, period=hours(20, 30))
        harness.put_in_force(replace(HOURLY, horizon_seconds=5 * 3600))
        for cpu, period in ((11, None), (10, hours(15, 25))):
            assert harness.change(held, cpu, period).status is Status.OUT_OF_RANGE
        held = harness.change(held, 9, hours(21, 29))
        assert harness.change(held, 50, hours(1, 5)).demand == (50,)


class Receipts:
    """The quoted price of each unit that one slice holds, or has had the use of, in each slot."""

    def __init__(self):
        self._held, self._used = defaultdict(list), []

    def note(self, before, held):
        """`before` is the inventory that was quoted from. The dearest units are the ones kept."""
        for slot in {*self._held, *held.slots}:
            prices = self._held[slot]
            units = int(held.demand[0]) if held.is_live and slot in held.slots else 0
            if units > len(prices):
                prices += before.quote(range(slot, slot + 1)) * (units - len(prices))
            prices.sort(reverse=True)
            if slot <= before.slot:
                self._used += prices[units:]
            del prices[units:]

    def total(self):
        return sum(self._used) + sum(map(sum, self._held.values()))


_STEPS = st.tuples(
    st.sampled_from(["book or change"] * 4 + ["move"] * 3 + ["rival", "rival", "wait", "release"]),
    st.integers(0, 20),
    st.integers(0, 8),
    st.integers(1, 10),
)


@settings(max_examples=60)
@given(
    st.sampled_from(["guarded", "paced"]),
    st.sampled_from(["1", "1", "0.9"]),
    st.lists(_STEPS, min_size=10, max_size=25),
)
def test_no_sequence_gets_a_slot_for_less_than_its_quote(pricing, share, steps):
    terms = market(pricing=pricing, slot_seconds=3600, refund=Decimal(share))
    with (
        tempfile.TemporaryDirectory() as folder,
        harness_for(f"{folder}/ledger.db", prepaid(terms, 10**6), HandClock(NOW)) as harness,
    ):
        harness.ledger._run("PRAGMA synchronous = OFF")
        held, receipts = None, []
        for action, units, wait, length in steps:
            before, now = harness.committed.inventory, harness.committed.time
            start = now + wait * HOUR // 2
            period = Period(start, start + length * HOUR // 2)
            held = held and held.as_of(harness.writer.state, now)
            if action == "rival":
                harness.buy(3 * units, "rival", period=period)
                continue
            if action == "wait":
                harness.wait(length * HOUR // 4)
                continue
            if held is None or not held.is_live:
                receipts.append(Receipts())
                answer = harness.buy(units, period=period)
            elif action == "release":
                answer = harness.release(held)
                if held.state == "scheduled":
                    receipts.pop()
                    held = None
                    continue
            elif action == "move":
                answer = harness.change(held, units, period)
            else:
                end = max(period.end, held.period.start + 1)
                answer = harness.change(held, units, Period(held.period.start, end))
            if isinstance(answer, Slice):
                held = answer
                receipts[-1].note(before, held)
            # Prices are posted with 9 digits.
            quoted = sum(one.total() for one in receipts) * (1 - Decimal("1e-7"))
            assert 10**6 - harness.balance() >= quoted
        audit(harness.ledger)
