"""The contract that every kind of ledger keeps."""

import json
import os
import re
import sqlite3
from contextlib import closing
from decimal import Decimal

import psycopg
import pytest

from dpos.errors import DposError, InputError
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.commands import LookUp, ReleaseSlice, StoreTemplate
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import DamagedLedgerError, LedgerLostError
from mvno_server.state.market_state import MarketState
from mvno_server.state.terms import check_market
from mvno_server.turns.requests import holder_of
from tests.support.commands import fails
from tests.support.markets import market
from tests.support.writer import HandClock, Harness, harness_for


def fill(location, terms=None):
    with harness_for(location, terms or market()) as harness:
        harness.do(StoreTemplate(harness.buy(40).sale.holder, None, {"slice_type": "embb"}))
        harness.decline("bob")
        assert harness.buy(61) is None
        harness.do(ReleaseSlice(harness.buy(30).sale.holder, None))
        return harness.writer.state.inventory.snapshot()


def tamper(location, sql, *values):
    if "://" in location:
        with psycopg.connect(location, autocommit=True) as db:
            db.execute(sql.replace("?", "%s"), values or None)
    else:
        with closing(sqlite3.connect(location, isolation_level=None)) as db:
            db.execute(sql, values)


def rewrite(location, seq, **changes):
    """Change one entry's body, and mend the checksums so that only a replay can tell."""
    with open_ledger(location) as opened:
        entries = list(opened.rows())
    checksum = 0
    for entry in entries:
        if entry.seq == seq:
            entry = entry._replace(body=json.dumps(json.loads(entry.body) | changes))
        checksum = entry.checksum_after(checksum)
        change = "UPDATE dpos_entries SET body = ?, checksum = ? WHERE seq = ?"
        tamper(location, change, entry.body, checksum, entry.seq)


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "adaptive"])
@pytest.mark.parametrize("checkpoint_every", [2, 1000])
def test_a_ledger_resumes_exactly(ledger, pricing, checkpoint_every, monkeypatch):
    monkeypatch.setattr("mvno_server.writer.batch.CHECKPOINT_EVERY", checkpoint_every)
    before = fill(ledger, market(pricing=pricing, expected_tenants=10))
    with open_ledger(ledger) as opened:
        assert MarketState.resume(opened).inventory.snapshot() == before
        counts = audit(opened)
    assert ("checkpoint" in counts) == (checkpoint_every == 2)
    assert (counts["sale"], counts["decline"], counts["no_capacity"]) == (2, 1, 1)


def test_names_stay_text_and_keys_are_not_stored(ledger):
    name, key = "'); DROP TABLE dpos_entries; -- %s ? 切片", os.urandom(16)
    with harness_for(ledger, market()) as harness:
        harness.buy(1, name, identity=name, key=key)
        assert harness.do(LookUp(holder_of(key), name)).sale.name == name
        assert harness.ledger.has_seen(name)
        assert key.hex() not in str(list(harness.ledger.rows()))


def test_the_database_itself_refuses_a_stale_writer(ledger):
    with harness_for(ledger, market()) as current:
        stale = Harness(current.ledger, HandClock())
        current.buy(60)
        with pytest.raises(LedgerLostError):
            stale.buy(60)
    with open_ledger(ledger) as opened:
        assert views.status(opened, 0)["sold"] == {"cpu": 60}


def test_commands_that_share_a_commit_see_each_other(ledger):
    key = os.urandom(16)
    with harness_for(ledger, market()) as harness:
        batch = [harness.purchase(60, key=key, identity="a") for _ in range(2)]
        batch += [
            harness.purchase(60, identity="a"),
            ReleaseSlice(holder_of(key), "a"),
            harness.purchase(60),
        ]
        sold, again, short, released, fits = harness.writer.serve(batch).answers
        assert (again, short.now, released.state) == (sold.slice, [0], "released")
        assert (fits.slice.sale.quoted_after, fits.slice.sale.payment) == (1, 120)
        assert audit(harness.ledger) == {"market": 1, "sale": 2, "no_capacity": 1, "release": 1}


def test_leases_end_oldest_first_and_across_restarts(ledger):
    clock, terms = HandClock(), market(lease_seconds=Decimal(10))
    with harness_for(ledger, terms, clock) as harness:
        harness.buy(50)
        clock.passed += 5000
        harness.buy(30)
        dear = harness.committed.quote(None).prices
    clock.passed += 5000
    with open_ledger(ledger) as opened:
        assert views.status(opened, clock.wall())["sold"] == {"cpu": 30}
    with harness_for(ledger, terms, clock) as harness:
        assert harness.committed.quote(None).prices < dear
        assert audit(harness.ledger)["expiry"] == 1


