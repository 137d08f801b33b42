"""The paper's model of a tenant: v = Σ ϱ·σ(flow) and d_c = Σ g_c(flow), over its subscribers."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpos.errors import InputError
from dpos.pricing import Array
from tenant_client.model.flows import Flow, PerFlow
from tenant_client.model.flows_file import first_problem, read_flows
from tenant_client.model.tariffs import Formula


def value_and_demand(
    source: Iterable[Flow] | str | os.PathLike[str],
    tariff: Formula | PerFlow,
    usage: Mapping[str, Formula | PerFlow],
) -> tuple[Decimal, dict[str, Decimal]]:
    """The value of some flows, and their demand for each resource."""
    parts: Iterable[Array]
    if isinstance(source, str | os.PathLike):
        parts = read_flows(Path(source))
    else:
        parts = [_columns(source)]
    before = 0  # How many flows the earlier parts had.
    value = []
    demand: dict[str, list[float]] = {name: [] for name in usage}
    for flows in parts:
        _, _, qos, count = flows
        with np.errstate(over="ignore", invalid="ignore"):
            payments = _per_subscriber(flows, before, tariff, "the tariff")
            value.append((qos * count * payments).sum())
            for name, model in usage.items():
                each = _per_subscriber(flows, before, model, f"the usage of {name}")
                demand[name].append((count * each).sum())
        before += len(count)
    return _total(value), {name: _total(sums) for name, sums in demand.items()}


def _columns(listed: Iterable[Flow]) -> Array:
    flows = np.array([Flow(*flow) for flow in listed], dtype=float).T
    if not flows.size:
        raise InputError("there are no flows")
    problem = first_problem(flows)
    if problem:
        row, cause = problem
        raise InputError(f"flow {row + 1}: {cause}")
    return flows


def _per_subscriber(flows: Array, before: int, model: Formula | PerFlow, what: str) -> Array:
    if isinstance(model, Formula):
        rate, latency, qos, _ = flows
        each = model.each(rate, latency, qos)
    else:
        each = np.fromiter((model(Flow(*row.tolist())) for row in flows.T), float, flows.shape[1])
    good = np.isfinite(each) & (each >= 0)
    if not good.all():
        row = int(good.argmin())
        raise InputError(
            f"{what} gives {each[row]} for flow {before + row + 1}; it must give 0 or more"
        )
    return each


def _total(sums: list[float]) -> Decimal:
    """The sum to 12 digits: the bits beyond are rounding noise, which would hint at the flows."""
    return Decimal(f"{sum(map(float, sums)):.12g}")
