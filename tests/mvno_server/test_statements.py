"""Statements add up, for any period and in any market."""

import csv
import io
import json
import tracemalloc
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from benchmarks.writer import open_writer, sell
from dpos.amounts import total
from dpos.periods import Period
from dpos.plumbing.times import for_people, timestamp
from mvno_server.admin import views
from mvno_server.admin.reader_time import state_at
from mvno_server.admin.statement import formats
from mvno_server.admin.statement.summary import Statement
from mvno_server.admin.time_range import ALL_TIME, TimeRange
from mvno_server.ledger import open_ledger
from mvno_server.state.slices import Slice
from mvno_server.writer.directives import GiveCredit, Revoke
from tests.product.test_formats import restored
from tests.support.commands import ROOT, fails, run, run_json
from tests.support.markets import market
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
NOW = 480_000 * HOUR
"""2024-10-04 00:00 UTC."""
FLAT = market(pricing="at-cost", cost=2, floor=3, slot_seconds=3600)
"""A unit costs 2 an hour, whatever is sold."""
PREPAID = replace(FLAT, prepaid=True, refund=Decimal("0.5"))


def hours(start, end):
    return Period(NOW + round(start * HOUR), NOW + round(end * HOUR))


def written(write, ledger, now, period=ALL_TIME):
    out = io.StringIO()
    with Statement(state_at(ledger, now), period) as statement:
        write(statement, out)
    return out.getvalue()


def accounts_in(ledger, now, period=ALL_TIME):
    text = written(formats.write_json, ledger, now, period)
    return json.loads(text, parse_float=Decimal, parse_int=Decimal)["accounts"]


def acme(harness, period=ALL_TIME):
    return accounts_in(harness.ledger, harness.clock.wall(), TimeRange(*period))["acme"]


def sums(account):
    return [account[key] for key in ("opening", "credited", "paid", "refunded", "owed", "closing")]


def unit_hours(account):
    return total(held["unit_hours"] for held in account["held"])


@pytest.fixture
def open_market(tmp_path):
    return lambda terms: harness_for(tmp_path / "market.db", terms, HandClock(NOW))


def test_every_credit_payment_and_refund_is_a_line(ledger):
    with harness_for(ledger, PREPAID, HandClock(NOW)) as harness:
        harness.direct(GiveCredit("acme", Decimal(100), "first"))
        held = harness.buy(5, period=hours(4, 8))
        harness.wait(HOUR)
        harness.release(held)
        harness.direct(GiveCredit("acme", Decimal(-30), "second"))
        account = acme(harness)
        lines = [
            (one["kind"], one["amount"], one["balance"], one["note"]) for one in account["lines"]
        ]
        assert lines == [
            ("credit", 100, 100, "first"),
            ("payment", -40, 60, "sale"),
            ("refund", 20, 80, "release"),
            ("credit", -30, 50, "second"),
        ]
        assert (sums(account), account["held"]) == ([0, 70, 40, 20, 0, 50], [])
        assert sums(acme(harness, hours(0, 1))) == [0, 100, 40, 0, 0, 60]
        assert sums(acme(harness, hours(1, 2))) == [60, -30, 0, 20, 0, 50]