@pytest.mark.parametrize("days", [1, -1])
def test_a_lease_lasts_its_term_however_the_clock_is_set(ledger, days):
    clock = HandClock()
    with harness_for(ledger, market(lease_seconds=Decimal(10)), clock) as harness:
        sales = []
        for step in (days, -days):
            sales.append(harness.buy(1).sale)
            clock.passed, clock.offset = clock.passed + 4000, clock.offset + step * 86_400_000
        ended = {}
        while clock.passed < 20_000:
            ended |= {e.holder: clock.passed for e in harness.do() if e.kind == "expiry"}
            clock.passed += 500
        assert [ended[sale.holder] for sale in sales] == [10_000, 14_000]
        assert audit(harness.ledger)["clock"] == 2


def test_another_market_is_refused_with_the_difference(ledger):
    fill(ledger)
    refused = pytest.raises(InputError, match="market file: its capacity of cpu is 100, not 200")
    with open_ledger(ledger) as opened, refused:
        check_market(opened, market(capacity=200))


@pytest.mark.parametrize(
    ("sql", "error", "cause"),
    [
        ("UPDATE dpos_format SET version = 4", InputError, "newer format 4"),
        ("DELETE FROM dpos_entries WHERE seq = 3", DamagedLedgerError, "entry 3 is missing"),
        (
            "UPDATE dpos_entries SET body = replace(body, '40', '4') WHERE seq = 2",
            DamagedLedgerError,
            "entry 2 fails its checksum",
        ),
    ],
)
def test_a_newer_or_damaged_ledger_is_refused(ledger, sql, error, cause):
    fill(ledger)
    tamper(ledger, sql)
    with open_ledger(ledger, writer=True) as opened, pytest.raises(error, match=cause):
        MarketState.resume(opened)


@pytest.mark.parametrize(
    ("seq", "change", "cause"),
    [
        (2, {"prices": ["1.5"], "payment": "60"}, "the policy gives"),
        (2, {"payment": "79"}, "it takes 79, not 80"),
        (2, {"demand": ["101"], "payment": "202"}, "more than the capacity"),
        (5, {"demand": ["60"]}, "refuses a demand that fits"),
        (6, {"quoted_after": 1}, "the policy gives"),
        (6, {"quoted_after": 6}, "no earlier state"),
        (7, {"demand": ["70"]}, "frees other amounts"),
    ],
)
def test_the_audit_finds_an_entry_that_breaks_the_rules(ledger, seq, change, cause):
    fill(ledger)
    rewrite(ledger, seq, **change)
    with open_ledger(ledger) as opened, pytest.raises(DposError, match=f"entry {seq} .*{cause}"):
        audit(opened)


def test_audit_exits_with_1_when_it_disagrees(tmp_path):
    location = str(tmp_path / "ledger.db")
    fill(location)
    rewrite(location, 2, payment="79")
    assert "fails its audit" in fails("dpos-mvno", "audit", "--ledger", location, code=1)


def test_a_password_is_in_no_message(postgres):
    url = f"postgresql://dpos:hunter2@{postgres}/absent"
    message = fails("dpos-mvno", "status", "--ledger", url, code=1)
    assert "does not exist" in message
    assert "hunter2" not in message


@pytest.mark.parametrize(
    "location",
    [
        "postgresql://dpos:hun/ter2@127.0.0.1:1/x",
        "postgresql://dpos:hun@ter2@127.0.0.1:1/x",
        "postgresql://dpos:hun/t?er2@127.0.0.1:1/x",
        "postgresql://dpos:hun%ter2@127.0.0.1:1/x",
        "postgresql://127.0.0.1:1/x?password=hunter2",
        "postgresql+psycopg://dpos:hunter2@127.0.0.1:1/x",
        "postgresql:/dpos:hunter2@127.0.0.1:1/x",
        "dpos:hunter2@127.0.0.1:1/x",
        "host=127.0.0.1 password=hunter2",
        "host=127.0.0.1 password=hun://ter2",
    ],
)
def test_a_password_is_neither_printed_nor_made_a_files_name(location, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DposError) as refused:
        open_ledger(location, writer=True)
    assert not re.search("hun|er2", str(refused.value))
    assert not list(tmp_path.iterdir())


def test_a_postgres_dump_is_not_called_a_damaged_ledger(tmp_path):
    dump = tmp_path / "backup.sql"
    dump.write_text("--\n-- PostgreSQL database dump\n" * 50)
    assert "is a PostgreSQL dump" in fails("dpos-mvno", "audit", "--ledger", dump)
