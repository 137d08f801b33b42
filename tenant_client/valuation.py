"""The paper's model of a tenant: v = Σ ϱ·σ(flow) and d_c = Σ g_c(flow), over its subscribers."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpos.errors import InputError
from dpos.pricing import Array
from tenant_client.flows import Flow, PerFlow
from tenant_client.flows_file import first_problem, read_flows
from tenant_client.tariffs import Formula


def appraise(
    source: Iterable[Flow] | str | os.PathLike[str],
    tariff: Formula | PerFlow,
    usage: Mapping[str, Formula | PerFlow],
) -> tuple[Decimal, dict[str, Decimal]]:
    """The value of some flows, and their demand for each resource."""
    flows = read_flows(Path(source)) if isinstance(source, str | os.PathLike) else _columns(source)
    _, _, qos, count = flows
    with np.errstate(over="ignore", invalid="ignore"):
        value = _total(qos * count, _each(flows, tariff, "the tariff"))
        return value, {
            name: _total(count, _each(flows, model, f"the usage of {name}"))
            for name, model in usage.items()
        }


def _columns(listed: Iterable[Flow]) -> Array:
    flows = np.array([Flow(*flow) for flow in listed], dtype=float).T
    if not flows.size:
        raise InputError("there are no flows")
    if problem := first_problem(flows):
        raise InputError(f"flow {problem[0] + 1}: {problem[1]}")
    return flows


def _each(flows: Array, model: Formula | PerFlow, what: str) -> Array:
    if isinstance(model, Formula):
        each = model.each(*flows[:3])
    else:
        each = np.fromiter((model(Flow(*row.tolist())) for row in flows.T), float, flows.shape[1])
    if not (good := np.isfinite(each) & (each >= 0)).all():
        row = int(good.argmin())
        raise InputError(f"{what} gives {each[row]} for flow {row + 1}; it must give 0 or more")
    return each


def _total(weights: Array, each: Array) -> Decimal:
    """The sum to 12 digits: the bits beyond are rounding noise, which would hint at the flows."""
    return Decimal(f"{(weights * each).sum():.12g}")
