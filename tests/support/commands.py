"""Running the installed commands, as a user would."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
EXAMPLES = ROOT / "examples"
WORKED = ROOT / "tests" / "data" / "worked-example"
TIMED = ROOT / "tests" / "data" / "timed-example"


def command(name, *arguments):
    return [str(BIN / name), *map(str, arguments)]


def run(name, *arguments, code=0, **options):
    done = subprocess.run(command(name, *arguments), capture_output=True, text=True, **options)
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def run_json(name, *arguments, **options):
    return json.loads(run(name, *arguments, "--json", **options).stdout)


def fails(name, *arguments, code=2, **options):
    """The one message of a command that must fail."""
    done = run(name, *arguments, code=code, **options)
    assert done.stdout == ""
    (message,) = done.stderr.splitlines()
    return message


def files_of(folder):
    return folder / "market.toml", folder / "tenants.csv"


def shared(name):
    """Outside data, which is not in the repository."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside data set {name} is not beside the checkout")
    return path


def need(found, what):
    """Skip for want of a tool, except where every tool must be there."""
    if not found:
        if os.environ.get("DPOS_REQUIRE_TOOLS"):
            pytest.fail(f"needs {what}")
        pytest.skip(f"needs {what}")
    return found


def need_program(name):
    return need(shutil.which(name), name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(check, seconds=120):
    """The limit only ends a test that has failed, so it leaves room for a busy host."""
    deadline = time.monotonic() + seconds
    while not (answer := check()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return answer


def in_own_mounts(script, folder):
    """A wrapper that runs a command with mounts that nobody else sees."""
    works = subprocess.run(["sh", "-c", "unshare -rm true"], capture_output=True).returncode == 0
    need(works, "mount namespaces")
    return ["unshare", "-rm", "sh", "-c", f'{script} && exec "$@"', str(folder)]
