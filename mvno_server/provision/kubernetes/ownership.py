"""Whose a quota is, and when its pods must be spared. No I/O.

A wrong ledger or a wrong name looks just like a tenant whose slices have all ended. So a quota is
marked with its market, and with its tenant once it has held a slice. The marks tell the two apart.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from mvno_server.provision.kubernetes.amounts import Quantities
from mvno_server.provision.kubernetes.cluster import MARKET_LABEL, QUOTA_NAME, Marks, Quota


@dataclass(frozen=True)
class Target:
    """What the quota in one namespace is to be."""

    hard: Quantities
    market: str
    tenant: str
    lookalike: str | None = None
    """A tenant with a slice and no namespace, which the file may mean instead."""

    def marks_for(self, quota: Quota | None) -> Marks:
        if any(self.hard.values()):
            return Marks(self.market, self.tenant)
        return Marks(self.market, quota.marks.tenant if quota else None)


def split(
    quotas: Mapping[str, Quota], namespaces: Collection[str]
) -> tuple[dict[str, Quota], dict[str, Quota]]:
    """Those in the namespaces that the file lists, and the rest."""
    listed = {space: quotas[space] for space in namespaces if space in quotas}
    return listed, {space: quota for space, quota in quotas.items() if space not in listed}


def wrong_ledger(listed: Mapping[str, Quota], market: str) -> str | None:
    """Why nothing may be touched: of the listed quotas, some are another market's and none ours."""
    if any(quota.marks.market == market for quota in listed.values()):
        return None
    for namespace, quota in listed.items():
        why = of_another_market(namespace, quota, market)
        if why:
            return why
    return None


def of_another_market(namespace: str, quota: Quota, market: str) -> str | None:
    theirs = quota.marks.market
    if theirs in (None, market):
        return None
    return (
        f"the quota in {namespace} belongs to the market {theirs}, but the ledger is of the market "
        f"{market}; check --ledger. If {theirs} has closed, run --remove with its ledger, or: "
        f"kubectl delete quota --all-namespaces --selector {MARKET_LABEL}={theirs}"
    )


def of_another_tenant(namespace: str, quota: Quota, tenant: str) -> str | None:
    if quota.marks.tenant in (None, tenant):
        return None
    return (
        f"the quota in {namespace} belongs to the tenant {quota.marks.tenant!r}, but the file "
        f"gives that namespace to {tenant!r}; correct the file, or to hand the namespace over: "
        f"kubectl delete quota {QUOTA_NAME} --namespace {namespace}"
    )


def left_behind(unlisted: Mapping[str, Quota], market: str) -> list[str]:
    return [
        f"This market's quota remains in {namespace}, which the file does not list. To lift it: "
        f"kubectl delete quota {QUOTA_NAME} --namespace {namespace}"
        for namespace, quota in sorted(unlisted.items())
        if quota.marks.market == market
    ]


def doubt_about(quota: Quota, target: Target) -> str | None:
    """Why the file may be mistaken about this namespace."""
    if target.lookalike:
        return f"the file may mean {target.lookalike!r} where it says {target.tenant!r}"
    if quota.marks.tenant is None:
        return f"this quota has never held a slice of {target.tenant!r}"
    return None
