"""What a study is made of: sweeps of points, each a kind of market to run algorithms on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.trials import Trials
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import Algorithm

Source = Workload | Trials | TimedWorkload | Scenario
"""Markets to draw at random, or markets that are given."""


@dataclass(frozen=True, eq=False)
class Point:
    """One place on a sweep's axis. A group is a second axis, or a line of its own."""

    x: float | str
    source: Source
    group: float | str = ""


@dataclass(frozen=True)
class Sweep:
    """Points along one axis, and which measures to draw."""

    name: str
    title: str
    axis: str
    points: Sequence[Point]
    algorithms: Sequence[Algorithm]
    figures: Sequence[str] = ("welfare", "ratio", "share_sold")
    log_axis: bool = False
    in_the_paper: Mapping[str, int] = field(default_factory=dict)
    """For each measure that the paper draws too, the number of its figure."""


def named(*names: str) -> tuple[Algorithm, ...]:
    """Built-in algorithms."""
    return tuple(map(Algorithm, names))


def varying(
    key: str,
    values: Iterable[Any],
    group: float | str = "",
    base: Workload | TimedWorkload | None = None,
    **rest: Any,
) -> list[Point]:
    """A point for each value of one setting of a workload, by default the paper's."""
    base = base or Workload()
    workloads = [base.model_validate({**dict(base), **rest, key: value}) for value in values]
    return [Point(_on_axis(getattr(one, key)), one, group) for one in workloads]


def _on_axis(setting: float | str | tuple[float, float]) -> float | str:
    return f"{setting[0]:.3g}–{setting[1]:.3g}" if isinstance(setting, tuple) else setting
