"""The requests to the API server. examples/kubernetes/rbac.yaml allows these, and no others.

A library's own error text may quote a token: a YAML error shows the line, and an HTTP error the
header. So each failure is put in our own words here, and only known-safe text is passed on.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import httpx2
from lightkube import ApiError, Client, ConfigError, KubeConfig
from lightkube.models.core_v1 import ResourceQuotaSpec, ResourceQuotaStatus
from lightkube.models.meta_v1 import DeleteOptions, ObjectMeta, Preconditions
from lightkube.resources import core_v1
from lightkube.types import PatchType

from dpos.errors import DposError, InputError
from mvno_server.provision.kubernetes.amounts import Quantities, written
from mvno_server.provision.kubernetes.pods import Pod, quantities, usage_of

QUOTA_NAME = "dpos-market"
"""The name marks a quota as ours. A label would not do, since it can be edited away."""
MARKET_LABEL = "dpos-market/market"
_TENANT_ANNOTATION = "dpos-market/tenant"
TIMEOUT_SECONDS = 5


class Refused(DposError):
    """The API server said no to one request."""


class Unreachable(DposError):
    """No request can be expected to work."""


class Marks(NamedTuple):
    """Whose a quota is. `ownership` explains them."""

    market: str | None
    tenant: str | None


@dataclass(frozen=True)
class Quota:
    version: str
    created_at: float
    labels: dict[str, str]
    annotations: dict[str, str]
    hard: Quantities
    """What it is set to."""
    enforced: Quantities
    """What pods are held to. That follows `hard` once the controller manager has seen it."""
    used: Quantities
    has_scopes: bool
    """Scopes exempt some pods, and cannot be edited."""
    has_scope_selector: bool

    @property
    def marks(self) -> Marks:
        return Marks(self.labels.get(MARKET_LABEL), self.annotations.get(_TENANT_ANNOTATION))

    def is_set_to(self, hard: Quantities) -> bool:
        return self.hard == hard and not self.has_scopes and not self.has_scope_selector

    def enforces(self, hard: Quantities) -> bool:
        # Until each resource's use has been counted, every pod is refused.
        return self.is_set_to(hard) and self.enforced == hard and self.used.keys() >= hard.keys()


class Cluster:
    """Each request raises Refused or Unreachable if it fails. Threads may share it."""

    def __init__(self, kubeconfig: Path | None) -> None:
        self._client = _connect(kubeconfig)
        address = urlsplit(self._client.config.cluster.server).netloc.rpartition("@")[2]
        self.name = f"the Kubernetes API server at {address}"
        self.answered_at = time.monotonic()

    def close(self) -> None:
        self._client.close()

    def quotas(self) -> dict[str, Quota]:
        """Ours, by namespace, in one request."""
        with self._explained("list quotas"):
            ours = self._client.list(
                core_v1.ResourceQuota, namespace="*", fields={"metadata.name": QUOTA_NAME}
            )
            found = list(ours)
        return {str(_metadata(one).namespace): _quota(one) for one in found}

    def create_quota(self, namespace: str, hard: Quantities, marks: Marks) -> None:
        # RBAC can hold a server-side apply to one name, which it cannot do for a plain create.
        quota = core_v1.ResourceQuota(
            metadata=ObjectMeta(
                name=QUOTA_NAME,
                namespace=namespace,
                labels=_labels(marks),
                annotations=_annotations(marks),
            ),
            spec=ResourceQuotaSpec(hard=_texts(hard)),
        )
        with self._explained(f"create the quota in {namespace}"):
            self._client.apply(quota, force=True)

    def change_quota(self, namespace: str, hard: Quantities, marks: Marks, old: Quota) -> None:
        # An apply would keep whatever someone else has added, so the whole spec is replaced.
        parts = {
            "/spec": {"hard": _texts(hard)},
            "/metadata/labels": old.labels | _labels(marks),
            "/metadata/annotations": old.annotations | _annotations(marks),
        }
        patch = [{"op": "add", "path": path, "value": value} for path, value in parts.items()]
        with self._explained(f"change the quota in {namespace}"):
            self._client.patch(
                core_v1.ResourceQuota,
                QUOTA_NAME,
                patch,
                namespace=namespace,
                patch_type=PatchType.JSON,
            )

    def delete_quota(self, namespace: str) -> None:
        with self._explained(f"delete the quota in {namespace}", may_be_gone=True):
            self._client.delete(core_v1.ResourceQuota, QUOTA_NAME, namespace=namespace)

    def pods(self, namespace: str) -> list[Pod]:
        """Newest first."""
        with self._explained(f"list the pods in {namespace}"):
            found = list(self._client.list(core_v1.Pod, namespace=namespace, chunk_size=500))
        pods = []
        for pod in sorted(found, key=_creation_order, reverse=True):
            metadata = _metadata(pod)
            has_ended = pod.status and pod.status.phase in ("Succeeded", "Failed")
            if pod.spec and not has_ended and not metadata.deletionTimestamp:
                usage = usage_of(pod.spec)
                pods.append(Pod(str(metadata.name), str(metadata.uid), usage, _created_at(pod)))
        return pods

    def evict(self, namespace: str, pod: Pod) -> None:
        eviction = core_v1.Pod.Eviction(
            metadata=ObjectMeta(name=pod.name, namespace=namespace),
            # A StatefulSet gives a new pod the old one's name.
            deleteOptions=DeleteOptions(preconditions=Preconditions(uid=pod.uid)),
        )
        with self._explained(f"evict {namespace}/{pod.name}", may_be_gone=True):
            self._client.create(eviction, pod.name, namespace=namespace)

    @contextmanager
    def _explained(self, action: str, *, may_be_gone: bool = False) -> Iterator[None]:
        try:
            yield
        except ApiError as error:
            code = error.response.status_code
            if code != HTTPStatus.NOT_FOUND or not may_be_gone:
                self.answered_at = time.monotonic()
                raise Refused(f"{self.name} refused to {action}: {_reason(error)}") from None
        except httpx2.TimeoutException:
            raise Unreachable(f"{self.name} did not answer in {TIMEOUT_SECONDS} s") from None
        except httpx2.NetworkError as error:
            raise Unreachable(f"cannot reach {self.name}: {str(error) or 'it hung up'}") from None
        except (ConfigError, httpx2.LocalProtocolError):
            raise Unreachable(
                f"cannot log in to {self.name}: the kubeconfig gives no usable token"
            ) from None
        except Exception as error:
            raise Unreachable(f"cannot talk to {self.name}: {type(error).__name__}") from None
        self.answered_at = time.monotonic()


def _connect(kubeconfig: Path | None) -> Client:
    """Makes no request."""
    from_environment = os.environ.get("KUBECONFIG", "").split(os.pathsep)[0]
    path = kubeconfig or from_environment
    source = path or "the pod's account or ~/.kube/config"
    try:
        config = KubeConfig.from_file(path) if path else KubeConfig.from_env()
        timeout = httpx2.Timeout(TIMEOUT_SECONDS)
        return Client(config, timeout=timeout, field_manager="dpos-market")
    except ConfigError as error:
        cause = str(error)
    except OSError as error:
        cause = f"it, or a certificate that it names, cannot be read ({error.strerror})"
    except Exception:
        cause = "it must be YAML, with a current context that has a cluster and a user"
    raise InputError(f"kubernetes.kubeconfig: cannot use {source}: {cause}")


def _reason(error: ApiError) -> str:
    code = error.response.status_code
    if code == HTTPStatus.UNAUTHORIZED:
        return "it does not accept the provisioner's credentials"
    if error.status.kind != "Status":  # A proxy's page, which may repeat the request's headers.
        return f"HTTP status {code}"
    message = str(error.status.message)
    # Rights are checked first, so a namespace that does not exist is refused in these words too.
    no_right = re.search(r'cannot \w+ resource "([\w/]+)" .* in the namespace "([\w-]+)"', message)
    if code == HTTPStatus.FORBIDDEN and no_right:
        resource, namespace = no_right.groups()
        role = "dpos-market-evict" if resource == "pods/eviction" else "dpos-market-provide"
        unbound = f"the role {role} is not bound to the provisioner in {namespace}"
        if resource == "resourcequotas":
            return f"either there is no namespace {namespace} (check its spelling), or {unbound}"
        return unbound
    return message[:400]


def _metadata(found: core_v1.Pod | core_v1.ResourceQuota) -> ObjectMeta:
    return found.metadata or ObjectMeta()


def _creation_order(pod: core_v1.Pod) -> tuple[float, str]:
    """Times are in whole seconds. Within one, the pod that was written last counts as newer."""
    return _created_at(pod), str(_metadata(pod).resourceVersion).zfill(20)


def _created_at(found: core_v1.Pod | core_v1.ResourceQuota) -> float:
    moment = _metadata(found).creationTimestamp
    return moment.timestamp() if moment else 0


def _labels(marks: Marks) -> dict[str, str]:
    return {"app.kubernetes.io/managed-by": "dpos-market", MARKET_LABEL: str(marks.market)}


def _annotations(marks: Marks) -> dict[str, str]:
    """A label could not hold every tenant's name."""
    return {_TENANT_ANNOTATION: marks.tenant} if marks.tenant else {}


def _quota(found: core_v1.ResourceQuota) -> Quota:
    spec = found.spec or ResourceQuotaSpec()
    status = found.status or ResourceQuotaStatus()
    return Quota(
        version=str(_metadata(found).resourceVersion),
        created_at=_created_at(found),
        labels=_metadata(found).labels or {},
        annotations=_metadata(found).annotations or {},
        hard=quantities(spec.hard),
        enforced=quantities(status.hard),
        used=quantities(status.used),
        has_scopes=bool(spec.scopes),
        has_scope_selector=spec.scopeSelector is not None,
    )


def _texts(hard: Quantities) -> dict[str, str]:
    return {key: written(key, amount) for key, amount in hard.items()}
