"""A stopped SQLite ledger is one file, and the docs' steps keep every sale."""

import os
import re
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest

from mvno_server.admin.audit import audit
from mvno_server.admin.send_directive import revoke
from mvno_server.ledger import open_ledger
from tenant_client import Mvno, Wallet
from tests.support.commands import BIN, ROOT
from tests.support.markets import market, tenant
from tests.support.writer import harness_for


def entries(file):
    with open_ledger(str(file)) as ledger:
        return audit(ledger)


def sell(server, count):
    with Mvno(server.address) as mvno:
        for _ in range(count):
            mvno.rent(tenant(cpu=1), Wallet())


def follow_the_docs(heading, folder):
    """Run the first block under a heading."""
    page = (ROOT / "docs/how-to/backups.md").read_text("utf-8")
    block = re.search(rf"^## {heading}\n.*?^```sh\n(.*?)^```", page, re.M | re.S)[1]
    env = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    return subprocess.run(["sh", "-ec", block], cwd=folder, env=env).returncode


@pytest.fixture
def watch(background):
    """Keeps a ledger open in another process."""

    def start(file):
        process = background(BIN / "dpos-mvno", "watch", "--ledger", file, "--listen=127.0.0.1:0")
        assert "listening" in process.stdout.readline()
        return process

    return start


def test_a_clean_stop_leaves_everything_in_the_one_file(serve, watch, tmp_path):
    server = serve(ledger=tmp_path / "market.db")
    reader = watch(server.ledger)
    sell(server, 3)
    assert server.stop(signal.SIGTERM) == 0
    reader.terminate()
    reader.wait()
    backup = shutil.copy(server.ledger, tmp_path / "backup.db")
    assert entries(backup)["sale"] == 3
    server.start()
    reader = watch(server.ledger)
    sell(server, 2)
    server.stop(signal.SIGTERM)
    reader.terminate()
    reader.wait()
    shutil.copy(backup, server.ledger)
    assert entries(server.ledger)["sale"] == 3


def test_a_directive_with_no_server_leaves_everything_in_the_one_file(tmp_path):
    file = tmp_path / "market.db"
    with harness_for(file, market()) as harness:
        slice_id = harness.buy(1).sale.slice_id
    with closing(sqlite3.connect(file)) as reader:
        reader.execute("SELECT * FROM dpos_format").fetchall()
        revoke(str(file), slice_id, "key lost")
        subprocess.run(["cp", file, tmp_path / "copy.db"], check=True)
    assert entries(tmp_path / "copy.db")["revocation"] == 1


@pytest.mark.slow
def test_a_stop_says_so_if_another_program_keeps_sales_out_of_the_file(serve):
    server = serve()
    with closing(sqlite3.connect(server.ledger, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM dpos_entries").fetchall()
        sell(server, 1)
        assert server.stop(signal.SIGTERM) == 1
    assert "ledger.db-wal" in server.log_file.read_text()
    assert server.audit()["sale"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("stop", [None, signal.SIGTERM, signal.SIGKILL])
def test_the_docs_backup_and_restore_keep_every_sale(serve, watch, tmp_path, stop):
    server = serve(ledger=tmp_path / "market.db")
    watch(server.ledger)
    sell(server, 3)
    if stop:
        server.stop(stop)
    assert follow_the_docs("Backing up", tmp_path) == 0
    if stop:
        server.start()
    sell(server, 2)
    server.stop()
    assert follow_the_docs("Restoring", tmp_path) == 0
    restored = serve(ledger=tmp_path / "restored" / "market.db")
    sell(restored, 1)
    assert follow_the_docs("Restoring", tmp_path) != 0, "it overwrites nothing"
    assert (restored.audit()["sale"], server.audit()["sale"]) == (4, 5)


def test_the_docs_upgrade_keeps_what_an_earlier_release_left_in_the_log(
    serve, watch, released, tmp_path
):
    old = serve(ledger=tmp_path / "market.db", programs=released)
    watch(old.ledger)
    sell(old, 3)
    old.stop(signal.SIGTERM)
    assert follow_the_docs("Backing up", tmp_path) == 0
    sell(serve(ledger=old.ledger), 1)
    assert (entries(tmp_path / "backup.db")["sale"], entries(old.ledger)["sale"]) == (3, 4)


def test_the_docs_backup_of_a_missing_ledger_fails_and_makes_no_file(tmp_path):
    assert follow_the_docs("Backing up", tmp_path) != 0
    assert not list(tmp_path.iterdir())


def test_the_docs_backup_keeps_an_earlier_one_and_says_so_in_one_line(tmp_path, capfd):
    with harness_for(tmp_path / "market.db", market()) as harness:
        assert follow_the_docs("Backing up", tmp_path) == 0
        harness.buy(1)
    assert follow_the_docs("Backing up", tmp_path) != 0
    assert capfd.readouterr().err == "no backup was made: output file already exists\n"
    assert "sale" not in entries(tmp_path / "backup.db")
