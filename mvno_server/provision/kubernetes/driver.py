"""What the loop calls. Rounds run on a thread, so that a slow API server holds up no one."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from dpos.errors import DposError, InputError
from dpos.names import composed
from mvno_server.admin.follower import Follower
from mvno_server.provision.config import Kubernetes
from mvno_server.provision.driver import Standing, Wanted
from mvno_server.provision.kubernetes import ownership
from mvno_server.provision.kubernetes.amounts import (
    allowance_for,
    check_resources,
    mistyped_devices,
)
from mvno_server.provision.kubernetes.cluster import TIMEOUT_SECONDS, Cluster, Refused
from mvno_server.provision.kubernetes.ownership import Target
from mvno_server.provision.kubernetes.reconciler import Finding, Reconciler
from mvno_server.provision.slips import misspelt

_Result = TypeVar("_Result")

_IDLE_SECONDS = 1
_PAUSE_SECONDS = 0.1
_SILENT_SECONDS = 2 * TIMEOUT_SECONDS
"""For what no request's time-out ends, such as a login program that hangs."""


class KubernetesDriver:
    """A tenant with no slice gets a quota of 0, since a namespace with no quota has no limit."""

    def __init__(self, settings: Kubernetes, file: Path, ledger: Follower) -> None:
        self._settings = settings
        self._ledger = ledger
        self._mistyped = mistyped_devices(settings.resources)
        self._namespaces = {composed(name): space for name, space in settings.namespaces.items()}

        kubeconfig = None
        if settings.kubeconfig:
            kubeconfig = file.parent / Path(settings.kubeconfig).expanduser()
        self._cluster = Cluster(kubeconfig)
        self._reconciler = Reconciler(self._cluster, settings.resources)

        self._round: Future[dict[str, Finding]] | None = None
        self._round_began_at = -math.inf
        self._findings: dict[str, Finding] = {}
        self._error: str | None = None
        self._counted: dict[str, str] = {}
        """The namespace of each slice that a quota may still be counting."""

    def check(self, *, to_remove: bool) -> None:
        """The quotas show a wrong ledger, which would mislead the other drivers too."""
        if not to_remove:
            check_resources(self._settings.resources, self._ledger.state.market)
        try:
            quotas = _on_a_thread(self._cluster.quotas).result(TIMEOUT_SECONDS)
        except (DposError, TimeoutError):
            return  # Each round checks again, and reports what fails.
        listed, _ = ownership.split(quotas, self._namespaces.values())
        wrong_ledger = ownership.wrong_ledger(listed, self._ledger.state.market_id)
        if wrong_ledger:
            raise InputError(wrong_ledger)

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        # New terms may have renamed a resource, or changed its unit.
        check_resources(self._settings.resources, self._ledger.state.market)
        quotas, not_providable = self._plan(wanted)
        self._advance(quotas)
        while wait and (self._round or self._unsettled(quotas)) and not self._error:
            time.sleep(_PAUSE_SECONDS)
            self._advance(quotas)
        return self._standing(wanted, quotas, not_providable)

    def remove(self) -> Standing:
        """Delete the quotas, which lifts all limits. No pod is evicted."""
        market = self._ledger.state.market_id
        listed, unlisted = ownership.split(self._cluster.quotas(), self._namespaces.values())
        standing = Standing(warnings=ownership.left_behind(unlisted, market))
        for namespace, quota in listed.items():
            not_ours = ownership.of_another_market(namespace, quota, market)
            if not_ours:
                standing.errors.append(not_ours)
                continue
            try:
                self._cluster.delete_quota(namespace)
            except Refused as error:
                standing.errors.append(str(error))
        return standing

    def close(self) -> None:
        self._cluster.close()

    def _plan(self, wanted: Sequence[Wanted]) -> tuple[dict[str, Target], dict[str, str]]:
        """The quota for each namespace, and why some slices cannot be provided."""
        slices: dict[str, list[Wanted]] = {space: [] for space in self._namespaces.values()}
        not_providable = {}
        for one in filter(self._needs_the_cluster, wanted):
            namespace = self._namespaces.get(one.tenant)
            if namespace is None:
                not_providable[one.id] = f"[kubernetes.namespaces] does not list {one.tenant}"
            else:
                slices[namespace].append(one)
                self._counted[one.id] = namespace

        market = self._ledger.state.market_id
        tenants = [one.tenant for one in wanted if self._needs_the_cluster(one)]
        lookalikes = dict(misspelt(self._namespaces, tenants))
        quotas = {}
        for tenant, namespace in self._namespaces.items():
            allowance = allowance_for(slices[namespace], self._settings.resources)
            lookalike = None if slices[namespace] else lookalikes.get(tenant)
            quotas[namespace] = Target(allowance.hard, market, tenant, lookalike)
            not_providable |= allowance.not_providable
        return quotas, not_providable

    def _needs_the_cluster(self, one: Wanted) -> bool:
        return any(one.demand(name) for name in self._settings.resources)

    def _advance(self, quotas: dict[str, Target]) -> None:
        """Take in a round that has ended, and begin the next if it is due."""
        now = time.monotonic()
        if self._round and self._round.done():
            try:
                self._findings = self._round.result()
                self._error = None
            except DposError as error:
                self._error = str(error)
            self._round = None
            if self._error or not self._unsettled(quotas):
                return

        if self._round:
            if now - max(self._round_began_at, self._cluster.answered_at) > _SILENT_SECONDS:
                self._error = f"{self._cluster.name} did not answer in {_SILENT_SECONDS} s"
            return

        has_work = self._unsettled(quotas) and not self._error
        if has_work or now - self._round_began_at >= _IDLE_SECONDS:
            self._begin_round(quotas)

    def _begin_round(self, quotas: dict[str, Target]) -> None:
        # A ledger that cannot be read may hold a renewal, and an eviction cannot be undone.
        evict = self._settings.evict and not self._ledger.problem
        market = self._ledger.state.market_id
        self._round = _on_a_thread(lambda: self._reconciler.reconcile(quotas, market, evict=evict))
        self._round_began_at = time.monotonic()

    def _finding(self, namespace: str, target: Target) -> Finding:
        """What the last round found, if it was about the quota that is wanted now."""
        finding = self._findings.get(namespace)
        if finding and finding.target == target:
            return finding
        return Finding(target, since=time.monotonic())

    def _unsettled(self, quotas: dict[str, Target]) -> bool:
        return any(self._finding(space, target).is_pending for space, target in quotas.items())

    def _standing(
        self,
        wanted: Sequence[Wanted],
        quotas: dict[str, Target],
        not_providable: dict[str, str],
    ) -> Standing:
        findings = {space: self._finding(space, target) for space, target in quotas.items()}
        standing = Standing(not_provided=dict(not_providable))
        active = {one.id for one in wanted}

        for slice_id, namespace in list(self._counted.items()):
            finding = findings[namespace]
            problem = self._error or finding.problem
            if slice_id in not_providable:
                continue
            if problem and slice_id in active:
                standing.not_provided[slice_id] = problem
            elif problem:
                standing.not_removed[slice_id] = problem
            elif finding.is_pending:
                standing.pending.append(slice_id)
            elif slice_id not in active:
                del self._counted[slice_id]

        unfinished = standing.ids()
        standing.provided = [one.id for one in wanted if one.id not in unfinished]
        if self._error:
            standing.errors = [self._error]
        else:
            standing.errors = [one.problem for one in findings.values() if one.problem]
        standing.warnings = [one.overuse for one in findings.values() if one.overuse]
        standing.warnings += self._reconciler.recent_evictions()
        standing.warnings += self._reconciler.left_behind + self._mistyped
        return standing


def _on_a_thread(work: Callable[[], _Result]) -> Future[_Result]:
    """Unlike a pool's, a thread of this kind that hangs does not keep the process alive."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
