"""A study that a user describes in a TOML file."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator

from dpos.errors import InputError, excerpt, nearest, unknown
from dpos.files.document import Document, Name, Section, Whole, explain, read_document
from dpos.market import Parameter
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import Algorithm, algorithm_named, distinct_algorithms
from orchestrator.study.file_markets import Markets, drawn_markets, own_market
from orchestrator.study.file_tables import NO_SWEEP, file_tables
from orchestrator.study.plan import Point, Source, Sweep, check_fit, kind_of_market, varying
from orchestrator.study.study import Study

_AXES = {"tenants": "Tenants (N)", "resources": "Resources (C)", "load": "Total demand / capacity"}
_FIGURES = ("welfare", "ratio", "share_sold", "profit")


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
    market: str | None = None
    tenants: str | None = None
    sweeps: list[_Sweep] = Field(default_factory=list)

    @field_validator("tenants", mode="before")
    @classmethod
    def _not_a_count(cls, given: object) -> object:
        if isinstance(given, int):
            raise ValueError("here it names a table or a folder; move it below [workload]")
        return given


def read_study(path: Path) -> Study:
    """Read a study's file. The files that it names are found beside it."""
    file = read_document(path, _StudyFile)
    if not file.model_fields_set:
        raise InputError(f"{path}: it is empty; give algorithms, a workload or sweeps")
    markets = _markets(path, file)
    try:
        named = [algorithm_named(text, path.parent) for text in file.algorithms or ()]
    except InputError as error:
        raise InputError(f"{path}: algorithms: {error}") from None
    sweeps = _sweeps(path, file, markets.source, named)
    for sweep in sweeps:
        try:
            check_fit(sweep)
        except InputError as error:
            raise InputError(f"{path}: algorithms: {error}") from None
    return Study(
        file.title,
        sweeps,
        trials=1 if isinstance(markets.source, Scenario) else file.trials,
        slow_trials=file.slow_trials,
        conclude=file_tables,
        notes=[markets.note],
        workload=markets.data,
    )


def _markets(path: Path, file: _StudyFile) -> Markets:
    if file.workload and file.timed:
        raise InputError(f"{path}: give [workload] or [timed], not both")
    workload = file.workload or file.timed
    if file.market is None and file.tenants is None:
        return drawn_markets(workload or Workload())
    if workload:
        raise InputError(f"{path}: give market and tenants, or a workload, not both")
    if not file.market or not file.tenants:
        missing = "tenants" if file.market else "market"
        raise InputError(f"{path}: {missing}: is missing; market and tenants go together")
    return own_market(path.parent, file.market, file.tenants)


def _sweeps(
    path: Path, file: _StudyFile, source: Source, named: Sequence[Algorithm]
) -> list[Sweep]:
    if not file.sweeps:
        points = [Point("as given", source)]
        algorithms = _algorithms(named, points)
        return [Sweep(NO_SWEEP, "Each algorithm", "", points, algorithms, _FIGURES)]
    sweeps: dict[str, Sweep] = {}
    for number, sweep in enumerate(file.sweeps, 1):
        place = f"{path}: sweeps[{number}]"
        key = sweep.vary
        try:
            points = _points(sweep, source, named)
        except InputError as error:
            raise InputError(f"{place}.{error}") from None
        except ValidationError as error:
            raise InputError(f"{place}.values: {explain(error)}") from None
        if key in sweeps or len({point.x for point in points}) < len(points):
            raise InputError(f"{place}: it repeats a setting or a value; list each once")
        if not isinstance(points[0].x, str):
            points.sort(key=lambda point: float(point.x))
        sweeps[key] = Sweep(
            key,
            f"By {key.replace('_', ' ')}",
            _AXES.get(key, key[0].upper() + key[1:].replace("_", " ")),
            points,
            _algorithms(named, points),
            _FIGURES,
        )
    return list(sweeps.values())


def _points(sweep: _Sweep, source: Source, algorithms: Sequence[Algorithm]) -> list[Point]:
    """An InputError begins with the key that is at fault."""
    if "." in sweep.vary:
        return [_with_parameter(sweep.vary, one, source, algorithms) for one in sweep.values]
    if not isinstance(source, Workload | TimedWorkload):
        raise InputError(
            f"vary: {excerpt(sweep.vary)} cannot be varied in your own market; "
            "vary a parameter of your policy, as Class.name, or leave out the sweep"
        )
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
    return varying(sweep.vary, sweep.values, base=source)


def _with_parameter(
    key: str, value: object, source: Source, algorithms: Sequence[Algorithm]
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
    return Point(x, source, variants=variants)


def _algorithms(named: Sequence[Algorithm], points: Sequence[Point]) -> Sequence[Algorithm]:
    if named:
        return distinct_algorithms(named)
    has_tiers = any(kind_of_market(point.source).has_tiers for point in points)
    return [Algorithm("guarded" if has_tiers else "dpos"), Algorithm("at-cost")]
