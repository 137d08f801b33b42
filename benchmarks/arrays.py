"""The two paths that work on arrays: batched trials, and valuing a large flows file."""

import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.lines import Line, in_turns, seconds
from dpos.pricing.dpos import Dpos
from orchestrator.scenarios.trials import SLACK, Trials, play
from orchestrator.scenarios.workload import Workload, draw_trials
from tenant_client import load_tenant

_TENANT = """
name = "large"
flows = "flows.csv"
tariff = { kind = "qos", prices = { 1 = 1, 2 = 2, 3 = 4 } }
usage = { cpu.per_urgency = 1, storage.per_flow = 1, bandwidth.per_mbps = 1 }
"""
# A new process inherits its parent's ru_maxrss, but not this.
_PEAK = """
import pathlib, re, sys, tenant_client
tenant_client.load_tenant(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def batched_trials(folder: Path) -> Iterator[Line]:
    trials = draw_trials(Workload(), 0, range(1000))
    lists = _as_lists(trials)
    if [_plain_loop(*market) for market in lists] != play(trials, Dpos).admitted.tolist():
        raise RuntimeError("the loop and the batch disagree")
    ours, baseline = in_turns(
        9,
        lambda: seconds(lambda: play(trials, Dpos)),
        lambda: seconds(lambda: [_plain_loop(*market) for market in lists]),
    )
    yield Line("trials a second, batched", 1000 / ours, 1000 / baseline)


def million_flows(folder: Path) -> Iterator[Line]:
    rng = np.random.default_rng(0)
    rows = 1_000_000
    figures = [rng.uniform(0.1, 50, rows), rng.integers(1, 200, rows), rng.integers(0, 4, rows)]
    flows, tenant = folder / "flows.csv", folder / "tenant.toml"
    np.savetxt(flows, np.transpose(figures), "%.3f,%d,%d", header="rate,latency,qos", comments="")
    tenant.write_text(_TENANT)
    ours, baseline = in_turns(
        9,
        lambda: seconds(lambda: load_tenant(tenant)),
        lambda: seconds(lambda: np.loadtxt(flows, delimiter=",", skiprows=1)),
    )
    yield Line("valuing 1,000,000 flows, ms", 1000 * ours, 1000 * baseline)
    if sys.platform == "linux":
        peak = int(subprocess.check_output([sys.executable, "-c", _PEAK, tenant])) * 1024
        size = (folder / "flows.csv").stat().st_size
        yield Line("  its process's peak memory beside the file's size, MB", peak / 1e6, size / 1e6)


def _as_lists(trials: Trials) -> list[tuple[Any, ...]]:
    terms = trials.terms
    parts = terms.cost, terms.floor, terms.ceiling, trials.values, trials.demands
    return list(zip(*(part.tolist() for part in parts), strict=True))


def _plain_loop(
    cost: list[float],
    floor: list[float],
    ceiling: list[float],
    values: list[float],
    demands: list[list[float]],
) -> list[bool]:
    """The rule of dpos on Python's own floats, which is quicker than NumPy for one tenant."""
    spread = sum(ceiling) - sum(cost)
    tie = 1 + SLACK
    curves = [
        (q, low - q, 1 + math.log(spread / (low - q))) for q, low in zip(cost, floor, strict=True)
    ]
    sold = [0.0] * len(cost)
    admitted = []
    for value, demand in zip(values, demands, strict=True):
        prices = [
            q + margin * math.exp(max(y * alpha - 1, 0))
            for (q, margin, alpha), y in zip(curves, sold, strict=True)
        ]
        after = [y + d for y, d in zip(sold, demand, strict=True)]
        bill = sum(p * d for p, d in zip(prices, demand, strict=True))
        admitted.append(value * tie >= bill and max(after) <= tie)
        if admitted[-1]:
            sold = after
    return admitted
