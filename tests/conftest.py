import os
import signal
import subprocess
from contextlib import ExitStack
from functools import cache

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from tests.support.commands import BIN, run
from tests.support.markets import market
from tests.support.postgres import own_postgres
from tests.support.release import FIRST, RELEASES, install_release
from tests.support.server import Server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
# A shell starts a background job with SIGINT ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
for name in (
    *("DPOS_MVNO", "DPOS_TLS", "DPOS_STATE", "DPOS_LEDGER"),
    "PYTHONUNBUFFERED",  # It would hide a command that fails to flush.
    "PYTHONDONTWRITEBYTECODE",  # Each of a thousand commands would compile its source anew.
):
    os.environ.pop(name, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Installing a released commit takes a while, so whatever uses it is slow."""
    for item in items:
        if "programs_of" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def serve(tmp_path):
    """Starts MVNOs, and stops them after the test."""
    servers = []

    def start(*options, terms=None, ledger=None, wrapper=(), programs=BIN):
        folder = tmp_path / f"mvno-{len(servers)}"
        servers.append(Server(folder, terms or market(), ledger, options, wrapper, programs))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def background(tmp_path):
    """Starts commands that go on, and ends them after the test. Each logs to its `log`."""
    with ExitStack() as stack:

        def start(*words):
            log = tmp_path / f"background-{os.urandom(4).hex()}.log"
            with log.open("w") as stderr:
                process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=stderr, text=True)
            stack.enter_context(process)
            stack.callback(process.terminate)
            process.log = log
            return process

        yield start


@pytest.fixture(scope="session")
def programs_of(tmp_path_factory):
    """Gives the folder of a released commit's programs."""
    return cache(lambda commit: install_release(commit, tmp_path_factory.mktemp(commit)))


@pytest.fixture
def released(programs_of):
    """The programs of the first release, which knows nothing of time, changes or revocations."""
    return programs_of(FIRST)


@pytest.fixture(params=RELEASES)
def release(request, programs_of):
    """The programs of each release in turn."""
    return programs_of(request.param)


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    run("dpos-mvno", "certs", folder, "--tenant", "alice", "--tenant", "bob")
    return folder


@pytest.fixture(scope="session")
def postgres():
    with own_postgres() as server:
        yield server.address


@pytest.fixture
def database(postgres):
    """The URL of a new, empty database."""
    name = f"ledger_{os.urandom(6).hex()}"
    with psycopg.connect(f"postgresql://dpos@{postgres}/postgres", autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
    return f"postgresql://dpos@{postgres}/{name}"


@pytest.fixture(params=["sqlite", "postgres"])
def ledger(request, tmp_path):
    """Where to keep a new ledger, in each kind of database."""
    if request.param == "postgres":
        return request.getfixturevalue("database")
    return str(tmp_path / "ledger.db")
