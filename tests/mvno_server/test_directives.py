"""revoke and terms."""

import csv
import io
from dataclasses import replace
from decimal import Decimal

import grpc
import pytest
import tomli_w

from dpos.files.market_file import market_to_data
from tenant_client import Mvno, Tenant, Wallet
from tests.support.commands import fails, run, run_json, wait_until
from tests.support.markets import market, tenant
from tests.support.turn import Turn
from tests.support.writer import harness_for


@pytest.fixture
def terms(tmp_path):
    """The command that puts a market in force."""

    def command(new, ledger):
        file = tmp_path / "new.toml"
        file.write_text(tomli_w.dumps(market_to_data(new)))
        return "dpos-mvno", "terms", file, "--ledger", ledger

    return command


@pytest.mark.parametrize("running", [True, False])
def test_a_revoked_slice_is_freed_and_its_holder_reads_why(serve, ledger, running):
    server, wallet = serve(ledger=ledger), Wallet()
    with Mvno(server.address) as mvno:
        slice_id = mvno.rent(tenant(cpu=100), wallet).slice_id
        if not running:
            server.stop()
        revoke = ("dpos-mvno", "revoke", slice_id, "--ledger", ledger, "--reason")
        assert run_json(*revoke, "key lost; '%s' <b>")["state"] == "revoked"
        assert run_json("dpos-mvno", "status", "--ledger", ledger)["slices"] == 0
        assert "is revoked" in run(*revoke, "again").stdout
        if not running:
            server.start()
        held = mvno.status(wallet)
        assert (held.state, held.reason) == ("revoked", "key lost; '%s' <b>")
        assert mvno.rent(tenant(cpu=100), wallet).slice_id not in (None, slice_id)
    assert server.audit()["revocation"] == 1


def test_revoke_names_the_certificate_and_not_the_name_that_was_claimed(tmp_path):
    with harness_for(tmp_path / "ledger.db", market()) as harness:
        slice_id = harness.buy(1, name="bob", identity="alice").sale.slice_id
    said = run("dpos-mvno", "revoke", slice_id, "--ledger", tmp_path / "ledger.db").stdout
    assert "of alice, is revoked" in said


def test_revoke_names_what_is_wrong(serve, tmp_path):
    at = ("--ledger", serve().ledger)
    assert "has no slice" in fails("dpos-mvno", "revoke", "%", *at)
    assert "one line" in fails("dpos-mvno", "revoke", "0" * 12, *at, "--reason", "a\nb")
    assert "no ledger" in fails("dpos-mvno", "revoke", "0" * 12, "--ledger", tmp_path / "none.db")
    assert not (tmp_path / "none.db").exists()


def test_the_released_client_takes_a_revoked_slice_for_ended(serve, released, tmp_path):
    server = serve()
    file = tmp_path / "t.toml"
    file.write_text('name = "t"\nvalue = 999\n[demand]\ncpu = 1\n')
    rent = (released / "dpos-tenant", "rent", file, "--mvno", server.address)
    first = run_json(*rent)["slice_id"]
    run("dpos-mvno", "revoke", first, "--ledger", server.ledger)
    assert run_json(*rent)["slice_id"] != first


def test_a_released_server_is_not_given_directives_that_it_would_never_read(
    serve, released, terms, ledger
):
    serve(programs=released, ledger=ledger)
    assert "earlier release" in fails(*terms(market(capacity=200), ledger), "--json", code=1)


@pytest.mark.slow
def test_new_terms_come_into_force_on_a_running_server(serve, ledger, terms):
    server, wallet = serve("--window", 2, "--turn-timeout", 600, ledger=ledger), Wallet()
    wider = market(2, capacity=200, floor=3, pricing="guarded")
    wider = replace(wider, resources=wider.resources[::-1])
    with Mvno(server.address) as mvno:
        receipt = mvno.rent(tenant(cpu=100), wallet)
        stale = Turn(server.address)
        stale.quote()
        shown = run(*terms(wider, ledger), "--dry-run").stdout
        assert ["capacity", "of", "cpu", "100", "200"] in [
            line.split() for line in shown.splitlines()
        ]
        assert list(mvno.prices()) == ["cpu"]
        assert run_json(*terms(wider, ledger))["entry"] == 4
        assert run_json(*terms(wider, ledger)) == {
            "differences": [],
            "in_force": True,
            "entry": None,
        }
        assert list(mvno.prices()) == ["r2", "cpu"]
        stale.purchase("1")
        assert stale.refusal() == (
            grpc.StatusCode.UNAVAILABLE,
            "the terms changed during the turn; ask again",
        )
        assert mvno.rent(tenant(cpu=100), wallet) == replace(receipt, repeated=True)
        both = Tenant("acme", 9999, {"cpu": 150, "r2": 7})
        assert mvno.change(both, wallet).demand == {"r2": 7, "cpu": 150}
        for new, cause in (
            (market(2, capacity=149), "150 of cpu is sold"),
            (market(1, capacity=200), "it cannot go"),
            (replace(wider, slot_seconds=60), "slot_seconds"),
        ):
            assert cause in fails(*terms(new, ledger), "--json")
        mvno.release(wallet)
    server.stop()
    assert "this market file is out of date" in fails(
        "dpos-mvno", "serve", server.market_file, "--ledger", ledger
    )
    run(*terms(market(), ledger))
    server.start()
    (row,) = csv.DictReader(
        io.StringIO(run("dpos-mvno", "export", "--ledger", ledger, "--format", "csv").stdout)
    )
    assert (row["demand_cpu"], row["demand_r2"], server.audit()["terms"]) == ("150", "7", 2)


def test_a_standby_follows_terms_that_are_not_its_files(serve, database, terms):
    leader, standby = serve(ledger=database), serve(ledger=database)
    run(*terms(market(floor=5), database))
    leader.stop()
    with Mvno(standby.address) as mvno:
        assert mvno.rent(tenant(cpu=1), Wallet()).payment == 5


def test_each_lease_keeps_the_term_that_it_was_sold_with(serve, terms):
    server = serve(terms=market(lease_seconds=Decimal(3600)))
    with Mvno(server.address) as mvno:
        mvno.rent(tenant("long"), Wallet())
        run(*terms(market(lease_seconds=Decimal("0.2")), server.ledger))
        mvno.rent(tenant("short"), Wallet())
    wait_until(lambda: "expiry" in server.audit())
    assert [held["state"] for held in server.slices()] == ["active", "expired"]


def test_capacity_cannot_drop_below_a_booking_that_lies_ahead(serve, terms):
    server = serve(terms=market(slot_seconds=60))
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(cpu=80, start="+2h"), Wallet())
    smaller = terms(market(capacity=79, slot_seconds=60), server.ledger)
    assert "80 of cpu is sold from 20" in fails(*smaller, "--json", "--dry-run")
