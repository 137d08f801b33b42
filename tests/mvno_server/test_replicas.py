"""Reading a PostgreSQL ledger whose URL lists a host that lags, or is silent."""

import time

import psycopg
import pytest

from dpos.errors import DposError
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import LedgerLostError
from tenant_client import Mvno, Wallet
from tests.mvno_server.test_clocks import Reader
from tests.support.commands import fails, run, run_json
from tests.support.markets import market, tenant
from tests.support.postgres import own_postgres
from tests.support.proxy import Proxy

pytestmark = pytest.mark.slow


def lose(*_):
    return "lose"


def test_a_lagging_replica_is_not_taken_for_the_ledger(serve):
    with own_postgres() as primary:
        server = serve(ledger=f"postgresql://dpos@{primary.address}/postgres")
        with own_postgres(primary) as replica:
            alone = f"postgresql://dpos@{replica.address}/postgres"
            both = f"postgresql://dpos@{replica.address},{primary.address}/postgres"
            with psycopg.connect(alone, autocommit=True) as admin:
                admin.execute("SELECT pg_wal_replay_pause()")
            with Mvno(server.address) as mvno:
                slice_id = mvno.rent(tenant(), Wallet()).slice_id
            with Reader(both) as reader:
                assert reader.slices() == 1
            assert run_json("dpos-mvno", "status", "--ledger", both)["slices"] == 1
            assert "is revoked" in run("dpos-mvno", "revoke", slice_id, "--ledger", both).stdout

            first_terms = server.market_file
            wider = serve(terms=market(capacity=200)).market_file
            assert run_json("dpos-mvno", "terms", wider, "--ledger", both)["entry"]
            assert run_json("dpos-mvno", "terms", first_terms, "--ledger", both)["entry"]

            assert "may lag" in run("dpos-mvno", "audit", "--ledger", alone).stderr
            assert "standby" in fails("dpos-mvno", "terms", wider, "--ledger", alone, code=1)
            with pytest.raises(DposError, match="standby"):
                Reader(alone)


def test_a_user_that_may_only_read_can_follow_the_primary(serve, database):
    serve(ledger=database)
    with Reader(f"{database}?options=-cdefault_transaction_read_only%3Don") as reader:
        assert (reader.slices(), reader.problem) == (0, None)


def test_a_silent_first_host_is_waited_for_once(serve, postgres, database, monkeypatch):
    monkeypatch.setattr("mvno_server.admin.follower._REOPEN_SECONDS", 0)
    serve(ledger=database)
    with Proxy(postgres, lose) as silent:
        began = time.monotonic()
        with Reader(database.replace(postgres, f"{silent.address},{postgres}")) as reader:
            for _ in range(3):
                assert (reader.slices(), reader.problem) == (0, None)
        assert time.monotonic() - began < 30
        assert len(silent.recorded) == 1


@pytest.mark.parametrize("writer", [False, True])
@pytest.mark.parametrize("given_in", ["url", "environment"])
def test_the_users_connect_timeout_is_used(postgres, database, monkeypatch, writer, given_in):
    with Proxy(postgres, lose) as silent:
        url = database.replace(postgres, silent.address)
        if given_in == "url":
            url += "?connect_timeout=4"
        else:
            monkeypatch.setenv("PGCONNECT_TIMEOUT", "4")
        began = time.monotonic()
        with pytest.raises(LedgerLostError, match="timeout"):
            open_ledger(url, writer=writer)
        assert 3.9 < time.monotonic() - began < 30


def test_a_follower_leaves_a_host_that_falls_silent(serve, postgres, database):
    server = serve(ledger=database)
    with Proxy(postgres) as link:
        url = database.replace(postgres, f"{link.address},{postgres}") + "?connect_timeout=2"
        with Reader(url) as reader, Mvno(server.address) as mvno:
            link.rule, began = lose, time.monotonic()
            mvno.rent(tenant(), Wallet())
            reader.catch_up()
            assert reader.slices() == 1
            assert time.monotonic() - began < 30


def test_a_reader_waits_for_a_database_that_is_only_slow(database):
    with open_ledger(f"{database}?connect_timeout=2") as reader:
        assert reader._run("SELECT 7 FROM pg_sleep(3)") == [(7,)]
