"""How far a tenant can steer `paced`, and what the guard against that costs honest markets.

Nothing here is timed, so every machine gets the same figures.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.lines import Line
from dpos.pricing.paced_1 import PacedRevision1
from orchestrator.scenarios.generate import timed_scenario
from orchestrator.scenarios.timed_workload import SLOTS_A_DAY, WORKLOADS, workload_named
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.study.builtin.strategies import play_plan
from orchestrator.study.builtin.strategies_plans import STRATEGIES, Plan

_SEED = 0
_PACED = Algorithm("paced")
_REVISION_1 = Algorithm("revision 1", kind=PacedRevision1)
_TRICKS = ("tiny bookings of 0.0001%", "tiny bookings of 0.01%", "booking and releasing")


def under_steering(_: Path) -> Iterator[Line]:
    """Four days of `daily` with an account that only tries to move prices, beside without it."""
    daily = timed_scenario(workload_named("daily", slots=4 * SLOTS_A_DAY), _SEED)
    for name in _TRICKS:
        strategy = STRATEGIES[name]
        others = replace(daily, market=replace(daily.market, refund=strategy.refund))
        without = play_plan(others, Plan([]), _PACED)
        steered = play_plan(others, strategy.plan(others, []), _PACED)
        yield Line(f"{name}: the others' quotes", steered.others_quoted, without.others_quoted)
        yield Line("  welfare", steered.welfare, without.welfare)


def honest_welfare(_: Path) -> Iterator[Line]:
    """The first market of each row of the study `time`, and one of very small slices."""
    workloads = {name: workload_named(name) for name in WORKLOADS}
    # It has 250 tenants a slot, and a workload may have 90,000 in all.
    workloads["slices of 0.1%"] = workload_named("steady", size=0.001, slots=3 * SLOTS_A_DAY)
    for name, workload in workloads.items():
        scenario = timed_scenario(workload, _SEED)
        ours = play_plan(scenario, Plan([]), _PACED).welfare
        baseline = play_plan(scenario, Plan([]), _REVISION_1).welfare
        yield Line(f"{name}: welfare of paced beside its revision 1", ours, baseline)
