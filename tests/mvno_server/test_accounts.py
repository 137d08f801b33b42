"""Limits and credit, through the real writer."""

from dataclasses import replace
from decimal import Decimal

import pytest

from dpos.errors import DposError
from dpos.periods import Period
from mvno_server.admin.audit import audit
from mvno_server.commands import AccountRefusedError, Sold
from mvno_server.ledger.codec import encode
from mvno_server.ledger.entries import Credit
from mvno_server.state.market_state import MarketState
from mvno_server.state.terms import differences
from mvno_server.writer import batch, decisions
from mvno_server.writer.directives import GiveCredit, Reply
from tests.support.markets import limited, market, prepaid
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
NOW = 500_000 * HOUR
FLAT = market(pricing="at-cost")
HOURLY = replace(FLAT, slot_seconds=3600)


def hours(start, end):
    return Period(NOW + start * HOUR, NOW + end * HOUR)


def credit(amount, reference="march", account="acme"):
    return GiveCredit(account, Decimal(amount), reference)


@pytest.fixture(autouse=True)
def _many_checkpoints(monkeypatch):
    monkeypatch.setattr(batch, "CHECKPOINT_EVERY", 3)
    monkeypatch.setattr(batch, "_CHECKPOINT_BYTES_AN_ENTRY", 10**6)


def test_limits_then_credit_come_before_capacity_and_a_refusal_writes_nothing(ledger):
    terms = replace(prepaid(limited(HOURLY, 300), 150), longest_seconds=7200)
    with harness_for(ledger, terms, HandClock(NOW)) as harness:
        for cpu, period, outcome, cause in (
            (400, hours(0, 3), "over_limit", "lasts 3h, and the limit longest_seconds is 2h"),
            (400, hours(0, 1), "over_limit", "would hold 400 of cpu"),
            (200, hours(0, 1), "no_credit", "so 50 is lacking"),
        ):
            refusal = harness.do(harness.purchase(cpu, period=period))
            assert (refusal.outcome, cause in str(refusal)) == (outcome, True)
        assert audit(harness.ledger) == {"market": 1}
        assert harness.do(harness.purchase(150, period=hours(0, 1))).now == [0]
        assert harness.writer.state.balances == {}


@pytest.mark.parametrize("terms", [prepaid(FLAT, 35), limited(FLAT, 35)])
def test_purchases_in_one_commit_never_pass_a_balance_or_a_limit(ledger, terms):
    with harness_for(ledger, terms) as harness:
        answers = harness.writer.serve([harness.purchase(10) for _ in range(20)]).answers
        assert [type(answer) for answer in answers] == [Sold] * 3 + [AccountRefusedError] * 17
        harness.restart()
        assert (harness.buy(6), bool(harness.buy(5)), bool(harness.buy(35, "other"))) == (
            None,
            True,
            True,
        )
        assert audit(harness.ledger)["sale"] == 5


def test_an_account_is_its_certificate_or_else_its_name_however_it_is_typed(tmp_path):
    with harness_for(tmp_path / "ledger.db", prepaid(FLAT, 10)) as harness:
        harness.buy(3, "caf\u00e9")
        harness.buy(3, "cafe\u0301")
        harness.buy(1, "caf\u00e9", identity="alice")
        assert harness.writer.state.balances == {"caf\u00e9": 4, "alice": 9}


def test_a_slice_from_before_mutual_tls_cannot_spend_the_balance_of_the_name_it_claimed(tmp_path):
    with harness_for(tmp_path / "ledger.db", FLAT) as harness:
        held = harness.buy(5, "alice")
        harness.put_in_force(prepaid(FLAT, 10))
        refusal = harness.do(harness.amendment(held, 9)._replace(identity="bob"))
        assert ("cannot grow" in str(refusal), harness.balance("alice")) == (True, 10)
        held = harness.do(harness.amendment(held, 4)._replace(identity="bob"))
        harness.do(harness.amendment(held, 9)._replace(identity="alice"))
        assert harness.balance("alice") == 5


def test_one_reference_credits_once(ledger):
    with harness_for(ledger, prepaid(FLAT, 10)) as harness:
        assert harness.direct(credit("100.0")).entry
        harness.restart()
        assert harness.direct(credit(100)) == Reply()
        for other, cause in (
            (credit(99), "has credited 100 to 'acme' already"),
            (credit(100, account="bob"), "has credited 100 to 'acme' already"),
            (credit("-110.5", "back"), "is 110, and must stay at 0 or above"),
            (credit(10**18 - 1, "much"), "must stay below 1e18"),
            (credit(0, "none"), "the amount is 0"),
            (credit("NaN", "nan"), "finite"),
            (credit(1, "two\nlines"), "one line"),
        ):
            assert cause in harness.direct(other).refusal
        assert harness.direct(credit(-110, "back")).entry
        assert (harness.balance(), audit(harness.ledger)["credit"]) == (0, 2)
        again = Credit(
            at=harness.committed.time, account="acme", amount=Decimal(1), reference="back"
        )
        with pytest.raises(DposError):
            harness.ledger.append([encode(again, harness.writer.state.last)])


