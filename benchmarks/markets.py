"""What the benchmarks sell, and the commands that they time."""

import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from benchmarks.lines import seconds
from dpos.market import Market, Resource


def roomy_market(resources: int = 3, capacity: int = 10**9) -> Market:
    """So large that every tenant is admitted, and `dpos` stays at its floor of 2."""
    figures = Decimal(capacity), Decimal(1), Decimal(2), Decimal(12)
    return Market(tuple(Resource(f"r{c}", *figures) for c in range(resources)))


def with_accounts(market: Market) -> Market:
    """The same, prepaid and with a limit on each resource. Neither ever refuses a sale."""
    resources = tuple(replace(one, per_account=one.capacity / 2) for one in market.resources)
    return replace(market, resources=resources, prepaid=True, opening_balance=Decimal(10**12))


def command_seconds(program: str, *arguments: object) -> float:
    """How long one of this environment's programs takes, from start to exit."""
    command = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def run_seconds(folder: Path, tenants: int, *options: str) -> float:
    """The whole of `dpos-market run` on the paper's workload, generated beforehand."""
    command_seconds("dpos-market", "generate", "--out", folder, "--tenants", tenants)
    files = folder / "market.toml", folder / "tenants"
    return command_seconds("dpos-market", "run", *files, "--out", folder, "--no-optimum", *options)
