"""What a release stored must open in every later one. Never change tests/data/format-*."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from unittest import mock

import pytest

from dpos.files.market_file import read_market
from dpos.pricing import REVISION
from mvno_server.admin.audit import audit
from mvno_server.admin.views import all_slices
from mvno_server.ledger import open_ledger, schema
from mvno_server.state.market_state import MarketState
from mvno_server.writer.directives import GiveCredit, Revoke
from tests.support.commands import ROOT, fails, run_json, wait_until
from tests.support.markets import limited, prepaid
from tests.support.writer import HandClock, harness_for

STORED = ROOT / "tests/data/format-1"
FORMAT_2 = ROOT / "tests/data/format-2"
KINDS = ("market", "sale", "decline", "no_capacity", "template", "release", "expiry", "checkpoint")


def restored(name, folder, stored=STORED):
    with closing(sqlite3.connect(folder / "old.db")) as db:
        db.executescript((stored / f"{name}.sql").read_text())
    return str(folder / "old.db")


def copied(name, version, ledger, folder):
    """Put a stored ledger in either database, in its own format. Returns its rows."""
    with open_ledger(restored(name, folder, STORED if version == 1 else FORMAT_2)) as old:
        rows = list(old.rows())
    with (
        mock.patch.object(schema, "_MIGRATIONS", schema._MIGRATIONS[:version]),
        open_ledger(ledger, writer=True) as new,
    ):
        new.lead()
        new.append(rows)
    return rows


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "adaptive", "myopic", "at-cost"])
def test_a_stored_ledger_still_replays_to_the_same_prices(tmp_path, pricing):
    with open_ledger(restored(pricing, tmp_path)) as ledger:
        assert set(audit(ledger)) == set(KINDS)


@pytest.mark.parametrize("pricing", ["paced", "adaptive"])
def test_a_ledger_of_format_2_still_replays_to_the_same_prices(tmp_path, pricing):
    with open_ledger(restored(pricing, tmp_path, FORMAT_2)) as ledger:
        kinds = set(audit(ledger))
    assert kinds >= {"sale", "decline", "change", "release", "revocation", "terms", "checkpoint"}


def test_a_stored_wallet_still_holds_its_slice(serve, tmp_path):
    server = serve(terms=read_market(STORED / "market.toml"), ledger=restored("held", tmp_path))
    wallet = shutil.copy(STORED / "wallet.json", tmp_path / "acme.slices.json")
    mine = (STORED / "acme.toml", "--mvno", server.address, "--state", tmp_path)
    receipt = json.loads((STORED / "receipt.json").read_text())
    assert run_json("dpos-tenant", "rent", *mine).items() >= receipt.items()
    assert run_json("dpos-tenant", "release", *mine)["slice_id"] == receipt["slice_id"]
    wallet.write_text(wallet.read_text().replace('"format": 2', '"format": 99'))
    assert "newer format 99" in fails("dpos-tenant", "rent", *mine)


@pytest.mark.parametrize(("name", "version"), [("adaptive", 1), ("adaptive", 2), ("paced", 2)])
def test_an_old_ledger_is_upgraded_and_takes_accounts(ledger, tmp_path, name, version):
    rows = copied(name, version, ledger, tmp_path)
    with open_ledger(ledger) as old:
        before = MarketState.resume(old)
        live = [held for held in all_slices(before) if held.is_live]
    assert (before.inventory.revision, bool(live)) == (1, True)
    with harness_for(ledger, None, HandClock(before.time)) as harness:
        assert harness.ledger.version() == 3
        assert harness.writer.state.inventory.revision == REVISION
        harness.put_in_force(prepaid(limited(before.market, 1000), 5))
        assert set(harness.writer.state.holdings.data(0)) == {held.account for held in live}
        assert harness.direct(GiveCredit("acme", Decimal(7), "first")).entry
        for held in live:
            timed = bool(before.market.slot_ms)
            assert harness.direct(Revoke(held.sale.holder, "an upgrade", refund=timed)).entry
        harness.restart()
        after = harness.writer.state
        assert (after.inventory.revenue < before.inventory.revenue) == timed
        assert (after.balances, after.holdings.data(0)) == ({"acme": 12}, {})
        assert list(harness.ledger.rows())[: len(rows)] == rows
        assert audit(harness.ledger)["revision"] == 1


@pytest.mark.parametrize(("version", "done"), [(1, 0), (1, 2), (1, 3), (2, 1)])
def test_an_upgrade_that_is_cut_off_leaves_the_old_format_whole(ledger, tmp_path, version, done):
    """The process dies, or its session is ended, after some of the upgrade's statements."""
    rows = copied("adaptive", version, ledger, tmp_path)
    with open_ledger(ledger) as old:
        counts = audit(old)
    program = f"""
import os, signal, sys
from mvno_server.ledger import open_ledger, schema
postgres = "://" in sys.argv[1]
end = "SELECT pg_terminate_backend(pg_backend_pid())" if postgres else "SELECT die()"
made = schema.upgrade({version}, "")[:{done}]
schema._MIGRATIONS = (*schema._MIGRATIONS[:{version}], (*made, end))
ledger = open_ledger(sys.argv[1], writer=True)
if not postgres:
    ledger._connection().create_function("die", 0, lambda: os.kill(os.getpid(), signal.SIGKILL))
ledger.lead()
"""
    died = subprocess.run([sys.executable, "-c", program, ledger], capture_output=True)
    assert died.returncode == -9 or b"terminating connection" in died.stderr
    with open_ledger(ledger) as opened:
        assert (opened.version(), audit(opened)) == (version, counts)
    with open_ledger(ledger, writer=True) as opened:
        wait_until(opened.lead)
        assert (opened.version(), list(opened.rows()), audit(opened)) == (3, rows, counts)
