"""Splitting sweeps into tasks, and putting their answers together again, trial by trial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dpos.pricing import Array
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.trials import Trials
from orchestrator.simulation.algorithms import OPTIMUM
from orchestrator.study.estimate import Estimate, mean_of, quotient_of
from orchestrator.study.measure import (
    SLOW,
    Columns,
    Measured,
    Timed,
    measure_batch,
    measure_one,
    measure_timed,
)
from orchestrator.study.orders import Orders
from orchestrator.study.plan import Point, Sweep, check_fit
from orchestrator.study.runner import Runner, Task

MEASURES = ("welfare", "share_sold", "revenue", "profit", "data_size", "stopped_early")
_CHUNK = 250
_NUMBERS_IN_A_CHUNK = 2_000_000


@dataclass(frozen=True)
class Size:
    """Trials 0 to `trials` are run at each point; slow algorithms and timings take the first."""

    seed: int
    trials: int
    slow_trials: int
    chunk: int = _CHUNK


@dataclass
class Sample:
    """One point's figures, with a number for each trial."""

    market: Columns = field(default_factory=dict)
    algorithms: dict[str, Columns] = field(default_factory=dict)

    def add_batch(self, measured: Measured) -> None:
        """Add more trials of the markets and of the quick algorithms."""
        _extend(self.market, measured["market"])
        for algorithm, columns in measured["algorithms"].items():
            _extend(self.algorithms.setdefault(algorithm, {}), columns)

    def add_single(self, algorithm: str, columns: Columns) -> None:
        """Add a trial that one algorithm ran alone. A quick one lacked only its running time."""
        if algorithm not in SLOW:
            columns = {"seconds": columns["seconds"]}
        _extend(self.algorithms.setdefault(algorithm, {}), columns)

    def values(self, algorithm: str, measure: str) -> Array:
        """Empty if the algorithm did not run here."""
        return np.array(self.algorithms.get(algorithm, {}).get(measure, ()), dtype=float)

    def shared(self) -> "Sample":
        """The trials that every algorithm ran on. Means over other markets cannot be compared."""
        counts = [len(own["welfare"]) for own in self.algorithms.values()]
        trials = min(counts, default=None)

        def first(columns: Columns) -> Columns:
            return {measure: values[:trials] for measure, values in columns.items()}

        return Sample(first(self.market), {n: first(own) for n, own in self.algorithms.items()})

    def estimate(self, algorithm: str, measure: str) -> Estimate | None:
        """The mean of a measure. `ratio` is LP bound / welfare."""
        if measure in self.market:
            return mean_of(np.array(self.market[measure]))
        if measure == "ratio_to_optimum":
            return self.quotient(OPTIMUM, algorithm)
        values = self.values(algorithm, "welfare" if measure == "ratio" else measure)
        if not values.size:
            return None
        if measure == "ratio":
            return quotient_of(np.array(self.market["lp_bound"]), values)
        return mean_of(values)

    def quotient(self, above: str, below: str, measure: str = "welfare") -> Estimate | None:
        """One algorithm's mean over another's."""
        numerators = self.values(above, measure)
        denominators = self.values(below, measure)
        if not numerators.size or not denominators.size:
            return None
        return quotient_of(numerators, denominators)


class Samples:
    """The sample at each point of some sweeps."""

    def __init__(self, sweeps: Sequence[Sweep], size: Size, runner: Runner) -> None:
        self.sweeps = {sweep.name: sweep for sweep in sweeps}
        self.size = size
        for sweep in sweeps:
            check_fit(sweep)
        plans = {
            (sweep.name, point): list(_tasks(sweep, point, size))
            for sweep in sweeps
            for point in sweep.points
        }
        # Keys are hashes, so this shuffles: a slow spell of the machine then widens the intervals
        # of all running times, instead of shifting one point's mean.
        tasks = sorted((task for plan in plans.values() for _, task in plan), key=lambda t: t.key)
        answers = runner.run("trials", tasks)
        self._samples: dict[tuple[str, Point], Sample] = {}
        for place, plan in plans.items():
            sample = Sample()
            for name, task in plan:
                if name is None:
                    sample.add_batch(answers[task.key])
                else:
                    sample.add_single(name, answers[task.key])
            self._samples[place] = sample

    def along(self, sweep: str) -> list[tuple[Point, Sample]]:
        """A sweep's points, in order."""
        return [(point, self._samples[sweep, point]) for point in self.sweeps[sweep].points]

    def at(self, sweep: str, x: float | str, group: float | str = "") -> Sample:
        """The sample at one point."""
        return next(sample for p, sample in self.along(sweep) if (p.x, p.group) == (x, group))


def _tasks(sweep: Sweep, point: Point, size: Size) -> Iterator[tuple[str | None, Task]]:
    """The tasks of one point, each with its algorithm; None stands for all the quick ones."""
    source = point.source
    algorithms = sweep.algorithms_at(point)
    if isinstance(source, Timed):
        for number in range(1 if isinstance(source, Scenario) else size.trials):
            yield None, Task(measure_timed, source, size.seed, number, algorithms)
        return
    if isinstance(source, Trials):
        trials = len(source)
        numbers = source.demands[0].size
    elif isinstance(source, Orders):
        trials = size.trials
        numbers = source.listed.demands.size
    else:
        trials = size.trials
        numbers = source.tenants * source.resources
    quick = [algorithm for algorithm in algorithms if algorithm.name not in SLOW]
    for chunk in _chunks(trials, min(size.chunk, max(1, _NUMBERS_IN_A_CHUNK // numbers))):
        yield None, Task(measure_batch, source, size.seed, chunk, quick)
    for algorithm in algorithms:
        if algorithm.name in SLOW or "seconds" in sweep.figures:
            for number in range(min(trials, size.slow_trials)):
                yield algorithm.name, Task(measure_one, source, size.seed, number, algorithm)


def _chunks(trials: int, each: int) -> list[range]:
    return [range(start, min(start + each, trials)) for start in range(0, trials, each)]


def _extend(columns: Columns, more: Columns) -> None:
    for name, values in more.items():
        columns.setdefault(name, []).extend(values)