def test_new_terms_change_no_balance_that_exists(ledger):
    with harness_for(ledger, FLAT) as harness:
        harness.buy(50)
        assert "not prepaid" in harness.direct(credit(5)).refusal
        harness.put_in_force(prepaid(FLAT, 10))
        harness.buy(10)
        harness.put_in_force(FLAT)
        harness.buy(20)
        harness.put_in_force(prepaid(FLAT, 99))
        harness.restart()
        assert (harness.balance(), harness.balance("new")) == (0, 99)
        audit(harness.ledger)


def test_a_new_limit_counts_the_slices_from_before_it_and_lets_them_shrink(ledger):
    with harness_for(ledger, HOURLY, HandClock(NOW)) as harness:
        old = harness.buy(30, period=hours(1, 4))
        harness.release(harness.buy(9, period=hours(4, 6)))
        harness.put_in_force(replace(limited(HOURLY, 10), longest_seconds=7200))
        harness.restart()
        assert harness.buy(1, period=hours(3, 5)) is None
        assert harness.buy(10, period=hours(4, 6))
        assert harness.change(old, 31).outcome == "over_limit"
        assert harness.change(old, 30, hours(0, 3)).outcome == "over_limit"
        harness.change(harness.change(old, 20), 4)
        assert (harness.buy(7, period=hours(1, 2)), bool(harness.buy(6, period=hours(1, 2)))) == (
            None,
            True,
        )
        harness.wait(6 * HOUR)
        assert harness.writer.state.checkpoint().holdings == {}
        audit(harness.ledger)


def test_a_limit_follows_its_resource_through_new_terms_and_a_clock_that_is_set_back(tmp_path):
    with harness_for(tmp_path / "ledger.db", limited(HOURLY, 10), HandClock(NOW)) as harness:
        harness.buy(10, period=hours(0, 2))
        harness.wait(5 * HOUR)
        harness.buy(10, period=hours(5, 6))
        harness.clock.offset -= 5 * HOUR
        harness.do()
        assert harness.buy(1, period=hours(1, 2)) is None
        two = limited(market(2, pricing="at-cost", slot_seconds=3600), 10)
        harness.put_in_force(replace(two, resources=two.resources[::-1]))
        sums = MarketState.resume(harness.ledger).checkpoint().holdings["acme"]
        assert list(sums.values()) == [(0, 10), (0, 10)]
        audit(harness.ledger)


def test_the_end_of_a_lease_makes_room_under_a_limit(tmp_path):
    terms = replace(limited(FLAT, 10), lease_seconds=Decimal(5))
    with harness_for(tmp_path / "ledger.db", terms) as harness:
        assert (bool(harness.buy(10)), harness.buy(1)) == (True, None)
        harness.wait(5000)
        assert harness.buy(10)


@pytest.mark.parametrize(
    ("terms", "cause"), [(prepaid(FLAT, 5), "5 is lacking"), (limited(FLAT, 5), "per_account is 5")]
)
def test_the_audit_finds_a_sale_that_should_have_been_refused(tmp_path, monkeypatch, terms, cause):
    monkeypatch.setattr(decisions, "denial", lambda *_: None)
    with harness_for(tmp_path / "ledger.db", terms) as harness:
        harness.buy(10)
        with pytest.raises(DposError, match=f"should have been refused.*{cause}"):
            audit(harness.ledger)


def test_the_audit_finds_a_wrong_balance_in_a_checkpoint(tmp_path):
    with harness_for(tmp_path / "ledger.db", prepaid(FLAT, 50)) as harness:
        harness.writer.state.balances["ghost"] = Decimal(1)
        for _ in range(5):
            harness.buy(1)
        with pytest.raises(DposError, match="differs from the replayed state"):
            audit(harness.ledger)


def test_a_difference_names_the_terms_that_are_on_and_no_others():
    new = replace(prepaid(limited(HOURLY, 4)), refund=Decimal("0.90"))
    assert set(differences(HOURLY, new)) == {
        ("prepaid", None, "true"),
        ("refund", None, "0.9"),
        ("per_account of cpu", None, "4"),
    }
