"""Getting a scenario: from files, from arrays, or drawn at random."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpos.amounts import amount
from dpos.errors import InputError
from dpos.files.market_file import market_from_data
from dpos.market import MAX_RESOURCES
from dpos.names import checked_name, composed
from orchestrator.api.checks import PathLike, whole
from orchestrator.scenarios import generate as drawing
from orchestrator.scenarios.sanity_checks import never_fitting, short_durations
from orchestrator.scenarios.scenario import MAX_TENANTS, Arrival, Scenario, in_time
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.scenarios.timed_workload import workload_named
from orchestrator.scenarios.workload import Workload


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
) -> Scenario:
    """From a value for each tenant, and its demands: a row for each, and a column a resource.

    The terms are one number, or one for each resource. The columns of a data frame name the
    resources. With `slot_seconds` the market is timed, and needs `arrivals` and `durations`.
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
    times = {"arrival": arrivals, "duration": durations, "start": starts}
    given_times = {
        key: _amounts(f"{key}s", some, count) for key, some in times.items() if some is not None
    }
    has_times = "arrival" in given_times and "duration" in given_times
    if (slot_seconds and not has_times) or (given_times and not slot_seconds):
        raise InputError("slot_seconds, arrivals and durations go together")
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
    tenants: dict[str, Arrival] = {}
    labels = _listed(
        "names", [f"tenant-{n + 1}" for n in range(count)] if names is None else names, count
    )
    for n, (label, value) in enumerate(zip(labels, _amounts("values", values, count), strict=True)):
        try:
            tenant = Arrival(
                checked_name(str(label)), value, tuple(_amounts(f"demands[{n}]", table[n], width))
            )
            if composed(tenant.name) in tenants:
                raise ValueError("the name is taken")
            if slot_seconds:
                tenant = in_time(
                    tenant, market, **{key: some[n] for key, some in given_times.items()}
                )
        except ValueError as error:
            raise InputError(f"tenant {n} ({label!r}): {error}") from None
        tenants[composed(tenant.name)] = tenant
    scenario = Scenario(market, tuple(tenants.values()))
    too_large = never_fitting(market, scenario.tenants)
    if too_large:
        _, warning = too_large
        warnings.warn(warning, stacklevel=2)
    too_short = short_durations(market, scenario.tenants)
    if too_short:
        warnings.warn(too_short, stacklevel=2)
    return scenario


def generate(
    out: PathLike | None = None,
    *,
    tenants: int | None = None,
    resources: int = 3,
    timed: str | None = None,
    slots: int | None = None,
    seed: int = 0,
) -> Scenario:
    """Draw the paper's workload, or the `timed` one of that name. With `out`, write its files."""
    misplaced = tenants if timed else slots
    if misplaced is not None:
        raise InputError("`tenants` sizes the paper's workload, and `slots` a timed one")
    resources = whole("resources", resources, 1, MAX_RESOURCES)
    seed = whole("seed", seed, 0)
    if timed:
        slots = None if slots is None else whole("slots", slots, 1, 100_000)
        stream = workload_named(timed, slots=slots, resources=resources)
        if out:
            return drawing.generate_timed(Path(out), stream, seed)
        return drawing.timed_scenario(stream, seed)
    count = 100 if tenants is None else whole("tenants", tenants, 1, MAX_TENANTS)
    workload = Workload(tenants=count, resources=resources)
    if out:
        return drawing.generate(Path(out), workload, seed)
    with TemporaryDirectory(prefix="dpos-") as folder:
        drawn = drawing.generate(Path(folder), workload, seed)
    return replace(drawn, tenants=tuple(replace(one, file=None) for one in drawn.tenants))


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
