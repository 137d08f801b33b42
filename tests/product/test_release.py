"""Both promises, held against each released commit: its programs work, and its files open."""

import json
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache

import pytest
import tomli_w

from dpos.files.market_file import market_to_data
from tenant_client import Mvno, Wallet
from tests.support.commands import (
    BIN,
    EXAMPLES,
    ROOT,
    TIMED,
    WORKED,
    files_of,
    run,
    run_json,
    wait_until,
)
from tests.support.markets import limited, market, prepaid, tenant
from tests.support.release import RELEASES, SECOND

PROGRAMS = ROOT / "tests/data/released"
VARYING = ("version", "format", "pid", "seconds", "bytes_up", "bytes_down", "wire")


def output_of(programs, script, *arguments):
    command = [programs / "python", "-P", PROGRAMS / script, *arguments]
    return json.loads(subprocess.check_output(command))


def assert_keeps(old, new, place="", *, exact=True):
    """Every key is still there, with the same value unless that varies from run to run."""
    if isinstance(old, dict):
        for key in old.keys() - {"http2_frames"}:
            assert key in new, f"{place}.{key} is gone"
            assert_keeps(old[key], new[key], f"{place}.{key}", exact=exact and key not in VARYING)
    elif isinstance(old, list) and exact:
        for n, pair in enumerate(zip(old, new, strict=True)):
            assert_keeps(*pair, f"{place}[{n}]")
    elif exact:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), place


def write_tenant(folder, name, value=1000, cpu=10):
    text = f'name = "{name}"\nvalue = {value}\n[demand]\ncpu = {cpu}\n[template]\nlatency_ms = 5\n'
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def test_a_released_program_sees_the_same_from_either_library_and_server(serve, release, tmp_path):
    seen = []
    for library, server in ((release, release), (release, BIN), (BIN, release), (BIN, BIN)):
        (home := tmp_path / f"home-{len(seen)}").mkdir()
        seen.append(output_of(library, "program.py", serve(programs=server).address, home))
    assert seen == [seen[0]] * 4
    assert {"admitted", "declined", "no_capacity"} <= {r["outcome"] for r in seen[0][2:-2]}


def test_the_released_client_rents_and_releases_at_the_new_server(serve, release, certs, tmp_path):
    server = serve("--tls", certs / "mvno", terms=market(lease_seconds=Decimal(3)))
    at = ("--mvno", server.address, "--tls", certs / "tenants/alice")
    client, file = release / "dpos-tenant", write_tenant(tmp_path, "acme")
    assert run_json(client, "prices", *at) == {"prices": {"cpu": 2}}
    first = run_json(client, "rent", file, *at, "--measure")
    assert (first["payment"], first["wire"]["protobuf"] > 0) == (20, True)
    wait_until(lambda: server.slices()[0]["state"] == "expired")
    assert run_json(client, "release", file, *at)["state"] == "expired"
    assert run_json(client, "rent", file, *at)["slice_id"] != first["slice_id"]


def test_the_released_client_takes_no_refusal_for_a_lack_of_capacity(serve, release, tmp_path):
    server = serve("--insecure", terms=prepaid(limited(market(), 20), 30))
    client, at = release / "dpos-tenant", ("--mvno", server.address)
    for cpu, cause in ((21, "the limit per_account is 20"), (16, "so 2 is lacking")):
        told = run(client, "rent", write_tenant(tmp_path, "acme", cpu=cpu), *at, code=1)
        assert cause in told.stderr
        assert "capacity" not in told.stdout + told.stderr
    assert run_json(client, "rent", write_tenant(tmp_path, "acme", cpu=15), *at)["payment"] == 30
    assert server.audit() == {"market": 1, "sale": 1, "template": 1}


def test_every_released_command_keeps_its_options_and_needs_no_new_one(release):
    old, new = output_of(release, "options.py"), output_of(BIN, "options.py")
    for command, options in old.items():
        assert options.keys() <= new[command].keys(), command
        assert all(options.get(name) for name, needed in new[command].items() if needed), command


