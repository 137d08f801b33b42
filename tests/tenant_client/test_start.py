"""A start that a tenant names is the slice's start, or the tenant is told."""

import json
import time
from datetime import timedelta

import pytest

from tenant_client import DposError, InputError, Mvno, Tenant, Wallet, starts
from tests.support.commands import run, run_json
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy

HOURLY = market(pricing="at-cost", slot_seconds=3600, horizon_seconds=10 * 86400)
BOOKED = {"start": "in 2 days", "duration": "4h"}


def test_another_wait_is_reported_by_rent(serve):
    server, wallet = serve(terms=HOURLY), Wallet()
    with Mvno(server.address) as mvno:
        first = mvno.rent(tenant(**BOOKED), wallet)
        for other in ("in 4 days", "+1d", "now", timedelta(days=5), timedelta(0)):
            assert mvno.rent(tenant(start=other, duration="4h"), wallet).differs == ("start",)
        assert mvno.status(wallet).expires_at == first.expires_at
    assert len(server.slices()) == 1


def test_the_commands_remember_the_wait_whether_a_file_or_an_option_gave_it(serve, tmp_path):
    file = tmp_path / "t.toml"
    at = (file, "--mvno", serve(terms=HOURLY).address)
    text = 'name = "t"\nvalue = 99\nstart = "{}"\nduration = "4h"\n[demand]\ncpu = 1'
    file.write_text(text.format("in 2 days"))
    run_json("dpos-tenant", "rent", *at)
    file.write_text(text.format("in 4 days"))
    told = run("dpos-tenant", "rent", *at).stderr
    assert "has another start; `change` mends that, or rent with a --label" in told
    assert run_json("dpos-tenant", "rent", *at, "--start", "+48h")["differs"] == []


def test_the_same_wait_is_the_same_booking_however_much_later(serve, monkeypatch):
    server, wallet = serve(terms=HOURLY), Wallet()
    with Mvno(server.address) as mvno:
        first = mvno.rent(tenant(**BOOKED), wallet)
        again = mvno.rent(tenant(**BOOKED), wallet)
        assert (again.slice_id, again.differs, again.notes) == (first.slice_id, (), ())
        monkeypatch.setattr(starts, "wall_clock", lambda: round(1000 * time.time()) + 86_400_000)
        changed = mvno.change(tenant(start="in 2 days", duration="3h"), wallet)
        assert changed.starts_at == first.starts_at
        assert "counts from when the slice was rented" in changed.notes[0]
    assert len(server.slices()) == 1


@pytest.mark.parametrize(("start", "is_told"), [("in 2 days", False), ("in 4 days", True)])
def test_a_rent_that_lost_its_answer_buys_once(serve, tmp_path, start, is_told):
    server, path, bought = serve(terms=HOURLY), tmp_path / "wallet.json", []

    def rule(_, direction, data):
        if direction == "up" and b"acme" in data:
            bought.append(data)
        return "cut" if bought and direction == "down" and server.slices() else "pass"

    with (
        Proxy(server.address, rule) as proxy,
        Mvno(proxy.address, retry_for=0) as mvno,
        pytest.raises(DposError, match=r"Rent(ing)? again"),
    ):
        mvno.rent(tenant(**BOOKED), Wallet(path))
    with Mvno(server.address) as mvno:
        again = mvno.rent(tenant(start=start, duration="4h"), Wallet(path))
    assert (again.repeated, bool(again.differs or again.notes)) == (True, is_told)
    assert len(server.slices()) == 1


def test_a_wallet_that_does_not_know_the_wait_warns_and_gives_nothing_up(serve, tmp_path):
    path = tmp_path / "wallet.json"
    with Mvno(serve(terms=HOURLY).address) as mvno:
        mvno.rent(tenant(**BOOKED), Wallet(path))
        stored = json.loads(path.read_text())
        del stored["starts"]  # As earlier releases wrote it.
        path.write_text(json.dumps(stored))
        assert mvno.rent(tenant(start="in 1 day"), Wallet(path)).differs == ("start",)
        assert "does not say" in mvno.rent(tenant(start="in 4 days"), Wallet(path)).notes[0]
        for less in ({"duration": "1h"}, {"cpu": 1}):
            with pytest.raises(InputError, match="does not say"):
                mvno.change(tenant(start="in 4 days", **less), Wallet(path))
        longer = mvno.change(tenant(start="in 2 days", duration="5h"), Wallet(path))
        assert longer.payment == 20


def test_a_market_that_is_not_timed_takes_now_and_no_demand_for_what_it_lacks(serve):
    wallet = Wallet()
    with Mvno(serve(terms=market(pricing="at-cost")).address) as mvno:
        rented = mvno.rent(Tenant("t", 99, {"cpu": 1, "gpu": 0}, start="now"), wallet)
        assert rented.demand == {"cpu": 1}
        assert mvno.change(Tenant("t", 99, {"cpu": 2, "gpu": 0}, start="now"), wallet).payment == 1
        assert mvno.rent(tenant(start="+1h"), wallet).differs[-1] == "start"
        with pytest.raises(InputError, match="unknown resource 'gpu'"):
            mvno.rent(Tenant("t", 99, {"cpu": 1, "gpu": 1}), Wallet())
