"""What a pod counts for in a quota, and which pods must go for the rest to fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from lightkube.models.core_v1 import PodSpec, ResourceRequirements
from lightkube.utils.quantity import parse_quantity

from dpos.amounts import ZERO, total
from mvno_server.provision.kubernetes.amounts import Quantities


@dataclass(frozen=True)
class Pod:
    """One that has not ended, and is not on its way out."""

    name: str
    uid: str
    usage: Quantities
    created_at: float = 0


def beyond_quota(newest_first: list[Pod], hard: Quantities) -> list[Pod]:
    """The pods to evict, newest first. None of them could stay if the others go."""
    used = _sum(pod.usage for pod in newest_first)
    excess = {key: used.get(key, ZERO) - limit for key, limit in hard.items()}

    chosen = []
    for pod in newest_first:
        if any(excess[key] > 0 and pod.usage.get(key) for key in hard):
            chosen.append(pod)
            for key in hard:
                excess[key] -= pod.usage.get(key, ZERO)

    # A large pod that has to go may leave room for a small, newer one.
    for pod in chosen[::-1]:
        if all(excess[key] + pod.usage.get(key, ZERO) <= 0 for key in hard):
            chosen.remove(pod)
            for key in hard:
                excess[key] += pod.usage.get(key, ZERO)
    return chosen


def usage_of(spec: PodSpec) -> Quantities:
    """As Kubernetes counts it: the most that the pod's containers need at one time."""
    sidecars: Quantities = {}
    stages = []
    for container in spec.initContainers or []:
        with_sidecars = _sum([sidecars, _needs(container.resources)])
        stages.append(with_sidecars)
        if container.restartPolicy == "Always":
            sidecars = with_sidecars
    stages.append(_sum([sidecars, *(_needs(one.resources) for one in spec.containers)]))
    usage = {key: max(stage.get(key, ZERO) for stage in stages) for key in _sum(stages)}

    # What is stated for the whole pod replaces what its containers state.
    usage |= _needs(spec.resources)

    for name, overhead in quantities(spec.overhead).items():
        usage[f"requests.{name}"] = usage.get(f"requests.{name}", ZERO) + overhead
        if usage.get(f"limits.{name}"):
            usage[f"limits.{name}"] += overhead
    return usage


def quantities(texts: Mapping[str, str] | None) -> Quantities:
    """Kubernetes' spellings, such as `500m` and `8Gi`, as numbers."""
    numbers = {}
    for key, text in (texts or {}).items():
        try:
            numbers[key] = parse_quantity(text) or ZERO
        except ValueError:  # The API server has checked its form, so it is only too large.
            numbers[key] = Decimal(10**25)
    return numbers


def _needs(resources: ResourceRequirements | None) -> Quantities:
    if resources is None:
        return {}
    requests = {f"requests.{name}": n for name, n in quantities(resources.requests).items()}
    limits = {f"limits.{name}": n for name, n in quantities(resources.limits).items()}
    return requests | limits


def _sum(several: Iterable[Quantities]) -> Quantities:
    parts = list(several)
    keys = {key for part in parts for key in part}
    return {key: total(part.get(key, ZERO) for part in parts) for key in keys}