@pytest.mark.parametrize("commit", RELEASES)
def test_the_wire_contract_only_grows(commit, programs_of, tmp_path):
    programs_of(commit)  # It skips where the history lacks that commit.
    files = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "protos"])
    subprocess.run(["tar", "-xC", tmp_path], input=files, check=True)
    run("buf", "breaking", ROOT / "protos", "--against", tmp_path / "protos")


@pytest.mark.parametrize("command", ["simulate", "run", "compare"])
def test_results_keep_their_keys_and_values(release, tmp_path, command):
    own = f"dpos,adaptive,scpa,optimum,{EXAMPLES}/quadratic.py:Quadratic"
    options = {"run": ("--out", tmp_path), "compare": ("--algorithms", own)}.get(command, ())
    old, new = (
        run_json(programs / "dpos-market", command, *files_of(WORKED), *options)
        for programs in (release, BIN)
    )
    assert_keeps(old, new)


def test_a_released_scenario_is_read_and_drawn_alike(release, tmp_path):
    results = []
    for writer, reader in ((release, release), (release, BIN), (BIN, BIN)):
        files = run_json(writer / "dpos-market", "generate", "--out", tmp_path, "--tenants", 12)
        results.append(run_json(reader / "dpos-market", "simulate", *list(files.values())[:2]))
    for result in results:
        assert_keeps(results[0], result)


def test_what_the_release_stored_opens_whole(serve, release, ledger, tmp_path):
    terms = market(pricing="adaptive", expected_tenants=2000, lease_seconds=Decimal(3600))
    old = serve(terms=terms, ledger=ledger, programs=release)
    client, at = release / "dpos-tenant", ("--mvno", old.address)
    files = {name: write_tenant(tmp_path, name) for name in ("kept", "gone")}
    receipt, _ = (run_json(client, "rent", file, *at) for file in files.values())
    run(client, "release", files["gone"], *at)
    with Mvno(old.address) as mvno:
        for value, cpu in [(1e9, 99), *[(0, 1)] * 1000, (1000, 30)]:
            mvno.rent(tenant("crowd", value, cpu), Wallet())
        prices = mvno.prices()

    def views(programs):
        look = programs / "dpos-mvno"
        lines = run(look, "export", "--ledger", ledger).stdout.splitlines()
        figures = {name: run_json(look, name, "--ledger", ledger) for name in ("status", "audit")}
        return figures | {"export": list(map(json.loads, lines))}

    before = views(release)
    assert "checkpoint" in before["audit"]["entries"]
    assert_keeps(before, views(BIN))
    old.stop()
    new = serve(terms=terms, ledger=ledger)
    assert_keeps(before, views(BIN))
    with Mvno(new.address) as mvno:
        assert mvno.prices() == prices
    at = ("--mvno", new.address)
    shutil.copytree(tmp_path, spare := tmp_path / "spare", ignore=lambda _, names: {"spare"})
    assert run_json(client, "rent", files["kept"], *at, "--state", spare) == receipt
    assert_keeps(receipt, run_json("dpos-tenant", "rent", files["kept"], *at))
    assert run_json("dpos-tenant", "release", files["kept"], *at)["state"] == "released"
    assert run_json("dpos-tenant", "rent", files["gone"], *at)["outcome"] == "admitted"
    assert new.audit()["sale"] == 4


def test_a_released_booking_program_sees_the_same_from_either_library_and_server(
    serve, programs_of, tmp_path
):
    second, seen = programs_of(SECOND), []
    terms = market(slot_seconds=3600, horizon_seconds=7 * 86400)
    for library, server in ((second, second), (second, BIN), (BIN, second), (BIN, BIN)):
        (home := tmp_path / f"home-{len(seen)}").mkdir()
        address = serve(terms=terms, programs=server).address
        seen.append(output_of(library, "booking.py", address, home, in_two_days()))
    assert seen == [seen[0]] * 4
    assert {"admitted", "declined", "no_capacity"} <= {r["outcome"] for r in seen[0]["rentals"]}