def test_unit_hours_follow_a_move_a_change_and_a_release(open_market):
    with open_market(FLAT) as harness:
        held = harness.buy(4, period=hours(10, 20))
        held = harness.change(held, 4, hours(2, 12))
        harness.wait(3 * HOUR)
        assert unit_hours(acme(harness)) == 4, "only what has been held so far"
        held = harness.change(held, 10)
        harness.wait(HOUR * 3 // 2)
        harness.release(held)
        harness.wait(30 * HOUR)
        assert unit_hours(acme(harness)) == 4 * 1 + 10 * 1.5
        assert unit_hours(acme(harness, hours(2.5, 3.5))) == 4 * 0.5 + 10 * 0.5


def test_a_lease_counts_to_its_end_and_two_units_are_kept_apart(open_market):
    def terms(name, unit):
        resource = replace(market().resources[0], name=name, unit=unit)
        return replace(market(lease_seconds=Decimal(7200)), resources=(resource,))

    with open_market(terms("link", "Mbit/s")) as harness:
        harness.buy(5)
        harness.wait(3 * HOUR)
        harness.put_in_force(terms("LINK", "Gbit/s"))
        harness.buy(1)
        harness.wait(HOUR)
        assert [tuple(held.values()) for held in acme(harness)["held"]] == [
            ("link", "Mbit/s", 10),
            ("link", "Gbit/s", 1),
        ]


def test_what_was_bought_before_a_market_became_prepaid_is_owed(open_market):
    with open_market(FLAT) as harness:
        harness.buy(5, period=hours(0, 1))
        assert sums(acme(harness)) == [0, 0, 10, 0, 10, 0]
        harness.wait(HOUR)
        harness.put_in_force(replace(PREPAID, opening_balance=Decimal(100)))
        harness.buy(1, period=hours(1, 2))
        assert sums(acme(harness, hours(0, 1))) == [0, 0, 10, 0, 10, 0]
        assert sums(acme(harness)) == [0, 100, 12, 0, 10, harness.balance()]


def test_an_account_opens_with_the_markets_opening_balance(open_market):
    with open_market(replace(PREPAID, opening_balance=Decimal(100))) as harness:
        harness.wait(HOUR)
        harness.buy(1, period=hours(1, 2))
        assert sums(acme(harness)) == [100, 0, 2, 0, 0, 98]
        assert sums(acme(harness, hours(0, 1))) == [100, 0, 0, 0, 0, 100]


def play_at_random(harness, dice):
    slices = []
    for step in range(60):
        name = dice.choice(["acme", "beta"])
        now = (harness.clock.wall() - NOW) / HOUR
        act = dice.choice(["credit", "buy", "buy", "change", "release", "revoke", "wait"])
        if act == "credit":
            harness.direct(GiveCredit(name, Decimal(dice.randrange(10**5)) / 100, str(step)))
        elif act == "buy":
            start = now + dice.randrange(3)
            slices.append(harness.buy(dice.randint(1, 9), name, period=hours(start, start + 9)))
        elif act == "wait":
            harness.wait(dice.randrange(2 * HOUR))
        elif slices and slices[-1]:
            held = slices.pop()
            if act == "change":
                changed = harness.change(held, dice.randint(1, 9))
                slices.append(changed if isinstance(changed, Slice) else None)
            elif act == "release":
                harness.release(held)
            else:
                harness.direct(Revoke(held.sale.holder, "a test", refund=True))


@pytest.mark.parametrize("seed", range(5))
def test_periods_join_up_and_end_at_the_servers_balances(open_market, seed):
    dice = Random(seed)
    terms = market(pricing="myopic", slot_seconds=3600, prepaid=True, refund=Decimal("0.9"))
    with open_market(terms) as harness:
        play_at_random(harness, dice)
        now = harness.clock.wall()
        cuts = [None, *sorted(dice.sample(range(NOW, now), 3)), None]
        whole = accounts_in(harness.ledger, now)
        parts = [accounts_in(harness.ledger, now, TimeRange(*ends)) for ends in pairwise(cuts)]
        revenue = total(one["paid"] - one["refunded"] for one in whole.values())
        assert revenue == harness.writer.state.inventory.revenue > 0
        for name, account in whole.items():
            mine = [part[name] for part in parts]
            assert all(one["closing"] == then["opening"] for one, then in pairwise(mine))
            assert mine[-1]["closing"] == account["closing"] == harness.balance(name)
            assert [line for one in mine for line in one["lines"]] == account["lines"]
            assert total(map(unit_hours, mine)) == pytest.approx(unit_hours(account))


def test_each_format_keeps_every_digit_and_keeps_names_as_text(open_market):
    name, long = '=1+1, "é"', "12345678901234567.000000001"
    with open_market(PREPAID) as harness:
        harness.direct(GiveCredit(name, Decimal(long), "@ref"))
        harness.buy(1, name, period=hours(0, 2))
        harness.wait(HOUR)
        closing = Decimal("12345678901234563.000000001")
        assert accounts_in(harness.ledger, NOW)[name]["closing"] == closing
        assert str(closing) in written(formats.write_text, harness.ledger, NOW)
        table = written(formats.write_csv, harness.ledger, NOW + HOUR)
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [row["kind"] for row in rows] == ["opening", "credit", "payment", "closing", "held"]
    assert {(row["account"], row["format"]) for row in rows} == {(f"'{name}", "1")}
    assert (rows[1]["note"], rows[2]["amount"], rows[3]["balance"]) == ("'@ref", "-4", str(closing))


@pytest.mark.parametrize(("version", "name"), [(1, "dpos"), (2, "paced"), (2, "adaptive")])
def test_a_ledger_of_an_earlier_format_owes_its_revenue(tmp_path, version, name):
    with open_ledger(restored(name, tmp_path, ROOT / f"tests/data/format-{version}")) as ledger:
        accounts = accounts_in(ledger, 0)
        assert total(one["owed"] for one in accounts.values()) == views.status(ledger, 0)["revenue"]
        assert set(accounts) == {one["identity"] or one["name"] for one in views.slices(ledger, 0)}
        assert ledger.version() == version


@pytest.mark.slow
def test_memory_does_not_grow_with_the_turns(tmp_path):
    def peak(sales):
        with open_writer(tmp_path / f"{sales}.db", synced=False) as writer:
            sell(writer, sales, 250, declines=True)
            tracemalloc.start()
            with Statement(writer.state) as statement, (tmp_path / "out").open("w") as out:
                formats.write_json(statement, out)
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return most

    assert peak(8000) < 1.25 * peak(2000)


def test_the_command_takes_an_account_and_a_period_and_names_its_zone(open_market, monkeypatch):
    with open_market(FLAT) as harness:
        harness.buy(5, period=hours(0, 48))
        harness.buy(1, "beta", period=hours(0, 1))
    words = "dpos-mvno", "statement", "--ledger", harness.ledger.name
    day = run_json(*words, "acme", "--from", "2024-10-05 UTC", "--until", "2024-10-06 UTC")
    assert (day["format"], list(day["accounts"])) == (1, ["acme"])
    assert day["accounts"]["acme"]["held"] == [{"resource": "cpu", "unit": "", "unit_hours": 120}]
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    assert "2024-10-04 09:00 UTC+09:00" in run(*words).stdout
    assert "did you mean 'acme'" in fails(*words, "Acme")
    assert "--from: " in fails(*words, "--from", "2024-10-05 09:00")
    assert "must be later" in fails(*words, "--from", "now", "--until", "2024-10-05 UTC")


def test_a_line_says_what_was_paid_for_and_a_free_change_has_no_payment(open_market):
    with open_market(PREPAID) as harness:
        harness.direct(GiveCredit("acme", Decimal(100), "first"))
        held = harness.buy(5, period=hours(4, 8))
        harness.change(held, 3, hours(4, 6))
        _, sale, change = acme(harness)["lines"]
        for line, kind, demand, end in ((sale, "payment", 5, 8), (change, "refund", 3, 6)):
            assert (line["kind"], line["demand"]) == (kind, f"cpu {demand}")
            assert (line["starts_at"], line["expires_at"]) == tuple(map(timestamp, hours(4, end)))
        start, end = map(for_people, hours(4, 8))
        text = written(formats.write_text, harness.ledger, NOW)
        assert f"sale of slice {sale['slice_id']}: cpu 5, from {start} until {end}" in text


def test_a_name_whose_credit_was_taken_back_is_left_out_where_it_cancels(open_market):
    with open_market(PREPAID) as harness:
        harness.direct(GiveCredit("amce", Decimal(100), "a slip"))
        harness.wait(HOUR)
        harness.direct(GiveCredit("amce", Decimal(-100), "taken back"))
        harness.direct(GiveCredit("acme", Decimal(100), "first"))
        for period, is_listed in (((0, 1), True), ((1, 2), True), ((0, 2), False), ((2, 3), False)):
            accounts = accounts_in(harness.ledger, NOW + HOUR, TimeRange(*hours(*period)))
            assert ("acme" in accounts, "amce" in accounts) == (True, is_listed)
        with Statement(state_at(harness.ledger, NOW + HOUR), only="amce") as statement:
            (summary,) = statement.summaries()
            assert [line.balance for line in statement.lines(summary)] == [100, 0]
