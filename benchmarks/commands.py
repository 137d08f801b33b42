"""Whole commands, beside an interpreter that only imports gRPC."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from benchmarks.lines import Line, in_turns
from benchmarks.markets import command_seconds, roomy_market, run_seconds
from orchestrator.live.mvno_process import own_mvno


def import_grpc() -> float:
    return command_seconds("python", "-c", "import grpc")


def whole_run(folder: Path) -> Iterator[Line]:
    before = sum(import_grpc() for _ in range(100))
    (ours,) = in_turns(3, lambda: run_seconds(folder, 200))
    baseline = before + sum(import_grpc() for _ in range(100))
    yield Line("run of 200 tenants, s", ours, baseline)


def on_a_cluster(folder: Path) -> Iterator[Line]:
    with _two_workers(folder) as scheduler:
        ours, baseline = in_turns(
            3,
            lambda: run_seconds(folder / "run", 200, "--scheduler", scheduler),
            lambda: run_seconds(folder / "run", 200),
        )
    yield Line("run of 200 tenants on two Dask workers beside a local one, s", ours, baseline)


@contextmanager
def _two_workers(folder: Path) -> Iterator[str]:
    """A scheduler and its workers, each a process of its own. Yields the scheduler's address."""
    from distributed import Client

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    worker = ["worker", address, "--no-nanny", "--local-directory", str(folder)]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        for words in (["scheduler", "--port", str(port)], worker, worker):
            command = [sys.executable, "-m", "dask", *words, *local]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        yield address


def one_rent(folder: Path) -> Iterator[Line]:
    file = folder / "acme.toml"
    file.write_text('name = "acme"\nvalue = 150\n[demand]\nr0 = 20\n')
    states = (folder / str(n) for n in count())
    with own_mvno(roomy_market(), folder / "mvno") as address:
        rent = ("dpos-tenant", "rent", file, "--mvno", address, "--state")
        ours, baseline = in_turns(30, lambda: command_seconds(*rent, next(states)), import_grpc)
    yield Line("one rent, ms", 1000 * ours, 1000 * baseline)
