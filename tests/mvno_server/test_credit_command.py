"""`credit` and `revoke --refund`, as an operator types them."""

import os
import shutil
import subprocess
from decimal import Decimal

import pytest

from dpos.errors import InputError
from dpos.periods import Period
from dpos.plumbing.times import wall_clock
from mvno_server.admin.credit import give_credit
from tests.support.commands import BIN, ROOT, run, run_json
from tests.support.markets import market
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000


@pytest.fixture
def prepaid(tmp_path):
    """A ledger with no server up, where `vision` has been seen."""
    with harness_for(tmp_path / "market.db", market(prepaid=True)) as harness:
        harness.decline("vision")
    return str(tmp_path / "market.db")


def test_a_credit_is_safe_to_repeat_and_a_negative_one_takes_back(prepaid):
    words = "dpos-mvno", "credit", "--ledger", prepaid, "vision"
    first = run(*words, "1000", "--reference", "March")
    assert (first.stderr, "is 1000." in first.stdout) == ("", True)
    again = run_json(*words, "1000", "--reference", "March")
    assert (again["repeated"], again["balance"]) == (True, 1000)
    taken = run(*words, "-50", "--reference", "too much")
    assert taken.stdout == "Took 50 back from vision.\nThe balance of vision is 950.\n"
    assert "--dry-run" in run(*words, "5", "--reference", "x", "--dry-run", code=2).stderr


def test_a_name_that_was_never_seen_is_credited_with_a_warning(prepaid):
    with pytest.warns(UserWarning, match="'vison' has not been seen before; did you mean 'vision'"):
        assert give_credit(prepaid, "vison", "5", "a slip").balance == 5
    with pytest.warns(UserWarning, match="'speech' has not been seen before$"):
        give_credit(prepaid, "speech", "5", "a new group")


@pytest.mark.parametrize(
    ("name", "amount", "reference", "cause"),
    [
        ("vision", "1,000", "r", "ambiguous"),
        ("vision", "nan", "r", "finite number"),
        ("vision", "1e30", "r", "below 1e18"),
        ("vision", "0", "r", "the amount is 0$"),
        ("vision", "-1", "r", "must stay at 0 or above$"),
        ("vision", "1", " ", "--reference must be one line"),
        (" ", "1", "r", "must not be empty"),
    ],
)
def test_a_bad_credit_is_refused_with_its_cause(prepaid, name, amount, reference, cause):
    with pytest.raises(InputError, match=cause):
        give_credit(prepaid, name, amount, reference)


def test_revoke_pays_back_in_full_when_asked_and_only_once(tmp_path):
    terms = market(slot_seconds=3600, prepaid=True, opening_balance=Decimal(100))
    now = wall_clock()
    with harness_for(tmp_path / "market.db", terms, HandClock(now)) as harness:
        held = harness.buy(2, period=Period(now + 5 * HOUR, now + 7 * HOUR))
    at = "--ledger", tmp_path / "market.db"
    words = "dpos-mvno", "revoke", held.sale.slice_id, "--refund", *at
    assert f"been refunded {held.paid.normalize():f}." in run(*words).stdout
    assert run_json(*words)["refund"] == held.paid > 0
    assert run_json("dpos-mvno", "statement", *at)["accounts"]["acme"]["closing"] == 100


def test_a_slip_that_was_taken_back_is_not_suggested(prepaid):
    with pytest.warns(UserWarning, match="has not been seen"):
        give_credit(prepaid, "robotcs", "5", "a slip")
    give_credit(prepaid, "robotcs", "-5", "taken back")
    with pytest.warns(UserWarning, match="'robotics' has not been seen before$"):
        give_credit(prepaid, "robotics", "5", "as it was meant")


def test_the_monthly_script_reads_any_editors_file_and_goes_on_past_a_bad_line(prepaid, tmp_path):
    script = shutil.copy(ROOT / "examples/lab/credit-month.sh", tmp_path)
    lines = "\ufeffMüller $x GmbH \t1500 \r\n\r\nspeech lots\r\n  vision 600"
    (tmp_path / "allowances.txt").write_bytes(lines.encode())
    variables = os.environ | {"DPOS_LEDGER": prepaid, "PATH": f"{BIN}:{os.environ['PATH']}"}
    done = subprocess.run([script], env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("this line failed")) == (1, 1)
    assert "this line failed: speech lots" in done.stderr
    accounts = run_json("dpos-mvno", "statement", "--ledger", prepaid)["accounts"]
    balances = {name: account["closing"] for name, account in accounts.items()}
    assert balances == {"Müller $x GmbH": 1500, "vision": 600}
