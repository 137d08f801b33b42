"""Whole commands, beside an interpreter that only imports gRPC."""

from collections.abc import Iterator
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


def one_rent(folder: Path) -> Iterator[Line]:
    file = folder / "acme.toml"
    file.write_text('name = "acme"\nvalue = 150\n[demand]\nr0 = 20\n')
    states = (folder / str(n) for n in count())
    with own_mvno(roomy_market(), folder / "mvno") as address:
        rent = ("dpos-tenant", "rent", file, "--mvno", address, "--state")
        ours, baseline = in_turns(30, lambda: command_seconds(*rent, next(states)), import_grpc)
    yield Line("one rent, ms", 1000 * ours, 1000 * baseline)
