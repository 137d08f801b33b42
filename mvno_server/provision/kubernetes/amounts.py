"""What a tenant's slices sum to, in the terms of a ResourceQuota."""

import difflib
from collections.abc import Mapping, Sequence
from decimal import ROUND_DOWN, ROUND_UP, Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, to_text, total
from dpos.errors import InputError, unknown
from dpos.market import Market
from dpos.names import fold
from mvno_server.provision.config import ClusterResource
from mvno_server.provision.driver import Wanted

Quantities = dict[str, Decimal]
"""By a quota's keys, such as `requests.cpu`. In cores, bytes or devices."""

_MOST = Decimal(2**63 - 1)
"""Kubernetes can count no further."""
_MILLICORE = Decimal("0.001")
_CAN_BURST = ("cpu", "memory", "ephemeral-storage")
_BINARY_SUFFIXES = {"Ti": 2**40, "Gi": 2**30, "Mi": 2**20, "Ki": 2**10}
_SUFFIXES = _BINARY_SUFFIXES | {"T": 10**12, "G": 10**9, "M": 10**6, "k": 10**3}
_COMMON_DEVICES = (
    "nvidia.com/gpu",
    "nvidia.com/gpu.shared",
    "amd.com/gpu",
    "gpu.intel.com/i915",
    "gpu.intel.com/xe",
    "google.com/tpu",
    "habana.ai/gaudi",
)

_UNITS_FOR_CPU = {
    **dict.fromkeys(["cpu", "cpus", "vcpu", "vcpus", "core", "cores"], ("1",)),
    **dict.fromkeys(["m", "mcpu", "millicore", "millicores"], ("m",)),
}
_UNITS_FOR_BYTES = {
    **dict.fromkeys(["b", "byte", "bytes"], ("1",)),
    **dict.fromkeys(["ki", "kib"], ("Ki",)),
    **dict.fromkeys(["mi", "mib"], ("Mi",)),
    **dict.fromkeys(["gi", "gib"], ("Gi",)),
    **dict.fromkeys(["ti", "tib"], ("Ti",)),
    **dict.fromkeys(["pi", "pib"], ("Pi",)),
    # People write GB for both 10⁹ and 2³⁰ bytes.
    "kb": ("k", "Ki"),
    "mb": ("M", "Mi"),
    "gb": ("G", "Gi"),
    "tb": ("T", "Ti"),
    "pb": ("P", "Pi"),
}


class Allowance(NamedTuple):
    hard: Quantities
    """What the quota is to be."""
    not_providable: dict[str, str]
    """Why, for each slice of which a part had to be left out."""


def check_resources(resources: Mapping[str, ClusterResource], market: Market) -> None:
    """Refuse a resource that the market lacks, or a unit that contradicts the market's."""
    market_units = {fold(one.name): one.unit for one in market.resources}
    for name, resource in resources.items():
        if fold(name) not in market_units:
            raise InputError(f"kubernetes.resources: {unknown('resource', name, market_units)}")
        if resource.is_device:
            continue
        sold_in = market_units[fold(name)]
        known = _UNITS_FOR_CPU if resource.name == "cpu" else _UNITS_FOR_BYTES
        fitting = known.get(fold(sold_in))
        if fitting and (resource.unit or "1") not in fitting:
            raise InputError(
                f"kubernetes.resources.{name}: the market sells it in {sold_in}, "
                f'so write unit = "{fitting[0]}"'
            )


def mistyped_devices(resources: Mapping[str, ClusterResource]) -> list[str]:
    """Kubernetes takes a quota on any name, and one on the wrong name limits nothing."""
    warnings = []
    for market_name, resource in resources.items():
        close = difflib.get_close_matches(resource.name.lower(), _COMMON_DEVICES, n=1, cutoff=0.85)
        if close and close[0] != resource.name:
            warnings.append(
                f"[kubernetes.resources] gives {market_name} as {resource.name!r}; did you mean "
                f"{close[0]!r}? A quota on a name that no node has limits nothing."
            )
    return warnings


def allowance_for(slices: Sequence[Wanted], resources: Mapping[str, ClusterResource]) -> Allowance:
    """For one tenant's slices, oldest first. Each sum is rounded down, never up."""
    hard: Quantities = {}
    not_providable: dict[str, str] = {}
    for market_name, resource in resources.items():
        bought = {one.id: EXACT.multiply(one.demand(market_name), resource.size) for one in slices}
        step = _MILLICORE if resource.name == "cpu" else Decimal(1)
        amount = min(total(bought.values()), _MOST).quantize(step, ROUND_DOWN)
        for key in _quota_keys(resource.name):
            hard[key] = amount

        if resource.is_device:
            short = _with_a_part_left_over(bought)
            limit = f"Kubernetes gives {resource.name} only in whole numbers"
        else:
            short = [slice_id for slice_id in bought if bought[slice_id] and amount == 0]
            limit = f"its {resource.name} is less than Kubernetes can give"
        for slice_id in short:
            own = to_text(bought[slice_id] / resource.size)
            in_all = to_text(total(bought.values()) / resource.size)
            given = to_text(amount / resource.size)
            why = f"it bought {own} {market_name}, and its tenant gets {given} of {in_all}: {limit}"
            earlier = f"{not_providable[slice_id]}; " if slice_id in not_providable else ""
            not_providable[slice_id] = earlier + why
    return Allowance(hard, not_providable)


def written(key: str, amount: Decimal) -> str:
    """An amount in its shortest exact form: 1.5 cores, 8Gi of memory, or 50G of storage."""
    is_bytes = key.endswith(("memory", "storage")) or key.startswith("requests.hugepages-")
    forms = [to_text(amount)]
    if is_bytes:
        for suffix, size in _SUFFIXES.items():
            if amount % size == 0:
                forms.append(to_text(amount / size) + suffix)
    return min(forms, key=len)


def excess(used: Quantities, hard: Quantities, resources: Mapping[str, ClusterResource]) -> str:
    """What is used beyond a quota, in the market's units: `requests.storage 80G of 50G`."""
    parts = []
    for resource in resources.values():
        for key in _quota_keys(resource.name):
            if used[key] > hard[key]:
                in_use = _in_unit(used[key], resource, ROUND_UP)
                parts.append(f"{key} {in_use} of {_in_unit(hard[key], resource, ROUND_DOWN)}")
    return ", ".join(sorted(parts))


def _in_unit(amount: Decimal, resource: ClusterResource, rounding: str) -> str:
    thousandths = (1000 * amount / resource.size).to_integral_value(rounding)
    suffix = resource.unit if resource.unit and resource.unit != "1" and amount else ""
    return to_text(thousandths / 1000) + suffix


def _quota_keys(name: str) -> list[str]:
    if name in _CAN_BURST:
        # With requests alone, a pod could ask for little and then use the whole node.
        return [f"requests.{name}", f"limits.{name}"]
    if name.endswith("/requests.storage"):
        return [name]
    return [f"requests.{name}"]


def _with_a_part_left_over(bought: Mapping[str, Decimal]) -> list[str]:
    """Parts of a device add up, oldest first. These slices' parts make no whole one."""
    parts = {slice_id: EXACT.remainder(amount, 1) for slice_id, amount in bought.items()}
    whole_devices = int(total(parts.values()))
    left_over = []
    so_far = ZERO
    for slice_id, part in parts.items():
        so_far = EXACT.add(so_far, part)
        if part and so_far > whole_devices:
            left_over.append(slice_id)
    return left_over
