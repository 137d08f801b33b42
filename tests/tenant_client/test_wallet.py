"""Where a wallet and the ledger disagree, the owner is told, and pays once."""

import json
import sqlite3
from contextlib import closing

from tenant_client import Mvno, Template, Tenant, Wallet
from tests.support.commands import run, run_json
from tests.support.markets import tenant


def backup(server, path):
    with closing(sqlite3.connect(server.ledger)) as live:
        live.execute("VACUUM INTO ?", [str(path)])
    return path


def test_a_slice_that_a_restore_revives_is_found_and_not_bought_again(serve, tmp_path):
    server, wallet = serve(), Wallet(tmp_path / "wallet.json")
    with Mvno(server.address) as mvno:
        first = mvno.rent(tenant(), wallet)
        copy = backup(server, tmp_path / "backup.db")
        mvno.release(wallet)
        second = mvno.rent(tenant(), wallet)
    restored = serve(ledger=copy)
    with Mvno(restored.address) as mvno:
        again = mvno.rent(tenant(), wallet)
        assert (again.slice_id, again.repeated) == (first.slice_id, True)
        lost, revived = again.notes
        assert f"no longer knows slice {second.slice_id}" in lost
        assert f"slice {first.slice_id} was released, and is active again" in revived
        assert mvno.rent(tenant(), wallet).notes == ()
        assert mvno.release(wallet).slice_id == first.slice_id
    assert [held["state"] for held in restored.slices()] == ["released"]


def test_release_ends_every_slice_that_the_wallet_holds(serve, tmp_path):
    server, paths = serve(), [tmp_path / "a.json", tmp_path / "b.json"]
    with Mvno(server.address) as mvno:
        for path in paths:
            mvno.rent(tenant(), Wallet(path))
        both, other = (json.loads(path.read_text()) for path in paths)
        paths[0].write_text(json.dumps(both | {"slices": both["slices"] + other["slices"]}))
        assert "also holds" in mvno.rent(tenant(), Wallet(paths[0])).notes[0]
        assert "is released too" in mvno.release(Wallet(paths[0])).notes[0]
    assert [held["state"] for held in server.slices()] == ["released"] * 2


def test_buying_from_a_new_ledger_is_told_and_shows_it_no_old_key(serve, tmp_path):
    (file := tmp_path / "t.toml").write_text('name = "t"\nvalue = 99\n[demand]\ncpu = 1')
    first, new = run_json("dpos-tenant", "rent", file, "--mvno", serve().address), serve()
    told = run("dpos-tenant", "rent", file, "--mvno", new.address).stderr
    assert f"slice {first['slice_id']}" in told
    assert "is of another market, or of an earlier ledger" in told
    assert new.metric("dpos_refusals_total", status="NOT_FOUND") == 0
    assert (
        len(
            {
                one["market"]
                for one in json.loads((tmp_path / "t.slices.json").read_text())["slices"]
            }
        )
        == 2
    )


def test_a_changed_demand_or_template_is_mentioned(serve, tmp_path):
    address, file = serve().address, tmp_path / "t.toml"
    text = 'name = "t"\nvalue = 99\n[demand]\ncpu = {}\n[template]\nlatency_ms = {}'
    for figures, differs in (((1, 5), []), ((2, 5), ["demand"]), ((1, 9), ["template"])):
        file.write_text(text.format(*figures))
        assert run_json("dpos-tenant", "rent", file, "--mvno", address)["differs"] == differs
    assert "has another template" in run("dpos-tenant", "rent", file, "--mvno", address).stderr
    with Mvno(address) as mvno:
        same = Tenant("t", 5, {"CPU": 1.0}, Template(latency_ms=5.0))
        assert mvno.rent(same, Wallet(tmp_path / "t.slices.json")).differs == ()
