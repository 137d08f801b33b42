"""Money that moves with no server up is in the statement of the period in which it was given."""

from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from dpos.plumbing.times import timestamp, wall_clock
from mvno_server.admin.audit import audit
from mvno_server.admin.send_directive import obey_as_guest
from mvno_server.admin.statement.formats import write_text
from mvno_server.writer.directives import GiveCredit, Revoke, body_of
from tests.mvno_server.test_statements import HOUR, NOW, PREPAID, acme, hours, sums, written
from tests.support.commands import run, run_json
from tests.support.writer import HandClock, harness_for


def give_with_no_server(harness, directive, now):
    harness.ledger.leave_directive("1", body_of(directive))
    obey_as_guest(harness.ledger, now)
    harness.ledger.forget_directive("1")


def test_a_credit_with_no_server_up_is_not_in_an_earlier_statement(ledger):
    with harness_for(ledger, PREPAID, HandClock(NOW)) as harness:
        harness.direct(GiveCredit("acme", Decimal(100), "last month"))
    before = timestamp(wall_clock())
    run("dpos-mvno", "credit", "acme", "1500", "--reference", "this month", "--ledger", ledger)
    words = "dpos-mvno", "statement", "--ledger", ledger
    assert sums(run_json(*words, "--until", before)["accounts"]["acme"]) == [0, 100, 0, 0, 0, 100]
    assert sums(run_json(*words, "--from", before)["accounts"]["acme"])[:2] == [100, 1500]


def test_nor_is_the_refund_of_a_revocation(ledger):
    with harness_for(ledger, PREPAID, HandClock(NOW)) as harness:
        harness.direct(GiveCredit("acme", Decimal(100), "first"))
        held = harness.buy(5, period=hours(10, 14))
        give_with_no_server(harness, Revoke(held.sale.holder, "repairs", True), NOW + 2 * HOUR)
        assert sums(acme(harness, hours(0, 2))) == [0, 100, 40, 0, 0, 60]
        assert sums(acme(harness, hours(2, 3))) == [60, 0, 0, 40, 0, 100]
        assert acme(harness)["lines"][-1]["reason"] == "repairs"
        text = written(write_text, harness.ledger, NOW)
        assert f"revocation of slice {held.sale.slice_id}: repairs" in text
        assert audit(harness.ledger)["revocation"] == 1


@pytest.mark.parametrize("seed", range(3))
def test_wrong_clocks_leave_periods_joined_up_and_no_balance_below_0(tmp_path, seed):
    dice = Random(seed)
    with harness_for(tmp_path / "market.db", PREPAID, HandClock(NOW)) as harness:
        for hour in range(10):
            # Neither taking back nor buying can be paid for without the credit before.
            for amount in (30, -20):
                wrong = harness.clock.wall() + dice.randint(-3 * HOUR, 3 * HOUR)
                credit = GiveCredit("acme", Decimal(amount), f"{hour} {amount}")
                give_with_no_server(harness, credit, wrong)
            harness.clock.passed += HOUR
            harness.restart()
            assert harness.buy(5, period=hours(hour + 1, hour + 2))
        cuts = [None, *range(NOW, NOW + 11 * HOUR, HOUR // 2), None]
        parts = [acme(harness, ends) for ends in pairwise(cuts)]
        lines = [line for part in parts for line in part["lines"]]
        assert lines == acme(harness)["lines"]
        assert [line["balance"] for line in lines] == [30, 10, 0] * 10
        assert all(one["closing"] == then["opening"] for one, then in pairwise(parts))
        assert "clock" not in audit(harness.ledger)
