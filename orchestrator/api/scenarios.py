"""Getting a scenario: from files, from arrays, or drawn at random."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpos.amounts import amount
from dpos.errors import InputError
from dpos.files.document import Section
from dpos.files.market_file import market_from_data
from dpos.market import Market
from dpos.names import checked_name, composed
from orchestrator.api.checks import PathLike, whole
from orchestrator.scenarios import generate as drawing
from orchestrator.scenarios.sanity_checks import doubtful_names, doubtful_times, never_fitting
from orchestrator.scenarios.scenario import MAX_TENANTS, Arrival, Scenario
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.scenarios.settings import checked
from orchestrator.scenarios.timed_workload import TimedWorkload, workload_named
from orchestrator.scenarios.timetable import Timetable
from orchestrator.scenarios.trace_market import Conversion, TraceSettings, trace_scenario
from orchestrator.scenarios.workload import Workload

SETTINGS: dict[str, type[Section]] = {
    "the paper's workload": Workload,
    "--timed": TimedWorkload,
    "--trace": TraceSettings,
}
"""The definition of the settings of each thing that `generate` makes."""


def load_scenario(market: PathLike, tenants: PathLike, *, pricing: str | None = None) -> Scenario:
    """Read a market file, and a table of tenants or a folder with a subfolder for each."""
    return read_scenario(Path(market), Path(tenants), pricing)


def build_scenario(
    values: ArrayLike,
    demands: ArrayLike,
    *,
    capacity: ArrayLike,
    floor: ArrayLike,
    ceiling: ArrayLike,
    cost: ArrayLike = 0,
    resources: Sequence[str] | None = None,
    names: Sequence[str] | None = None,
    slot_seconds: int | None = None,
    horizon_seconds: int | None = None,
    arrivals: ArrayLike | None = None,
    durations: ArrayLike | None = None,
    starts: ArrayLike | None = None,
    ends: ArrayLike | None = None,
) -> Scenario:
    """From a value for each tenant, and its demands: a row for each, and a column a resource.

    The terms are one number, or one for each resource. The columns of a data frame name the
    resources. With `slot_seconds` the market is timed, and needs `arrivals`, and `durations` or
    `ends`. Times take the forms that a table's do, and Python's own, and a name may then repeat.
    """
    table = np.asarray(demands, dtype=object)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not 1 <= len(table) <= MAX_TENANTS:
        raise InputError(f"demands must have a row for each of 1 to {MAX_TENANTS:,} tenants")
    count, width = table.shape
    if resources is None:
        resources = list(map(str, getattr(demands, "columns", drawing.resource_names(width))))
    terms = {"capacity": capacity, "cost": cost, "floor": floor, "ceiling": ceiling}
    columns: dict[str, list[Any]] = {
        key: _amounts(key, given, width) for key, given in terms.items()
    }
    columns["name"] = _listed("resources", resources, width)
    times = {"arrival": arrivals, "duration": durations, "start": starts, "end": ends}
    given_times = {
        key: _times(f"{key}s", some, count) for key, some in times.items() if some is not None
    }
    has_times = arrivals is not None and (durations is not None or ends is not None)
    if (slot_seconds and not has_times) or (given_times and not slot_seconds):
        raise InputError("slot_seconds, arrivals and durations (or ends) go together")
    settings = {
        "expected_tenants": count,
        "slot_seconds": slot_seconds,
        "horizon_seconds": horizon_seconds,
    }
    data = {
        "market": {key: str(number) for key, number in settings.items() if number is not None},
        "resources": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }
    market = market_from_data(data, "the market")
    tenants: list[Arrival] = []
    spellings: dict[str, str] = {}
    labels = _listed(
        "names", [f"tenant-{n + 1}" for n in range(count)] if names is None else names, count
    )
    for n, (label, value) in enumerate(zip(labels, _amounts("values", values, count), strict=True)):
        with _naming_the_tenant(n, label):
            name = checked_name(str(label))
            if composed(name) in spellings and not slot_seconds:
                raise ValueError("the name is taken")
        name = spellings.setdefault(composed(name), name)
        tenants.append(Arrival(name, value, tuple(_amounts(f"demands[{n}]", table[n], width))))
    scenario = Scenario(market, tuple(tenants))
    if slot_seconds:
        scenario = _with_times(market, tenants, given_times)
    too_large = never_fitting(market, scenario.tenants)
    if too_large:
        _, warning = too_large
        warnings.warn(warning, stacklevel=2)
    for check in (doubtful_times, doubtful_names):
        doubt = check(market, scenario.tenants)
        if doubt:
            warnings.warn(doubt, stacklevel=2)
    return scenario


def generate(
    out: PathLike | None = None,
    *,
    tenants: int | None = None,
    resources: int | None = None,
    timed: str | None = None,
    slots: int | None = None,
    trace: PathLike | None = None,
    seed: int = 0,
    **settings: object,
) -> Scenario:
    """Draw the paper's workload or the `timed` one of that name, or convert a `trace`.

    The settings are those of a study's workload, such as `tenants=500, load=3`, or those of a
    trace. With `out`, write the scenario's files.
    """
    settings |= {"tenants": tenants, "resources": resources, "slots": slots}
    scenario, conversion = generate_with_report(out, timed, trace, seed, settings)
    if conversion and (conversion.left_out or conversion.cut):
        warnings.warn(f"{trace}: {conversion}", stacklevel=2)
    return scenario


def generate_with_report(
    out: PathLike | None,
    timed: str | None,
    trace: PathLike | None,
    seed: int,
    settings: Mapping[str, object],
) -> tuple[Scenario, Conversion | None]:
    """`generate`, and what became of a trace's rows."""
    seed = whole("seed", seed, 0)
    given = {key: value for key, value in settings.items() if value is not None}
    conversion = None
    if trace and timed:
        raise InputError("give a trace or a timed workload, not both")
    if trace:
        _refuse_misplaced(given, "--trace")
        scenario, conversion = trace_scenario(Path(trace), checked(TraceSettings, given), seed)
    elif timed:
        _refuse_misplaced(given, "--timed")
        scenario = drawing.timed_scenario(workload_named(timed, **given), seed)
    else:
        _refuse_misplaced(given, "the paper's workload")
        scenario = _papers_scenario(out, checked(Workload, given), seed)
    too_large = never_fitting(scenario.market, scenario.tenants)
    if too_large:
        _, warning = too_large
        warnings.warn(f"{warning}, but the load counts them", stacklevel=3)
    if out and (trace or timed):
        drawing.write_scenario(Path(out), scenario, str(conversion or ""))
    return scenario, conversion


