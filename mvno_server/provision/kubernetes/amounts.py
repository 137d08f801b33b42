"""What a tenant's slices sum to, in the terms of a ResourceQuota."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_DOWN, Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, to_text, total
from mvno_server.provision.config import ClusterResource
from mvno_server.provision.driver import Wanted

Quantities = dict[str, Decimal]
"""By a quota's keys, such as `requests.cpu`. In cores, bytes or devices."""

_MOST = Decimal(2**63 - 1)
"""Kubernetes can count no further."""
_MILLICORE = Decimal("0.001")
_CAN_BURST = ("cpu", "memory", "ephemeral-storage")
_BINARY_SUFFIXES = {"Ti": 2**40, "Gi": 2**30, "Mi": 2**20, "Ki": 2**10}


class Allowance(NamedTuple):
    hard: Quantities
    """What the quota is to be."""
    not_providable: dict[str, str]
    """Why, for each slice of which a part had to be left out."""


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
            why = f"Kubernetes gives {resource.name} only in whole numbers"
            not_providable |= dict.fromkeys(_with_a_part_left_over(bought), why)
        elif amount == 0:
            why = f"its {resource.name} is less than Kubernetes can give"
            not_providable |= {slice_id: why for slice_id in bought if bought[slice_id]}
    return Allowance(hard, not_providable)


def written(key: str, amount: Decimal) -> str:
    """An amount as an operator would write it: 1.5 cores, or 8Gi of memory."""
    is_bytes = key.endswith(("memory", "storage")) or key.startswith("requests.hugepages-")
    if is_bytes and amount:
        for suffix, size in _BINARY_SUFFIXES.items():
            if amount % size == 0:
                return to_text(amount / size) + suffix
    return to_text(amount)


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
