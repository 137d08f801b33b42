"""Several slices in one wallet."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest
from filelock import FileLock

from dpos.plumbing.times import for_people
from tenant_client import DposError, InputError, Mvno, Wallet, wallet_locks
from tenant_client.wallet import copy_of_each_label, open_wallet
from tests.support.commands import run, run_json
from tests.support.markets import limited, market, tenant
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


def test_a_labelled_change_alters_only_what_is_named(serve, hour, cli, file):
    server = serve(terms=replace(FLAT, slot_seconds=3600, horizon_seconds=10 * 86400))
    mine = (file, "--mvno", server.address, "--label", "a")

    def write(cpu, latency):
        file.write_text(
            f'name = "acme"\nvalue = 9999\nstart = "{hour(50)}"\nduration = "4h"\n'
            f"[demand]\ncpu = {cpu}\n[template]\nlatency_ms = {latency}"
        )

    def change(*words):
        data = cli("change", *mine, *words, "--json").data
        start, end = (datetime.fromisoformat(data[key]) for key in ("starts_at", "expires_at"))
        return start, end, data["demand"]["cpu"], server.slices()[0]["template"]["latency_ms"]

    write(cpu=10, latency=1.001)
    cli("rent", *mine, "--start", hour(0), "--end", hour(8))
    write(cpu=2, latency=5)
    assert change("--start", hour(1)) == (hour(1), hour(9), 10, 1.001)
    assert change("--duration", "5h") == (hour(1), hour(6), 10, 1.001)
    assert change("--end", hour(7)) == (hour(1), hour(7), 10, 1.001)
    assert change() == (hour(1), hour(7), 2, 5)
    assert "the file's period is not used" in cli("change", *mine).stderr
    write(cpu=3, latency=5)
    moved = cli("change", *mine, "--start", hour(2))
    old, new = (
        f"from {for_people(str(hour(n)))} until {for_people(str(hour(n + 6)))}" for n in (1, 2)
    )
    assert f"the period was {old}, and is {new}" in moved.stderr
    assert "add --with-demand" in moved.stderr
    assert f"Its period is {new}." in moved.stdout
    assert f"Its period was {old}." in moved.stdout
    assert change("--start", hour(3), "--with-demand") == (hour(3), hour(9), 3, 5)


def test_a_wrong_certificate_is_named_and_stops_no_other_label(serve, certs, hour, file):
    timed = replace(FLAT, slot_seconds=3600, horizon_seconds=10 * 86400)
    server = serve("--tls", certs / "mvno", terms=limited(timed, 50))
    file.write_text(file.read_text().replace("acme", "alice"))
    alice, bob = (
        (file, "--mvno", server.address, "--tls", certs / "tenants" / name)
        for name in ("alice", "bob")
    )
    wrong = ("--label", "wrong", "--start", hour(0).isoformat())
    own = run("dpos-tenant", "rent", *alice, "--label", "own", "--start", hour(0).isoformat())
    assert ("it paid 40" in own.stdout, own.stderr) == (True, "")
    other = run("dpos-tenant", "rent", *bob, *wrong)
    assert "alice was admitted: the account bob paid 40" in other.stdout
    assert "the account 'bob' pays for this slice, not 'alice'" in other.stderr

    warning = "the label 'wrong' belongs to another certificate; to see it or end it, run"
    listed = run("dpos-tenant", "list", *alice, "--json")
    assert [(one["label"], one["account"]) for one in json.loads(listed.stdout)["slices"]] == [
        ("own", "alice")
    ]
    assert warning in listed.stderr
    assert warning in run("dpos-tenant", "find", *alice).stderr
    assert warning in run("dpos-tenant", "rent", *alice, *wrong, code=1).stderr

    run("dpos-tenant", "release", *bob, "--label", "wrong")
    assert run("dpos-tenant", "list", *alice).stderr == ""
    assert run_json("dpos-tenant", "rent", *alice, *wrong)["account"] == "alice"


def test_the_list_gives_units(serve, cli, file):
    terms = replace(FLAT, resources=(replace(FLAT.resources[0], unit="vCPU"),), slot_seconds=3600)
    mine = (file, "--mvno", serve(terms=terms).address)
    cli("rent", *mine)
    assert "  cpu 10 vCPU  " in cli("list", *mine).stdout


def test_an_argument_of_the_wrong_type_is_bad_input(serve):
    with Mvno(serve(terms=FLAT).address) as mvno:
        for call, cause in (
            (lambda: mvno.rent(tenant(), "wallet.json"), "wallet: must be a Wallet"),
            (lambda: mvno.list("wallet.json"), "wallet: must be a Wallet"),
            (lambda: mvno.find(tenant(), "wallet.json"), "wallet: must be a Wallet"),
            (lambda: mvno.rent(tenant(), Wallet(), label=3), "label: must be text, not int"),
            (lambda: mvno.rent("acme.toml", Wallet()), "tenant: must be a Tenant"),
            (lambda: mvno.change(Wallet(), tenant()), "tenant: must be a Tenant"),
            (lambda: mvno.balance(3), "tenant: must be a Tenant"),
        ):
            with pytest.raises(InputError, match=cause):
                call()
