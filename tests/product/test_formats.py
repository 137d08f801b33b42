"""What a release stored must open in every later one. Never change tests/data/format-*."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from unittest import mock

import pytest

from dpos.files.market_file import read_market
from mvno_server.admin.audit import audit
from mvno_server.ledger import open_ledger, schema
from tests.support.commands import ROOT, fails, run_json, wait_until

STORED = ROOT / "tests/data/format-1"
KINDS = ("market", "sale", "decline", "no_capacity", "template", "release", "expiry", "checkpoint")


def restored(name, folder, stored=STORED):
    with closing(sqlite3.connect(folder / "old.db")) as db:
        db.executescript((stored / f"{name}.sql").read_text())
    return str(folder / "old.db")


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "adaptive", "myopic", "at-cost"])
def test_a_stored_ledger_still_replays_to_the_same_prices(tmp_path, pricing):
    with open_ledger(restored(pricing, tmp_path)) as ledger:
        assert set(audit(ledger)) == set(KINDS)


@pytest.mark.parametrize("pricing", ["paced", "adaptive"])
def test_a_ledger_of_format_2_still_replays_to_the_same_prices(tmp_path, pricing):
    with open_ledger(restored(pricing, tmp_path, ROOT / "tests/data/format-2")) as ledger:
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


@pytest.mark.parametrize("done", [0, 1, 2])
def test_an_upgrade_that_is_cut_off_leaves_format_1_whole(ledger, tmp_path, done):
    """The process dies, or its session is ended, after each of the upgrade's statements."""
    with open_ledger(restored("adaptive", tmp_path)) as old:
        rows, counts = list(old.rows()), audit(old)
    with (
        mock.patch.object(schema, "_MIGRATIONS", schema._MIGRATIONS[:1]),
        open_ledger(ledger, writer=True) as new,
    ):
        new.lead()
        new.append(rows)
    program = f"""
import os, signal, sys
from mvno_server.ledger import open_ledger, schema
postgres = "://" in sys.argv[1]
end = "SELECT pg_terminate_backend(pg_backend_pid())" if postgres else "SELECT die()"
schema._MIGRATIONS = schema._MIGRATIONS[0], (*schema._MIGRATIONS[1][:{done}], end)
ledger = open_ledger(sys.argv[1], writer=True)
if not postgres:
    ledger._connection().create_function("die", 0, lambda: os.kill(os.getpid(), signal.SIGKILL))
ledger.lead()
"""
    died = subprocess.run([sys.executable, "-c", program, ledger], capture_output=True)
    assert died.returncode == -9 or b"terminating connection" in died.stderr
    with open_ledger(ledger) as opened:
        assert (opened.version(), audit(opened)) == (1, counts)
    with open_ledger(ledger, writer=True) as opened:
        wait_until(opened.lead)
        assert (opened.version(), list(opened.rows()), audit(opened)) == (3, rows, counts)
