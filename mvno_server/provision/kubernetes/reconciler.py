"""One round against the cluster. With nothing to change, it is one read and no write."""

import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

from dpos.errors import DposError
from dpos.plumbing.times import timestamp, wall_clock
from mvno_server.provision.config import ClusterResource
from mvno_server.provision.driver import some_of
from mvno_server.provision.kubernetes import ownership
from mvno_server.provision.kubernetes.amounts import excess
from mvno_server.provision.kubernetes.cluster import Cluster, Quota, Refused
from mvno_server.provision.kubernetes.ownership import Target
from mvno_server.provision.kubernetes.pods import Pod, beyond_quota

_AT_ONCE = 8
_RETRY_SECONDS = 2
_ENFORCE_SECONDS = 30
"""A controller manager takes up 20 quotas a second, so a few hundred new ones need a while."""
_EVICTIONS_SHOWN = 100
_EVICTION_SHOWN_SECONDS = 600


@dataclass(frozen=True)
class Finding:
    """How one namespace stands, against the quota that it is to have."""

    target: Target
    since: float
    """When it came to stand so, on the monotonic clock."""
    is_enforced: bool = False
    problem: str | None = None
    """Why it is not enforced. None while that is only a matter of time."""
    overuse: str | None = None
    """A sentence on what is running beyond the quota."""
    version: str | None = None
    """Of the quota, when `overuse` was last true of it and called for nothing more."""
    retry_at: float = 0
    """After a refusal, nothing is asked for this namespace until then."""

    @property
    def is_pending(self) -> bool:
        return not self.is_enforced and self.problem is None


class _Eviction(NamedTuple):
    at: float
    sentence: str


class Reconciler:
    """It remembers the last round only to ask less. A new one comes to the same result."""

    def __init__(self, cluster: Cluster, resources: Mapping[str, ClusterResource]) -> None:
        self._resources = resources
        self.left_behind: list[str] = []
        self._cluster = cluster
        self._last: dict[str, Finding] = {}
        self._evict = False
        self._evictions: deque[_Eviction] = deque(maxlen=_EVICTIONS_SHOWN)

    def reconcile(
        self, wanted: Mapping[str, Target], market: str, *, evict: bool
    ) -> dict[str, Finding]:
        """Both are by namespace. Raises DposError if the API server or the ledger is of no use."""
        if evict != self._evict:
            self._evict = evict
            self._last = {}  # Pods that were spared must be looked at again.
        try:
            quotas = self._cluster.quotas()
        except DposError:
            self._last = {}  # An outage must not count as time that a quota took.
            raise
        listed, unlisted = ownership.split(quotas, wanted)
        self.left_behind = ownership.left_behind(unlisted, market)
        wrong_ledger = ownership.wrong_ledger(listed, market)
        if wrong_ledger:
            self._last = {}
            raise DposError(wrong_ledger)

        found = [quotas.get(namespace) for namespace in wanted]
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            findings = pool.map(self._mend, wanted, wanted.values(), found)
            self._last = dict(zip(wanted, findings, strict=True))
        return self._last

    def recent_evictions(self) -> list[str]:
        oldest = time.monotonic() - _EVICTION_SHOWN_SECONDS
        return [one.sentence for one in self._evictions.copy() if one.at > oldest]

    def _mend(self, namespace: str, target: Target, quota: Quota | None) -> Finding:
        now = time.monotonic()
        if quota:
            not_ours = ownership.of_another_market(namespace, quota, target.market)
            not_ours = not_ours or ownership.of_another_tenant(namespace, quota, target.tenant)
            if not_ours:
                return Finding(target, since=now, problem=not_ours)

        last = self._last.get(namespace)
        if last is None or last.target != target:
            last = Finding(target, since=now)

        is_marked = quota is not None and quota.marks == target.marks_for(quota)
        if quota and is_marked and quota.enforces(target.hard):
            if not last.is_enforced:
                last = Finding(target, since=now, is_enforced=True)
            if quota.version == last.version or now < last.retry_at:
                return last
            return self._check_use(namespace, quota, last)

        if last.is_enforced:
            last = Finding(target, since=now)
        if quota and is_marked and quota.is_set_to(target.hard):
            if now - last.since < _ENFORCE_SECONDS:
                return Finding(target, last.since)
            why = f"the quota in {namespace} is not enforced; is kube-controller-manager running?"
            return Finding(target, last.since, problem=why)

        if now < last.retry_at:
            return last
        try:
            self._write(namespace, target, quota)
        except Refused as error:
            return Finding(target, since=now, problem=str(error), retry_at=now + _RETRY_SECONDS)
        if now - last.since < _ENFORCE_SECONDS:
            return Finding(target, last.since)
        why = f"something else keeps changing the quota in {namespace}"
        return Finding(target, last.since, problem=why, retry_at=now + _RETRY_SECONDS)

    def _write(self, namespace: str, target: Target, quota: Quota | None) -> None:
        marks = target.marks_for(quota)
        if quota is None:
            self._cluster.create_quota(namespace, target.hard, marks)
        elif quota.has_scopes:
            self._cluster.delete_quota(namespace)
            self._cluster.create_quota(namespace, target.hard, marks)
        else:
            self._cluster.change_quota(namespace, target.hard, marks, quota)

    def _check_use(self, namespace: str, quota: Quota, last: Finding) -> Finding:
        """Only for a quota that is enforced, or an evicted pod would just be made again."""
        too_much = excess(quota.used, quota.hard, self._resources)
        if not too_much:
            return replace(last, overuse=None, version=quota.version)
        overuse = f"The namespace {namespace} uses more than its slices hold: {too_much}."

        try:
            pods = beyond_quota(self._cluster.pods(namespace), quota.hard)
        except Refused as error:
            return _to_retry(last, f"{overuse} And {error}")

        doubt = ownership.doubt_about(quota, last.target)
        if pods and doubt:
            overuse += f" No pod is evicted, since {doubt}."
            return replace(last, overuse=overuse, version=quota.version)

        # The quota never admitted these, so the namespace may be someone else's.
        older = [pod for pod in pods if pod.created_at < quota.created_at]
        pods = [pod for pod in pods if pod.created_at >= quota.created_at]
        if older:
            overuse += (
                f" Pods that are older than the quota, and so never evicted: {_names(older)}."
            )
        if pods:
            overuse += f" Pods that do not fit: {_names(pods)}."
        # With no such pod, it is volumes, or pods that are already shutting down.
        if not pods or not self._evict:
            return replace(last, overuse=overuse, version=quota.version)

        refusals = []
        for pod in pods:
            try:
                self._cluster.evict(namespace, pod)
            except Refused as error:
                refusals.append(error)
            else:
                when = timestamp(wall_clock())
                sentence = (
                    f"Evicted {namespace}/{pod.name} at {when}, since the namespace used more "
                    f"than the active slices of {last.target.tenant!r} hold: {too_much}."
                )
                self._evictions.append(_Eviction(time.monotonic(), sentence))
        if refusals:
            return _to_retry(last, f"{overuse} And {refusals[0]}")
        return replace(last, overuse=None, version=None)


def _to_retry(last: Finding, overuse: str) -> Finding:
    return replace(last, overuse=overuse, version=None, retry_at=time.monotonic() + _RETRY_SECONDS)


def _names(pods: list[Pod]) -> str:
    return some_of([pod.name for pod in pods])
