"""A study that a user describes in a TOML file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from dpos.errors import InputError
from dpos.files.document import Document, Name, Section, Whole, explain, one_of, read_document
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import algorithm_named, distinct_algorithms
from orchestrator.study.plan import Sweep, varying
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

_AXES = {"tenants": "Tenants (N)", "resources": "Resources (C)", "load": "Total demand / capacity"}


class _Sweep(Section):
    vary: Annotated[str, one_of("setting", Workload.model_fields | TimedWorkload.model_fields)]
    values: list[Any] = Field(min_length=1, max_length=100)


class _StudyFile(Document):
    title: Name = "A study"
    algorithms: list[str] = Field(["dpos", "at-cost"], min_length=1)
    trials: Whole = Field(200, ge=2, le=100_000)
    slow_trials: Whole = 10
    workload: Workload | None = None
    timed: TimedWorkload | None = None
    sweeps: list[_Sweep] = Field(min_length=1)


def read_study(path: Path) -> Study:
    """Read a study's file. A policy's file is found beside it."""
    file = read_document(path, _StudyFile)
    if file.workload and file.timed:
        raise InputError(f"{path}: give [workload] or [timed], not both")
    try:
        named = [algorithm_named(text, path.parent) for text in file.algorithms]
    except InputError as error:
        raise InputError(f"{path}: algorithms: {error}") from None
    sweeps: dict[str, Sweep] = {}
    for number, sweep in enumerate(file.sweeps, 1):
        place = f"{path}: sweeps[{number}]"
        key = sweep.vary
        try:
            points = varying(key, sweep.values, base=file.timed or file.workload)
        except ValidationError as error:
            raise InputError(f"{place}.values: {explain(error)}") from None
        if key in sweeps or len({point.x for point in points}) < len(points):
            raise InputError(f"{place}: it repeats a setting or a value; list each once")
        if not isinstance(points[0].x, str):
            points.sort(key=lambda point: float(point.x))
        figures = ("welfare", "ratio", "share_sold", "profit")
        sweeps[key] = Sweep(
            key,
            f"By {key.replace('_', ' ')}",
            _AXES.get(key, key.replace("_", " ").capitalize()),
            points,
            distinct_algorithms(named),
            figures,
        )
    return Study(file.title, list(sweeps.values()), file.trials, file.slow_trials, _ratios)


def _ratios(samples: Samples) -> list[Table]:
    rows = []
    for name, sweep in samples.sweeps.items():
        for point, sample in samples.along(name):
            shared = sample.shared()
            ratios = {one.name: shared.estimate(one.name, "ratio") for one in sweep.algorithms}
            cells = {key: ratio and ratio.mean for key, ratio in ratios.items()}
            rows.append({"point": f"{name} = {point.x}", **cells})
    note = "On the trials that every algorithm ran on. Lower is better, and 1 is the least."
    return [Table("ratios", "LP bound / welfare", note, rows)]
