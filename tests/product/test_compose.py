"""The real Dockerfile and Compose files, in containers.

Each `up` is dear, so a test holds several things, and only the first runs 100 tenants.
"""

import json
import os
import shutil
import subprocess
from itertools import permutations

import pytest

from dpos.files.market_file import read_market
from tests.support.checkout import copy_of_checkout, fill_wheelhouse
from tests.support.commands import (
    EXAMPLES,
    TIMED,
    WORKED,
    fails,
    files_of,
    need,
    run,
    run_json,
    wait_until,
)
from tests.support.compose import Project, compose_1, works
from tests.support.images import stand_ins

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("docker"), pytest.mark.timeout(900)]
NEWCOMER = ("rent", "newcomer.toml")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The folder, project name and base images that all tests share, so that they build once."""
    need(works("docker", "info"), "Docker")
    folder = copy_of_checkout(tmp_path_factory.mktemp("compose"))
    name, images = f"dpos-test-{os.urandom(4).hex()}", stand_ins()
    if images:
        fill_wheelhouse(folder / "wheelhouse", "postgres", more=["distributed"])
    yield folder, name, images
    subprocess.run(["docker", "rmi", f"{name}-program"], capture_output=True)


@pytest.fixture
def compose(checkout):
    project = Project(*checkout)
    yield project
    project("down", "--volumes", "--timeout", "3")
    shutil.rmtree(project.folder / "results", ignore_errors=True)


def outcomes(result):
    return [(t["name"], t["outcome"], t["payment"]) for t in result["tenants"]]


def simulated(folder, tenants=100, seed=0, pricing="dpos"):
    run("dpos-market", "generate", "--out", folder, "--tenants", tenants, "--seed", seed)
    options = ("--seed", seed, "--pricing", pricing, "--no-optimum")
    return outcomes(run_json("dpos-market", "simulate", *files_of(folder), *options))


def assert_confined(compose):
    """Root has no network and does not stay, and no port is open beyond loopback."""
    for container in compose.containers():
        config, host = container["Config"], container["HostConfig"]
        if config["Labels"]["com.docker.compose.service"] == "results":
            assert (host["NetworkMode"], container["State"]["Running"]) == ("none", False)
        else:
            assert config["User"].partition(":")[0] not in ("", "0", "root")
        for bindings in (host["PortBindings"] or {}).values():
            assert {binding["HostIp"] for binding in bindings} == {"127.0.0.1"}


def assert_ends_with_next_steps(compose, text):
    last_lines = "\n".join(text.splitlines()[-10:])
    assert "results/report.html" in last_lines
    assert f"http://127.0.0.1:{compose.page}/" in last_lines
    assert "docker compose run --rm tenant rent newcomer.toml" in last_lines
    assert "docker compose stop" in last_lines


def test_up_builds_one_image_runs_the_market_and_says_what_comes_next(compose, tmp_path):
    with compose.attached("up") as screen:
        wait_until(lambda: "exited with code" in screen().partition("To stop")[2], 600)
        first = compose.result()
        assert (first["outcomes"]["admitted"], round(first["welfare"])) == (54, 266_158_715)
        assert outcomes(first) == simulated(tmp_path / "scenario")
        assert (compose.folder / "results/report.html").exists()
        assert len(compose.images()) == 1
        wait_until(lambda: '"count">54<' in compose.board())
        assert_confined(compose)
        found = compose("exec", "-T", "mvno", "sh", "-c", "find /market /ledger /scenario -type f")
        beside_the_ledger = {name for name in found.split() if b"market.db" not in name}
        assert beside_the_ledger == {b"/market/market.toml", b"/market/settings"}
        mounts = {mount["Destination"] for mount in compose.containers("mvno")[0]["Mounts"]}
        assert mounts == {"/market", "/ledger"}
        assert_ends_with_next_steps(compose, screen())

        receipt = compose.tenant(*NEWCOMER)
        assert receipt["outcome"] == "admitted"
        host = ("--mvno", f"127.0.0.1:{compose.port}", "--state", tmp_path)
        assert run_json("dpos-tenant", "rent", EXAMPLES / "newcomer.toml", *host)["payment"] > 0

    # A change at the image's end stands for changed code, and is quick to build.
    with (compose.folder / "Dockerfile").open("a") as dockerfile:
        dockerfile.write("ENV EDITION=second\n")
    assert compose.up("--build") == first
    assert_ends_with_next_steps(compose, compose("logs", "market").decode())
    assert all("EDITION=second" in one["Config"]["Env"] for one in compose.containers())
    edition = compose("run", "--rm", "-T", "--entrypoint", "printenv", "tenant", "EDITION")
    assert edition == b"second\n"
    assert compose.tenant(*NEWCOMER) == receipt
    audit = json.loads(compose("exec", "-T", "mvno", "dpos-mvno", "audit", "--json"))
    assert audit["entries"]["sale"] == 54 + 2


def test_a_script_runs_a_users_own_files_and_gets_an_exit_code(compose):
    shutil.copytree(WORKED, compose.folder / "mine")
    compose.settings = {"DPOS_FILES": "./mine", "DPOS_WINDOW": "4"}
    compose("run", "--rm", "-T", "market")
    result = compose.result()
    assert (len(result["tenants"]), result["complete"], result["at_once"]) == (8, True, 4)
    assert list(result["utilization"]) == list(read_market(WORKED / "market.toml").names)
    assert "4" in compose.containers("mvno")[0]["Config"]["Cmd"]
    larger = (WORKED / "market.toml").read_text().replace("capacity = 100\n", "capacity = 150\n")
    (compose.folder / "mine/larger.toml").write_text(larger)
    compose("run", "--rm", "-T", "scenario", "cp", "/own/larger.toml", "/market/market.toml")
    compose("exec", "-T", "mvno", "dpos-mvno", "terms", "/market/market.toml")
    compose("stop")

    # Other settings never meet the old ledger.
    compose.settings["DPOS_SEED"] = "5"
    compose("run", "--rm", "-T", "market", works=False)
    assert b"down --volumes" in compose("logs", "scenario")
    del compose.settings["DPOS_SEED"]
    compose("run", "--rm", "-T", "market")
    assert compose.result() == result
    wait_until(lambda: '"capacity">150</td>' in compose.board())


def test_with_every_overlay_secrets_stay_apart_and_both_mvnos_sell_under_tls(compose, tmp_path):
    compose.overlays = ["tenants", "postgres", "tls"]
    compose.settings = {"DPOS_TENANTS": "30"}
    result = compose.up()
    assert (outcomes(result), result["tls"]) == (simulated(tmp_path / "scenario", 30), True)
    compose.wait_for("next-steps")
    assert_ends_with_next_steps(compose, compose("logs", "next-steps").decode())
    assert len(compose.images()) == 1
    assert_confined(compose)
    receipt = compose.tenant(*NEWCOMER)
    wait_until(lambda: receipt["slice_id"] in compose.board())

    own = ("video", "meters", "robots")
    seen = {name: compose.readable_by(name) for name in (*own, "market", "tenant", "certs")}
    operators = seen.pop("certs")
    secrets = {"operator": {operators[path] for path in ("/authority/ca.key", "/mvno-tls/tls.key")}}
    for name in own:
        paths = "/tenant/tenant.toml", f"/state/{name}.slices.json", "/tenant-tls/tls.key"
        secrets[name] = {seen[name][path] for path in paths}
    for reader, owner in permutations(seen.keys() | secrets.keys(), 2):
        assert not secrets.get(owner, set()) & set(seen.get(reader, {}).values()), (reader, owner)
    sold = [*map(json.loads, compose("exec", "-T", "mvno", "dpos-mvno", "export").splitlines())]
    assert {(name, name) for name in own} <= {(held["name"], held["identity"]) for held in sold}

    files = compose("run", "--rm", "-T", "--entrypoint", "tar", "tenant", "-cC", "/tenant-tls", ".")
    subprocess.run(["tar", "-xC", tmp_path], input=files, check=True)
    ports = {"mvno": compose.port, "standby": compose.standby_port}

    def assert_sells_under_tls_alone(service):
        prices = ("dpos-tenant", "prices", "--mvno", f"127.0.0.1:{ports[service]}")
        assert run_json(*prices, "--tls", tmp_path)["prices"]
        assert "--tls" in fails(*prices, "--retry-for", 0, code=1)

    (leader,) = [name for name in ports if b'"leading"' in compose("logs", name)]
    (follower,) = ports.keys() - {leader}
    assert_sells_under_tls_alone(leader)
    compose("stop", leader)
    assert compose.tenant(*NEWCOMER) == receipt
    assert_sells_under_tls_alone(follower)
    assert compose.tenant("release", "newcomer.toml")["state"] == "released"


def test_compose_1_builds_and_runs_another_size_and_policy_on_postgres(compose, tmp_path):
    compose.command, compose.overlays = compose_1(), ["postgres"]
    compose.settings = {"DPOS_TENANTS": "17", "DPOS_SEED": "4", "DPOS_PRICING": "adaptive"}
    # Without its name the image must be built again, and its layers make that quick.
    subprocess.run(["docker", "rmi", "--no-prune", f"{compose.name}-program"], capture_output=True)
    result = compose.up()
    assert outcomes(result) == simulated(tmp_path, 17, 4, "adaptive")
    # Whichever MVNO leads, only the first tenant may have called the other.
    assert {tenant["wire"]["connections"] for tenant in result["tenants"][1:]} == {1}
    assert len(compose.images()) == 1
    assert compose.containers("standby")[0]["State"]["Running"]
    assert_confined(compose)
    assert compose.tenant("prices")["prices"]


def test_workers_run_the_crowd_in_containers_that_mount_nothing(compose, tmp_path):
    compose.overlays = ["workers", "tls"]
    compose.settings = {"DPOS_TENANTS": "10", "DPOS_WORKERS": "2"}
    result = compose.up("--build")
    assert (outcomes(result), result["complete"]) == (simulated(tmp_path, 10), True)
    workers = compose.containers("worker")
    names = {worker["Config"]["Hostname"]: 5 for worker in workers}
    assert {host["name"]: host["tenants"] for host in result["hosts"]} == names
    assert [worker["Mounts"] for worker in workers] == [[], []]
    assert result["wire"]["packets"] > 0
    assert_confined(compose)


def test_a_timed_market_file_alone_is_served_with_no_crowd(compose):
    (compose.folder / "alone").mkdir()
    shutil.copy(TIMED / "market.toml", compose.folder / "alone")
    compose.overlays, compose.settings = ["tls"], {"DPOS_FILES": "./alone"}
    said = compose("run", "--rm", "-T", "market").decode()
    assert ("no crowd" in said, "report.html" in said) == (True, False)
    assert list(compose.tenant("prices")["prices"]) == list(
        read_market(TIMED / "market.toml").names
    )
