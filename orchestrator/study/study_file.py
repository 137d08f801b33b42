"""A study that a user describes in a TOML file."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from dpos.errors import InputError, excerpt, nearest, unknown
from dpos.files.document import Document, Name, Section, Whole, explain, read_document
from dpos.market import Parameter
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import Algorithm, algorithm_named, distinct_algorithms
from orchestrator.study.plan import Point, Sweep, check_fit, kind_of_market, varying
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

_AXES = {"tenants": "Tenants (N)", "resources": "Resources (C)", "load": "Total demand / capacity"}


class _Sweep(Section):
    vary: str
    """A setting of the workload, or Class.parameter for a policy of the user's."""
    values: list[Any] = Field(min_length=1, max_length=100)


class _StudyFile(Document):
    title: Name = "A study"
    algorithms: list[str] | None = Field(None, min_length=1)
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
        named = [algorithm_named(text, path.parent) for text in file.algorithms or ()]
    except InputError as error:
        raise InputError(f"{path}: algorithms: {error}") from None
    sweeps: dict[str, Sweep] = {}
    for number, sweep in enumerate(file.sweeps, 1):
        place = f"{path}: sweeps[{number}]"
        key = sweep.vary
        try:
            points = _points(sweep, file.timed or file.workload or Workload(), named)
        except InputError as error:
            raise InputError(f"{place}.{error}") from None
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
            _AXES.get(key, key[0].upper() + key[1:].replace("_", " ")),
            points,
            distinct_algorithms(named or _default_algorithms(points)),
            figures,
        )
        try:
            check_fit(sweeps[key])
        except InputError as error:
            raise InputError(f"{path}: algorithms: {error}") from None
    return Study(file.title, list(sweeps.values()), file.trials, file.slow_trials, _ratios)


def _points(
    sweep: _Sweep, workload: Workload | TimedWorkload, algorithms: Sequence[Algorithm]
) -> list[Point]:
    """An InputError begins with the key that is at fault."""
    if "." in sweep.vary:
        return [_with_parameter(sweep.vary, one, workload, algorithms) for one in sweep.values]
    settings = Workload.model_fields | TimedWorkload.model_fields
    if sweep.vary not in settings:
        for own in (algorithm.own for algorithm in algorithms if algorithm.own):
            meant = nearest(sweep.vary, own.parameter_names())
            if meant and (meant == sweep.vary or not nearest(sweep.vary, settings)):
                raise InputError(
                    f"vary: unknown setting {excerpt(sweep.vary)}; "
                    f"did you mean '{own.name}.{meant}'?"
                )
        raise InputError(f"vary: {unknown('setting', sweep.vary, settings)}")
    return varying(sweep.vary, sweep.values, base=workload)


def _with_parameter(
    key: str, value: object, workload: Workload | TimedWorkload, algorithms: Sequence[Algorithm]
) -> Point:
    """The point at which a policy's parameter has one value."""
    name, _, parameter = key.partition(".")
    if not isinstance(value, Parameter | Decimal):
        raise InputError("values: a parameter is a number, true or false, or text")
    given = float(value) if isinstance(value, Decimal) else value
    variants = {}
    for algorithm in algorithms:
        if algorithm.own is None or algorithm.own.name != name:
            continue
        if parameter in algorithm.own.parameters:
            raise InputError(f"vary: {parameter} is set in algorithms too; leave it out there")
        try:
            own = algorithm.own.with_parameter(parameter, given)
        except InputError as error:
            raise InputError(f"values: {error}") from None
        variants[algorithm.name] = replace(algorithm, own=own)
    if not variants:
        meant = nearest(name, [one.own.name for one in algorithms if one.own])
        hint = f"; did you mean '{meant}.{parameter}'?" if meant else ""
        raise InputError(
            f"vary: algorithms lists no policy of your own named {excerpt(name)}{hint}"
        )
    setting = own.parameters[parameter]
    x = str(setting).lower() if isinstance(setting, bool) else setting
    return Point(x, workload, variants=variants)


def _default_algorithms(points: Sequence[Point]) -> list[Algorithm]:
    has_tiers = any(kind_of_market(point.source).has_tiers for point in points)
    return [Algorithm("guarded" if has_tiers else "dpos"), Algorithm("at-cost")]


def _ratios(samples: Samples) -> list[Table]:
    rows = []
    ran = {"point"}
    for name, sweep in samples.sweeps.items():
        for point, sample in samples.along(name):
            ran.update(sample.algorithms)
            shared = sample.shared()
            ratios = {one.name: shared.estimate(one.name, "ratio") for one in sweep.algorithms}
            rows.append({"point": f"{name} = {point.x}", **ratios})
    note = (
        "The ratio is mean LP bound / mean welfare, where 1 is the best. "
        "The LP bound is a limit on the welfare of any allocation."
    )
    idle = [key for row in rows for key in row if key not in ran]
    return [Table("ratios", "Ratios", note, rows, unshown=idle)]
