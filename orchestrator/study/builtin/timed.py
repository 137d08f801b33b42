"""The study `time`: every policy's welfare and profit on streams of bookings."""

from collections.abc import Collection, Mapping
from pathlib import Path

from dpos.errors import InputError
from orchestrator.scenarios.generate import with_floors_off
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.timed_workload import WORKLOADS, workload_named
from orchestrator.study.builtin.given_markets import HOW_TO_MAKE, given_markets
from orchestrator.study.builtin.pricing import profit_table
from orchestrator.study.measure import Timed
from orchestrator.study.plan import Point, Sweep, named
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

_WRONG_FLOORS = {"floor ÷ 10": 0.1, "floor × 10": 10.0}


def time_study(data: Path | None) -> Study:
    """`data` holds markets from real traces, which the project does not ship."""
    traces = given_markets(data, timed=True, taken=WORKLOADS) if data else {}
    if data and not traces:
        raise InputError(f"{data}: it holds no timed market; {HOW_TO_MAKE}")
    return Study(
        "The pricing policies in timed markets",
        timed_sweeps(WORKLOADS, traces),
        trials=3,
        slow_trials=0,
        conclude=lambda samples: [welfare_table(samples), profit_table(samples)],
        notes=[] if data else ["No real trace was measured: that needs --data DIR."],
    )


def timed_sweeps(workloads: Collection[str], traces: Mapping[str, Scenario]) -> list[Sweep]:
    """Every policy on some workloads and traces, and then `paced` with the floors misjudged."""

    def points(floor_error: float, group: str = "") -> list[Point]:
        sources: dict[str, Timed] = {
            n: workload_named(n, floor_error=floor_error) for n in workloads
        }
        sources |= {name: with_floors_off(trace, floor_error) for name, trace in traces.items()}
        return [Point(name, source, group) for name, source in sources.items()]

    everyone = named("at-cost", "dpos", "guarded", "paced", "fixed")
    wrong = [point for group, error in _WRONG_FLOORS.items() for point in points(error, group)]
    return [
        Sweep("workloads", "By workload", "", points(1), everyone, ["ratio", "share_sold"]),
        Sweep("floors", "With the floor misjudged", "", wrong, named("paced"), ["ratio"]),
    ]


def welfare_table(samples: Samples) -> Table:
    """The ratios along `timed_sweeps`."""
    rows = []
    for point, sample in samples.along("workloads"):
        ratios = {name: sample.estimate(name, "ratio") for name in sample.algorithms}
        for group in _WRONG_FLOORS:
            ratios[f"paced, {group}"] = samples.at("floors", point.x, group).estimate(
                "paced", "ratio"
            )
        rows.append({"workload": point.x, **ratios})
    note = (
        "The ratio, mean LP bound / mean welfare, where 1 is the best. "
        "fixed is the best one price in hindsight."
    )
    return Table("welfare", "Welfare", note, rows)
