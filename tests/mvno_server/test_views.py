"""What an operator sees."""

import csv
import io
import json
import sqlite3
from contextlib import closing

import pytest

from benchmarks.writer import open_writer, sell
from tenant_client import Mvno, Wallet
from tests.support.commands import run, run_json, wait_until
from tests.support.markets import tenant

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
