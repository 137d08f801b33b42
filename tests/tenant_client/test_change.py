"""Asking about a slice, and changing it."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tenant_client import DposError, InputError, Mvno, Template, Tenant, Wallet
from tests.support.commands import fails, run, run_json
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy

FLAT = market(pricing="at-cost")


def test_the_commands(serve, tmp_path):
    server, file = serve(), tmp_path / "acme.toml"
    at = (file, "--mvno", server.address)

    def write(cpu, value=100, latency=5):
        file.write_text(
            f'name="acme"\nvalue={value}\n[demand]\ncpu={cpu}\n[template]\nlatency_ms={latency}'
        )

    write(20)
    for command in ("status", "change"):
        assert "no slice" in fails("dpos-tenant", command, *at, code=1)
    assert server.slices() == []
    slice_id = run_json("dpos-tenant", "rent", *at)["slice_id"]
    write(25, latency=7)
    assert "`change` mends that" in run("dpos-tenant", "rent", *at).stderr
    changed = run_json("dpos-tenant", "change", *at)
    assert (changed["slice_id"], changed["payment"], changed["paid"]) == (slice_id, 10, 50)
    assert run_json("dpos-tenant", "change", *at)["payment"] == 0
    for cpu, value, outcome in ((60, 100, "declined"), (101, 9999, "no_capacity")):
        write(cpu, value)
        refused = run_json("dpos-tenant", "change", *at, code=3)
        assert (refused["outcome"], refused["payment"]) == (outcome, 0)
        assert "as it was" in run("dpos-tenant", "change", *at, code=3).stdout
    now = run_json("dpos-tenant", "status", *at)
    assert now.items() >= {"slice_id": slice_id, "state": "active", "demand": {"cpu": 25}}.items()
    (held,) = server.slices()
    assert (held["payment"], held["template"], held["changes"]) == (50, {"latency_ms": 7}, 1)
    run("dpos-tenant", "release", *at)
    assert "is released" in run("dpos-tenant", "status", *at).stdout
    assert "rent a new one" in fails("dpos-tenant", "change", *at, code=1)
    assert server.metric("dpos_sold", resource="cpu") == 0


def test_what_shrinks_is_freed_with_no_refund_and_is_billed_again_if_it_grows(serve, ledger):
    server, wallet = serve(terms=FLAT, ledger=ledger), Wallet()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(cpu=100), wallet)
        assert mvno.change(tenant(cpu=40, value=1), wallet).payment == 0
        assert mvno.rent(tenant(cpu=50), Wallet()).outcome == "admitted"
        server.restart()
        assert mvno.change(tenant(cpu=50, value=109), wallet).outcome == "declined"
        assert mvno.change(tenant(cpu=50, value=110), wallet).payment == 10
        assert mvno.status(wallet).payment == 110
    assert (server.audit()["change"], server.metric("dpos_revenue")) == (2, 160)


def test_a_booking_grows_in_units_and_in_time(serve):
    server, wallet = serve(terms=market(pricing="at-cost", slot_seconds=3600)), Wallet()
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(days=1)
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(cpu=10, start=start, duration="2h"), wallet)
        mvno.rent(tenant(cpu=90, start=start + timedelta(hours=5), duration="1h"), Wallet())
        grown = mvno.change(tenant(cpu=15, start=start, duration="5h"), wallet)
        assert (grown.payment, grown.state) == (5 * 2 + 15 * 3, "scheduled")
        assert datetime.fromisoformat(grown.expires_at) == start + timedelta(hours=5)
        assert mvno.change(tenant(cpu=15, duration="6h"), wallet).outcome == "no_capacity"
        assert mvno.change(tenant(cpu=100, duration="1h"), wallet).payment == 85
        free = tenant(cpu=100, start=start + timedelta(hours=1), duration="4h")
        assert mvno.rent(free, Wallet()).outcome == "admitted"
        for period, cause in (
            ({"duration": "99d"}, "horizon"),
            ({"end": start}, "must be after the start"),
        ):
            with pytest.raises(InputError, match=cause):
                mvno.change(tenant(**period), wallet)
    assert server.audit()["change"] == 2


@pytest.mark.parametrize("retry_for", [0, 15])
@pytest.mark.parametrize("step", [("up", b"docks"), ("down", b"docks")])
def test_a_change_that_is_cut_off_happens_once(serve, step, retry_for):
    server, wallet, cuts = serve(terms=FLAT), Wallet(), []
    bigger = Tenant("acme", 1000, {"cpu": 30}, Template(coverage=["docks"]))

    def rule(_, direction, data):
        if direction == step[0] and step[1] in data and len(cuts) < (1 if retry_for else 9):
            cuts.append(data)
            return "cut"
        return "pass"

    with Proxy(server.address, rule) as proxy, Mvno(proxy.address, retry_for=retry_for) as mvno:
        mvno.rent(tenant(), wallet)
        try:
            assert mvno.change(bigger, wallet).payment == 10
        except DposError as error:
            assert (retry_for, "Changing again is safe" in str(error)) == (0, True)
    with Mvno(server.address) as mvno:
        assert mvno.change(bigger, wallet).paid == Decimal(30)
    assert (bool(cuts), server.audit()["change"]) == (True, 1)


def test_a_released_server_says_that_it_cannot_and_sells_nothing_more(serve, released):
    server, wallet = serve(programs=released), Wallet()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(), wallet)
        with pytest.raises(DposError, match="earlier release"):
            mvno.change(tenant(cpu=30), wallet)
    assert len(server.slices()) == 1
