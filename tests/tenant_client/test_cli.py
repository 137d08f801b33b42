import json
import os
import subprocess

import pytest

from dpos.meter.tally import LAYERS
from tests.support.commands import command, fails, free_port, run, run_json


@pytest.fixture
def write(tmp_path):
    def write(name="acme", value=150, demand="cpu = 20"):
        path = tmp_path / f"{os.urandom(4).hex()}.toml"
        path.write_text(f"name = {json.dumps(name)}\nvalue = {value}\n[demand]\n{demand}\n")
        return path

    return write


def test_rent_repeat_release_and_rent_anew(serve, write, tmp_path):
    server, file = serve(), write("../切片 acme")
    at = ("--mvno", server.address)
    assert run_json("dpos-tenant", "prices", *at) == {"prices": {"cpu": 2}}
    receipt = run_json("dpos-tenant", "rent", file, *at)
    assert (receipt["outcome"], receipt["payment"]) == ("admitted", 40)
    assert run_json("dpos-tenant", "rent", file, *at) == receipt
    (wallet,) = tmp_path.glob("*.slices.json")
    assert wallet.stat().st_mode & 0o077 == 0
    for _ in range(2):
        assert run_json("dpos-tenant", "release", file, *at)["state"] == "released"
    assert run_json("dpos-tenant", "rent", file, *at)["slice_id"] != receipt["slice_id"]
    assert server.audit() == {"market": 1, "sale": 2, "template": 2, "release": 1}


def test_the_wallet_is_found_in_a_locale_that_cannot_spell_its_name(serve, write):
    rent = ("dpos-tenant", "rent", write("切片"), "--mvno", serve().address)
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert run_json(*rent, env=ascii_only) == run_json(*rent)


def test_a_tenant_that_is_not_admitted_is_told_why(serve, write):
    at = ("--mvno", serve().address)
    told = run("dpos-tenant", "rent", write(value=39), *at, code=3).stdout
    assert "the bill of 40 is above its value of 39" in told
    refused = run_json("dpos-tenant", "rent", write(value=999, demand="cpu = 101"), *at, code=3)
    assert (refused["outcome"], refused["payment"]) == ("no_capacity", 0)


def test_one_wallet_serves_two_mvnos(serve, write):
    file, first, second = write(), serve(), serve()
    rent = ("dpos-tenant", "rent", file, "--mvno")
    slices = [run_json(*rent, one.address)["slice_id"] for one in (first, second, first)]
    assert slices[0] == slices[2] != slices[1]


def test_the_same_tenant_started_four_times_buys_once(serve, write):
    server = serve()
    rent = command("dpos-tenant", "rent", write(), "--mvno", server.address, "--json")
    started = [subprocess.Popen(rent, stdout=subprocess.PIPE) for _ in range(4)]
    assert len({json.loads(one.communicate()[0])["slice_id"] for one in started}) == 1
    assert server.audit()["sale"] == 1


def test_15_tenants_started_at_once_never_oversell(serve, write):
    server = serve("--turn-timeout", 20)
    files = [write(f"t{n}", 20_000, "cpu = 14") for n in range(15)]
    rents = [command("dpos-tenant", "rent", f, "--mvno", server.address, "--json") for f in files]
    started = [subprocess.Popen(rent, stdout=subprocess.PIPE) for rent in rents]
    receipts = [json.loads(one.communicate()[0]) for one in started]
    assert sorted(one.returncode for one in started) == [0] * 7 + [3] * 8
    status = run_json("dpos-mvno", "status", "--ledger", server.ledger)
    assert status["sold"] == {"cpu": 98}
    assert status["revenue"] == pytest.approx(sum(receipt["payment"] for receipt in receipts))
    assert server.audit()["no_capacity"] == 8


def test_measure_counts_one_negotiation(serve, write):
    wire = run_json("dpos-tenant", "rent", write(), "--mvno", serve().address, "--measure")["wire"]
    assert 0 < wire["protobuf"] < wire["tcp_payload"] == sum(wire[layer] for layer in LAYERS)


def test_a_proxy_in_the_environment_is_ignored(serve):
    nowhere = f"http://127.0.0.1:{free_port()}"
    env = {k: v for k, v in os.environ.items() if k.lower() != "no_proxy"} | {"http_proxy": nowhere}
    assert run_json("dpos-tenant", "prices", "--mvno", serve().address, env=env)["prices"]


def test_bad_input_gets_one_message_and_takes_nothing(serve, write, tmp_path):
    server = serve()
    for file, cause in (
        (tmp_path / "absent.toml", "No such file"),
        (write(demand="cpus = 1"), "unknown resource 'cpus'; did you mean 'cpu'"),
        (write(demand="cpu = -1"), "demand.cpu: must not be negative"),
        (write(value="nan"), "value: must be a finite number"),
        (write(demand="cpu = 1\n[tempalte]"), "did you mean 'template'"),
    ):
        assert cause in fails("dpos-tenant", "rent", file, "--mvno", server.address)
    nobody = ("--mvno", f"127.0.0.1:{free_port()}", "--retry-for", 0)
    assert "no MVNO at" in fails("dpos-tenant", "rent", write(), *nobody, code=1)
    assert "not an address" in fails("dpos-tenant", "prices", "--mvno", "nowhere")
    assert "no slice" in fails("dpos-tenant", "release", write(), "--mvno", server.address, code=1)
    (tmp_path / "acme.slices.json").write_text("{")
    assert "damaged" in fails("dpos-tenant", "rent", write(), "--mvno", server.address)
    assert (tmp_path / "acme.slices.json").read_text() == "{"
    assert server.audit() == {"market": 1}