def _refuse_misplaced(given: Mapping[str, object], chosen: str) -> None:
    for key in given:
        homes = [kind for kind, model in SETTINGS.items() if key in model.model_fields]
        if homes and chosen not in homes:
            raise InputError(f"`{key}` goes with {' or '.join(homes)}, not with {chosen}")


def _papers_scenario(out: PathLike | None, workload: Workload, seed: int) -> Scenario:
    if out:
        return drawing.generate(Path(out), workload, seed)
    with TemporaryDirectory(prefix="dpos-") as folder:
        drawn = drawing.generate(Path(folder), workload, seed)
    return replace(drawn, tenants=tuple(replace(one, file=None) for one in drawn.tenants))


def _with_times(market: Market, tenants: list[Arrival], times: dict[str, list[Any]]) -> Scenario:
    timetable = Timetable(market)
    bookings = []
    for n, tenant in enumerate(tenants):
        given = {key: column[n] for key, column in times.items() if not _is_missing(column[n])}
        with _naming_the_tenant(n, tenant.name):
            bookings.append(timetable.read(given))
    placed = []
    for n, (tenant, booking) in enumerate(zip(tenants, bookings, strict=True)):
        with _naming_the_tenant(n, tenant.name):
            placed.append(timetable.place(tenant, booking))
    if timetable.warning:
        warnings.warn(timetable.warning, stacklevel=3)
    return Scenario(market, tuple(placed), timetable.opens_at)


def _is_missing(cell: object) -> bool:
    """An empty cell, as Python, NumPy and data frames give it."""
    return str(cell) in ("", "None", "nan", "NaT", "<NA>")


@contextmanager
def _naming_the_tenant(place: int, name: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"tenant {place} ({name!r}): {error}") from None


def _times(name: str, given: Any, count: int) -> list[Any]:
    # As objects, NumPy's times in nanoseconds would turn into plain numbers.
    if isinstance(given, np.ndarray | np.generic) and given.dtype.kind in "mM":
        given = given.astype(f"{given.dtype.kind}8[us]")
    return _listed(name, given, count)


def _listed(name: str, given: Any, count: int) -> list[Any]:
    listed = np.asarray(given, dtype=object)
    if listed.shape not in ((), (count,)):
        raise InputError(f"{name} must list {count}, but has the shape {listed.shape}")
    return list(np.broadcast_to(listed, count))


def _amounts(name: str, given: Any, count: int) -> list[Decimal]:
    try:
        return list(map(amount, _listed(name, given, count)))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
