"""What an operator sees."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import pytest

from benchmarks.writer import open_writer, sell
from dpos.periods import Period
from mvno_server.admin import views
from mvno_server.admin.time_range import TimeRange
from mvno_server.commands import DeclineQuote
from mvno_server.provision.command.program import describe
from mvno_server.provision.driver import Wanted
from tenant_client import Mvno, Wallet
from tests.support.commands import run, run_json, wait_until
from tests.support.markets import market, tenant
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
NAME = '=cmd|"/c calc"!A1, 切片'


@pytest.fixture
def server(serve, ledger):
    server = serve(ledger=ledger)
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(NAME, cpu=20), Wallet())
        wallet = Wallet()
        mvno.rent(tenant("gone", cpu=5), wallet)
        mvno.release(wallet)
        mvno.rent(tenant("shy", value=1), Wallet())
    return server


def test_status_audit_and_exports_read_a_live_ledger(server):
    at = ("--ledger", server.ledger)
    status = run_json("dpos-mvno", "status", *at)
    assert (status["slices"], status["sold"], status["revenue"]) == (1, {"cpu": 20}, 50)
    assert "agrees with all 7 entries" in run("dpos-mvno", "audit", *at).stdout
    kept, gone = map(json.loads, run("dpos-mvno", "export", *at).stdout.splitlines())
    assert (kept["name"], kept["template"]["slice_type"]) == (NAME, "urllc")
    assert (gone["state"], gone["demand"]) == ("released", {"cpu": 5})
    chosen = run("dpos-mvno", "export", *at, "--tenant", "gone", "--until", "+1h").stdout
    assert json.loads(chosen) == gone
    table = run("dpos-mvno", "export", *at, "--format", "csv").stdout
    row, _ = csv.DictReader(io.StringIO(table))
    assert (row["name"], row["coverage"], row["demand_cpu"]) == (f"'{NAME}", "harbour", "20")


@pytest.mark.parametrize("ledger", ["sqlite"], indirect=True)
def test_logs_and_metrics_count_what_happened(server):
    wait_until(lambda: any(event.get("outcome") == "declined" for event in server.events()))
    turns = [event for event in server.events() if event["event"] == "turn"]
    assert [turn.get("name") for turn in turns] == [NAME, "gone", None]
    assert server.metric("dpos_turns_total", outcome="admitted") == 2
    assert server.metric("dpos_sold", resource="cpu") == 20
    assert server.metric("dpos_turn_seconds_count") == 3
    assert "gone" not in server.scrape()


@pytest.mark.parametrize("ledger", ["sqlite"], indirect=True)
def test_an_online_backup_serves_the_same_market(server, serve, tmp_path):
    with closing(sqlite3.connect(server.ledger)) as live:
        live.execute("VACUUM INTO ?", [str(tmp_path / "backup.db")])
    assert serve(ledger=tmp_path / "backup.db").slices() == server.slices()


@pytest.mark.parametrize(("form", "header"), [("jsonl", 0), ("csv", 1)])
def test_an_export_to_a_pipe_is_whole(tmp_path, form, header):
    with open_writer(tmp_path / "long.db", synced=False) as writer:
        sell(writer, 301)
    export = run("dpos-mvno", "export", "--ledger", tmp_path / "long.db", "--format", form)
    assert len(export.stdout.splitlines()) == 301 + header


def test_an_export_picks_a_tenant_and_a_period_and_has_refunds(tmp_path):
    terms = market(slot_seconds=3600, refund=Decimal("0.5"))
    with harness_for(tmp_path / "market.db", terms, HandClock(100 * HOUR)) as harness:
        harness.buy(1, "runs", period=Period(110 * HOUR, 120 * HOUR))
        cancelled = harness.buy(1, "cancels", period=Period(110 * HOUR, 120 * HOUR))
        harness.wait(5 * HOUR)
        harness.release(cancelled)

        def picked(account, start, end):
            selection = views.Selection(account, TimeRange(start * HOUR, end * HOUR))
            found = views.slices(harness.ledger, 0, selection)
            return {held["name"]: held["refund"] for held in found}

        assert picked(None, 100, 101) == {"runs": 0, "cancels": cancelled.paid / 2}
        assert list(picked("runs", 100, 101)) == list(picked(None, 119, 130)) == ["runs"]
        assert list(picked(None, 105, 106)) == ["cancels"]
        assert picked(None, 106, 110) == picked(None, 120, 130) == {}


def test_a_slice_keeps_the_unit_that_it_was_sold_in(tmp_path):
    def in_unit(unit):
        return replace(market(), resources=(replace(market().resources[0], unit=unit),))

    with harness_for(tmp_path / "market.db", in_unit("kbit/s")) as harness:
        for unit in ("Mbit/s", "Gbit/s"):
            harness.release(harness.buy("0.5"))
            harness.put_in_force(in_unit(unit))
        held = harness.buy("0.5")
        # After a checkpoint, the earlier terms must be looked up.
        harness.do(*[DeclineQuote(None, harness.committed.quote(None))] * 1000)
        assert harness.ledger.last_checkpoint()
        table = io.StringIO()
        views.export_csv(harness.ledger, 0, table)
        assert views.status(harness.ledger, 0)["units"] == {"cpu": "Gbit/s"}
    rows = csv.DictReader(io.StringIO(table.getvalue()))
    assert [row["unit_cpu"] for row in rows] == ["kbit/s", "Mbit/s", "Gbit/s"]
    assert json.loads(describe(Wanted(held, "acme", ())).json)["units"] == {"cpu": "Gbit/s"}
