"""The real Dockerfile and Compose files."""

import json
import os
import shutil
import subprocess

import pytest

from tests.support.checkout import copy_of_checkout, fill_wheelhouse
from tests.support.commands import EXAMPLES, fails, files_of, free_port, need, run, run_json
from tests.support.images import stand_ins

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


class Project:
    def __init__(self, folder):
        need(works("docker", "info"), "Docker")
        plugin = works("docker", "compose", "version")
        self._compose = ["docker", "compose"] if plugin else ["docker-compose"]
        need(works(*self._compose, "version"), "Docker Compose")
        self.folder = copy_of_checkout(folder)
        self.port, self.overlay = free_port(), []
        self._env = os.environ | {"COMPOSE_PROJECT_NAME": f"dpos-test-{os.urandom(4).hex()}"}
        self._env |= {"DPOS_PORT": str(self.port), "DPOS_STANDBY_PORT": str(free_port())}
        if images := stand_ins():
            self._env |= images
            fill_wheelhouse(folder / "wheelhouse", "postgres")

    def __call__(self, *arguments):
        command = [*self._compose, "-f", "docker-compose.yml", *self.overlay, *arguments]
        done = subprocess.run(command, cwd=self.folder, env=self._env, capture_output=True)
        assert done.returncode == 0, (done.stdout + done.stderr).decode()[-4000:]
        return done.stdout

    def containers(self, *services):
        found = self("ps", "--all", "-q", *services).decode().split()
        return json.loads(subprocess.check_output(["docker", "inspect", *found]))

    def up(self):
        """Run the market to its end, and return the result that the host then has."""
        (result := self.folder / "results/result.json").unlink(missing_ok=True)
        self("up", "--detach")
        ended = subprocess.check_output(["docker", "wait", self.containers("market")[0]["Id"]])
        assert ended == b"0\n", self("logs").decode()[-4000:]
        return json.loads(result.read_text())

    def tenant(self, *arguments):
        """The first call also builds its image, and prints that first."""
        return json.loads(
            self("run", "--rm", "-T", "tenant", *arguments, "--json").splitlines()[-1]
        )


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("compose"))
    yield project
    project.overlay = ["-f", "compose/tls.yml", "-f", "compose/postgres.yml"]
    project("--profile", "tenant", "down", "--rmi", "local")


@pytest.fixture
def compose(project):
    yield project
    project("down", "--volumes", "--timeout", "3")
    project.overlay = []


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    run("dpos-market", "generate", "--out", out := tmp_path_factory.mktemp("scenario"))
    return outcomes(run_json("dpos-market", "simulate", *files_of(out)))


def outcomes(result):
    return [(t["name"], t["outcome"], t["payment"]) for t in result["tenants"]]


def assert_confined(compose):
    for container in compose.containers():
        assert container["Config"]["User"].partition(":")[0] not in ("", "0", "root")
        for bindings in (container["HostConfig"]["PortBindings"] or {}).values():
            assert {binding["HostIp"] for binding in bindings} == {"127.0.0.1"}


def test_up_runs_the_market_and_leaves_the_mvno_open(compose, expected, tmp_path):
    assert outcomes(compose.up()) == expected
    assert (compose.folder / "results/report.html").exists()
    assert_confined(compose)
    found = compose("exec", "-T", "mvno", "sh", "-c", "find /market /ledger /scenario -type f")
    assert {name for name in found.split() if b"market.db" not in name} == {b"/market/market.toml"}
    assert {m["Destination"] for m in compose.containers("mvno")[0]["Mounts"]} == {
        "/market",
        "/ledger",
    }

    receipt = compose.tenant("rent", "newcomer.toml")
    assert receipt["outcome"] == "admitted"
    host = ("--mvno", f"127.0.0.1:{compose.port}", "--state", tmp_path)
    assert run_json("dpos-tenant", "rent", EXAMPLES / "newcomer.toml", *host)["payment"] > 0

    compose("stop")
    assert outcomes(compose.up()) == expected
    assert compose.tenant("rent", "newcomer.toml") == receipt
    sales = json.loads(compose("exec", "-T", "mvno", "dpos-mvno", "audit", "--json"))["entries"][
        "sale"
    ]
    assert sales == 2 + sum(outcome == "admitted" for _, outcome, _ in expected)


def test_the_tls_overlay(compose, expected, tmp_path):
    compose.overlay = ["-f", "compose/tls.yml"]
    result = compose.up()
    assert (outcomes(result), result["tls"]) == (expected, True)
    assert_confined(compose)
    assert compose.tenant("rent", "newcomer.toml")["outcome"] == "admitted"
    prices = ("dpos-tenant", "prices", "--mvno", f"127.0.0.1:{compose.port}")
    assert "--tls" in fails(*prices, code=1)
    files = compose("run", "--rm", "-T", "certs", "tar", "-cC", "/tenant-tls", ".")
    subprocess.run(["tar", "-xC", tmp_path], input=files, check=True)
    assert run_json(*prices, "--tls", tmp_path)["prices"]


def test_the_postgres_overlay(compose, expected):
    compose.overlay = ["-f", "compose/postgres.yml"]
    assert outcomes(compose.up()) == expected
    assert_confined(compose)
    receipt = compose.tenant("rent", "newcomer.toml")
    (leader,) = [name for name in ("mvno", "standby") if b'"leading"' in compose("logs", name)]
    compose("stop", leader)
    assert compose.tenant("rent", "newcomer.toml") == receipt
    assert compose.tenant("release", "newcomer.toml")["state"] == "released"
