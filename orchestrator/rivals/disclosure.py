"""A tenant's whole model as a message, as short as it can be made without loss."""

from collections.abc import Mapping
from dataclasses import astuple
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dpos.pricing import Array
from orchestrator.rivals import rivals_pb2 as lab
from tenant_client import ByQos, ByRateTier, Flow, Identity, Usage
from tenant_client.model.flows_file import read_flows
from tenant_client.model.tariffs import Formula
from tenant_client.model.valuation import value_and_demand

_TARIFFS = (Identity, ByQos, ByRateTier)
_MOST_PLACES = 18


def disclose(flows_file: Path, tariff: Formula, usage: Mapping[str, Usage]) -> lab.Model:
    """The tenant's side."""
    flows = np.hstack(list(read_flows(flows_file)))
    kinds, kind_of = np.unique(flows[:3], axis=1, return_inverse=True)
    if kinds.shape[1] < flows.shape[1]:
        flows = np.vstack([kinds, np.bincount(kind_of.ravel(), flows[3])])
    assert isinstance(tariff, _TARIFFS)
    prices = [tariff.price] if isinstance(tariff, Identity) else np.ravel([*tariff.prices.items()])
    return lab.Model(
        flows=[_column(one if np.ptp(one) else one[:1]) for one in flows],
        tariff_kind=_TARIFFS.index(type(tariff)),
        tariff=_column(prices),
        usage={name: _column(np.trim_zeros(astuple(one), "b")) for name, one in usage.items()},
    )


def disclosed_value_and_demand(model: lab.Model) -> tuple[Decimal, dict[str, Decimal]]:
    """The MVNO's side: the value and the demand."""
    flows = np.array(np.broadcast_arrays(*map(_numbers, model.flows))).T.tolist()
    prices = _numbers(model.tariff).tolist()
    tariff: Formula = Identity(prices[0])
    if model.tariff_kind:
        kind = ByQos if _TARIFFS[model.tariff_kind] is ByQos else ByRateTier
        tariff = kind(dict(zip(prices[::2], prices[1::2], strict=True)))
    usage = {name: Usage(*_numbers(one).tolist()) for name, one in model.usage.items()}
    return value_and_demand(map(Flow._make, flows), tariff, usage)


def _column(given: ArrayLike) -> lab.Column:
    numbers = np.asarray(given, dtype=float)
    plain = lab.Column(numbers=numbers.tolist())
    for places in range(_MOST_PLACES + 1):
        steps = np.rint(numbers * 10.0**places)
        if steps.max(initial=0) < 2**53 and (steps / 10.0**places == numbers).all():
            scaled = lab.Column(steps=steps.astype(np.int64).tolist(), places=places)
            return min(plain, scaled, key=lambda column: column.ByteSize())
    return plain


def _numbers(column: lab.Column) -> Array:
    return (
        np.array(column.numbers) if column.numbers else np.array(column.steps) / 10.0**column.places
    )
