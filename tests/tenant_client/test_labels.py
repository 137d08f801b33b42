"""Several slices in one wallet."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from filelock import FileLock

from tenant_client import DposError, InputError, Mvno, Wallet, wallet_locks
from tenant_client.wallet import copy_of_each_label, open_wallet
from tests.support.commands import run, run_json
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy

FLAT = market(pricing="at-cost")


def test_each_label_buys_once_and_ends_alone(serve, tmp_path):
    server, path = serve(terms=FLAT), tmp_path / "wallet.json"
    labels = [None, "monday", "Monday", "../é", "../e\u0301"]

    def rent(label):
        with Mvno(server.address) as mvno:
            return mvno.rent(tenant(cpu=1), Wallet(path), label=label).slice_id

    with ThreadPoolExecutor(8) as threads:
        ids = list(threads.map(rent, labels * 3))
    assert ids == ids[:5] * 3
    assert len(set(ids)) == len(server.slices()) == 4
    with Mvno(server.address) as mvno:
        assert mvno.change(tenant(cpu=5), Wallet(path), label="Monday").slice_id == ids[2]
        assert mvno.release(Wallet(path)).slice_id == ids[0]
        assert mvno.status(Wallet(path), label="monday").slice_id == ids[1]
        assert [(one.label, one.state, one.demand["cpu"]) for one in mvno.list(Wallet(path))] == [
            (None, "released", 1),
            ("../é", "active", 1),
            ("Monday", "active", 5),
            ("monday", "active", 1),
        ]
        with pytest.raises(DposError, match=r"label 'mondy'; its latest labels are .*'monday'"):
            mvno.release(Wallet(path), label="mondy")
        with pytest.raises(InputError, match="label: must not be empty"):
            mvno.release(Wallet(path), label=" ")


@pytest.mark.parametrize("slow", [None, "slow"])
def test_a_slow_command_holds_up_no_other_label_and_no_label_is_sent(serve, tmp_path, slow):
    server, path = serve(terms=FLAT), tmp_path / "wallet.json"
    stalled, go_on, sent = threading.Event(), threading.Event(), []

    def rule(_, direction, data):
        sent.append(data)
        stalled.set()
        go_on.wait(60)
        return "pass"

    with (
        Proxy(server.address, rule) as proxy,
        Mvno(proxy.address, retry_for=60) as far,
        Mvno(server.address) as near,
        ThreadPoolExecutor(1) as thread,
    ):
        first = thread.submit(far.rent, tenant(), Wallet(path), label=slow)
        assert stalled.wait(30)
        near.rent(tenant(), Wallet(path), label="quick")
        assert [one.label for one in near.list(Wallet(path))] == ["quick"]
        assert not first.done()
        go_on.set()
        first.result()
        assert {one.label for one in near.list(Wallet(path))} == {slow, "quick"}
    assert b"slow" not in b"".join(sent)


def test_a_wallet_is_in_format_3_only_while_it_has_a_label(tmp_path):
    path = tmp_path / "wallet.json"
    with open_wallet(Wallet(path)) as keys:
        plain = keys.new_key("here", None, Decimal(1), "")
    before = path.read_text()
    with open_wallet(Wallet(path), "monday") as keys:
        labelled = keys.new_key("here", None, Decimal(1), "")
        assert (json.loads(before)["format"], json.loads(path.read_text())["format"]) == (2, 3)
        assert [one.records for one in copy_of_each_label(Wallet(path))] == [[plain], [labelled]]
        keys.drop(labelled)
    assert path.read_text() == before


def test_a_label_waits_for_the_lock_that_earlier_releases_take(tmp_path, monkeypatch):
    path = tmp_path / "wallet.json"
    monkeypatch.setattr(wallet_locks, "_WAIT_SECONDS", 0.05)
    theirs = FileLock(f"{path}.lock", timeout=0)
    with theirs, pytest.raises(DposError, match="still using"), open_wallet(Wallet(path), "a"):
        pass
    with open_wallet(Wallet(path), "a"), pytest.raises(TimeoutError):
        theirs.acquire()


def test_a_released_wallet_takes_a_label_and_keeps_its_slice(serve, release, tmp_path):
    file, wallet = tmp_path / "t.toml", tmp_path / "t.slices.json"
    file.write_text('name = "t"\nvalue = 99\n[demand]\ncpu = 1')
    server = serve(terms=FLAT)
    at = (file, "--mvno", server.address)
    first = run_json(release / "dpos-tenant", "rent", *at)["slice_id"]
    was_in = json.loads(wallet.read_text())["format"]
    assert run_json("dpos-tenant", "rent", *at)["slice_id"] == first
    if was_in == 2:
        assert run_json(release / "dpos-tenant", "rent", *at)["slice_id"] == first
    second = run_json("dpos-tenant", "rent", *at, "--label", "b")["slice_id"]
    assert "newer format 3" in run(release / "dpos-tenant", "rent", *at, code=2).stderr
    listed = run_json("dpos-tenant", "list", *at)["slices"]
    assert [(one["label"], one["slice_id"]) for one in listed] == [(None, first), ("b", second)]
    assert run_json("dpos-tenant", "release", *at)["slice_id"] == first
    assert [held["state"] for held in server.slices()] == ["released", "active"]
