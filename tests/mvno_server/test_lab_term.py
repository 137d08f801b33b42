"""A lab's term, with the real commands, server and clients, under mutual TLS.

A month lasts as long as its steps take. Each booking lies some days ahead, but for one that runs.
"""

import json
from collections import Counter
from contextlib import ExitStack
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

import pytest

from dpos.files.market_file import read_market
from dpos.plumbing.times import timestamp, wall_clock
from mvno_server.admin.credit import give_credit
from tenant_client import Mvno, Tenant, Wallet
from tests.support.commands import EXAMPLES, run
from tests.support.markets import TEMPLATE

GROUPS = [f"group{n}" for n in range(10)]
ALLOWANCE = Decimal("150.25")


class Lab:
    """The groups, and what each was told that it got, paid and got back in this month."""

    def __init__(self, server, clients):
        self.server = server
        self.clients = clients
        self.wallets = {group: Wallet() for group in GROUPS}
        self.months = []

    def operate(self, *words):
        done = run("dpos-mvno", *words, "--ledger", self.server.ledger, "--json")
        return json.loads(done.stdout, parse_float=Decimal)

    def begin_month(self, month):
        self.told = {key: Counter() for key in ("credited", "paid", "refunded")}
        self.months.append((timestamp(wall_clock()), self.told))
        for group in GROUPS:
            give_credit(self.server.ledger, group, str(ALLOWANCE), f"{group} {month}")
            self.told["credited"][group] += ALLOWANCE

    def book(self, group, label, gpus, start, duration="6h"):
        tenant = Tenant("any name", 10**9, {"gpu": gpus}, TEMPLATE, start=start, duration=duration)
        rental = self.clients[group].rent(tenant, self.wallets[group], label=label)
        if rental.outcome == "admitted" and not rental.repeated:
            self.told["paid"][group] += rental.payment
        return rental

    def everyone_books(self, month, day):
        rentals = {
            group: self.book(group, month, 1 + n % 3, f"+{day + n % 2}d")
            for n, group in enumerate(GROUPS)
        }
        assert {rental.outcome for rental in rentals.values()} == {"admitted"}
        return rentals

    def balance(self, group):
        return self.clients[group].balance(group).balance


@pytest.fixture
def lab(serve, ledger, tmp_path):
    certs = tmp_path / "certs"
    run("dpos-mvno", "certs", certs, *(f"--tenant={group}" for group in GROUPS))
    terms = read_market(EXAMPLES / "lab" / "market.toml")
    server = serve("--tls", certs / "mvno", terms=terms, ledger=ledger)
    with ExitStack() as stack:
        clients = {
            group: stack.enter_context(Mvno(server.address, tls=certs / "tenants" / group))
            for group in GROUPS
        }
        yield Lab(server, clients)


def play_the_term(lab):
    """Returns the hours for which the one booking that ran held its GPUs."""
    assert lab.book("group0", "too early", 1, "+1d").outcome == "no_credit"
    with pytest.warns(UserWarning, match="has not been seen"):
        lab.begin_month("October")
    october = lab.everyone_books("October", day=10)
    running = lab.book("group9", "running", 2, "now")
    assert lab.book("group0", "too much", 4, "+10d").outcome == "over_limit"
    assert lab.book("group0", "too dear", 4, "+20d", "13d").outcome == "no_credit"

    lab.begin_month("November")
    november = lab.everyone_books("November", day=40)
    cancelled = lab.clients["group1"].release(lab.wallets["group1"], label="October")
    assert cancelled.refund == pytest.approx(october["group1"].payment * Decimal("0.9"))
    lab.told["refunded"]["group1"] += cancelled.refund

    # The server is killed. Neither the operator nor a tenant is sure what went through.
    lab.server.restart()
    assert lab.operate("credit", "group2", ALLOWANCE, "--reference", "group2 November")["repeated"]
    assert lab.book("group3", "November", 1, november["group3"].starts_at).repeated

    lab.begin_month("December")
    lab.everyone_books("December", day=70)
    lab.operate("revoke", november["group4"].slice_id, "--refund", "--reason", "maintenance")
    lab.told["refunded"]["group4"] += november["group4"].payment
    stopped = lab.operate("revoke", running.slice_id, "--reason", "misuse")
    lab.operate("credit", "group5", "-50", "--reference", "group5, a member has left")
    lab.told["credited"]["group5"] -= 50
    ran = datetime.fromisoformat(stopped["ended_at"]) - datetime.fromisoformat(running.starts_at)
    return ran.total_seconds() / 3600


@pytest.mark.slow
def test_a_terms_statements_add_up_to_what_everyone_was_told(lab):
    hours_run = play_the_term(lab)

    balances = dict.fromkeys(GROUPS, 0)
    for (start, told), (end, _) in pairwise([*lab.months, ("+1h", None)]):
        accounts = lab.operate("statement", "--from", start, "--until", end)["accounts"]
        assert list(accounts) == GROUPS
        for group, account in accounts.items():
            assert account["opening"] == balances[group]
            assert [account[key] for key in told] == [told[key][group] for key in told]
            balances[group] += sum(line["amount"] for line in account["lines"])
            gained = account["credited"] - account["paid"] + account["refunded"]
            assert account["closing"] == account["opening"] + gained == balances[group]
    assert balances == {group: lab.balance(group) for group in GROUPS}

    term = lab.operate("statement")["accounts"]
    credited = 3 * len(GROUPS) * ALLOWANCE - 50
    assert credited == sum(balances.values()) + lab.operate("status")["revenue"]
    (held,) = term["group9"]["held"]
    assert float(held["unit_hours"]) == pytest.approx(2 * hours_run)
    assert lab.operate("audit")["entries"]["credit"] == 31