def test_a_released_experiment_gets_the_same_figures(programs_of, tmp_path):
    old, new = (
        output_of(programs, "experiment.py", WORKED, TIMED, tmp_path / name)
        for name, programs in (("old", programs_of(SECOND)), ("new", BIN))
    )
    assert (old["simulated"]["welfare"], old["timed"]["welfare"]) == (3635, 5674)
    assert_keeps(old, new)


def test_a_timed_market_of_the_second_release_opens_whole(serve, programs_of, ledger, tmp_path):
    second = programs_of(SECOND)
    terms = market(pricing="paced", slot_seconds=86400, horizon_seconds=30 * 86400)
    old = serve(terms=terms, ledger=ledger, programs=second)
    at = ("--mvno", old.address)
    period = ("--start", in_two_days(), "--duration", "2d")
    files = {name: write_tenant(tmp_path, name) for name in ("kept", "gone", "revoked", "now")}

    def as_tenant(programs, action, name, *options):
        return run_json(programs / "dpos-tenant", action, files[name], *at, *options)

    receipts = {name: as_tenant(second, "rent", name, *period) for name in list(files)[:3]}
    receipts["now"] = as_tenant(second, "rent", "now", "--duration", "3d")
    write_tenant(tmp_path, "kept", cpu=15)
    as_tenant(second, "change", "kept", "--duration", "4d")
    as_tenant(second, "release", "gone")
    operator = second / "dpos-mvno"
    run(operator, "revoke", receipts["revoked"]["slice_id"], "--ledger", ledger, "--reason", "late")
    larger = replace(terms, resources=market(resources=2, capacity=150).resources)
    old.market_file.write_text(tomli_w.dumps(market_to_data(larger)))
    run(operator, "terms", old.market_file, "--ledger", ledger)
    as_tenant(second, "change", "kept", "--duration", "5d")
    for name in ("provision.toml", "provide.py"):
        shutil.copy(PROGRAMS / name, tmp_path)

    def views(programs):
        look = programs / "dpos-mvno"
        seen = {name: run_json(look, name, "--ledger", ledger) for name in ("status", "audit")}
        lines = run(look, "export", "--ledger", ledger).stdout.splitlines()
        seen["export"] = [json.loads(line) for line in lines]
        provision = ("provision", tmp_path / "provision.toml", "--ledger", ledger, "--once")
        seen["report"] = run_json(look, *provision)
        seen["provided"] = [json.loads(f.read_text()) for f in tmp_path.glob("provided/*.json")]
        return seen

    before = views(second)
    held = {name: as_tenant(second, "status", name) for name in files}
    assert {"change", "release", "revocation", "terms"} <= before["audit"]["entries"].keys()
    assert before["report"]["provided"] == [receipts["now"]["slice_id"]]
    assert_keeps(before, views(BIN))
    old.stop()
    shutil.rmtree(tmp_path / "provided")
    new = serve(terms=larger, ledger=ledger)
    at = ("--mvno", new.address)
    assert_keeps(before, views(BIN))
    for name, receipt in held.items():
        del receipt["notes"]  # A revocation is announced once.
        assert_keeps(receipt, as_tenant(BIN, "status", name))
    assert as_tenant(BIN, "change", "kept", "--duration", "6d")["paid"] > held["kept"]["paid"]
    assert as_tenant(BIN, "release", "now")["state"] == "released"
    assert as_tenant(BIN, "rent", "gone", *period)["outcome"] == "admitted"
    assert new.audit()["sale"] == 5


@cache
def in_two_days():
    """A time on the hour, which is the same throughout a test."""
    return f"{datetime.now(UTC) + timedelta(days=2):%Y-%m-%dT%H:00:00Z}"
