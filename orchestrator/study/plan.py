"""What a study is made of: sweeps of points, each a kind of market to run algorithms on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dpos.amounts import ZERO
from dpos.errors import InputError
from dpos.market import Market, Resource, Tier
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.trials import Trials
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import OPTIMUM, Algorithm
from orchestrator.study.orders import Orders

Source = Workload | Orders | Trials | TimedWorkload | Scenario
"""Markets to draw at random, a market to shuffle, or markets that are given."""


@dataclass(frozen=True, eq=False)
class Point:
    """One place on a sweep's axis. A group is a second axis, or a line of its own."""

    x: float | str
    source: Source
    group: float | str = ""
    variants: Mapping[str, Algorithm] = field(default_factory=dict)
    """What runs here in place of the sweep's algorithms of these names."""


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

    def algorithms_at(self, point: Point) -> list[Algorithm]:
        return [point.variants.get(one.name, one) for one in self.algorithms]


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
    return [Point(setting_as_shown(getattr(one, key)), one, group) for one in workloads]


def setting_as_shown(setting: float | str | tuple[Any, ...]) -> float | str:
    """A number or a word as it is. A range, or a list of tiers, becomes text."""
    if not isinstance(setting, tuple):
        return setting
    if setting and not isinstance(setting[0], tuple):
        return f"{setting[0]:.3g}–{setting[1]:.3g}"
    return ", ".join(f"{multiple:g}× above {share:g}" for share, multiple in setting) or "no tiers"


def kind_of_market(source: Source) -> Market:
    """A market that the same algorithms can run on as on those of a source. It has no figures."""
    if isinstance(source, Scenario):
        return source.market
    if isinstance(source, Orders):
        return kind_of_market(source.listed)
    if isinstance(source, Trials):
        has_tiers = bool(source.terms.tiers)
        market = Market((), expected_tenants=source.terms.expected_tenants)
    elif isinstance(source, Workload):
        has_tiers = bool(source.cost_tiers)
        market = Market((), expected_tenants=source.tenants)
    else:
        has_tiers = bool(source.cost_tiers)
        market = Market((), slot_seconds=1)
    tiers = (Tier(ZERO, ZERO),) if has_tiers else ()
    return replace(market, resources=(Resource("any", ZERO, ZERO, ZERO, ZERO, cost_tiers=tiers),))


def check_fit(sweep: Sweep) -> None:
    """Refuse a sweep with an algorithm that cannot run at one of its points."""
    for point in sweep.points:
        market = kind_of_market(point.source)
        for algorithm in sweep.algorithms_at(point):
            if algorithm.name == OPTIMUM and isinstance(point.source, TimedWorkload | Scenario):
                raise InputError(
                    "a timed optimum takes too long for a study; ratios use its LP bound"
                )
            reason = algorithm.why_unfit(market)
            if reason:
                raise InputError(reason)
