"""The provisioner's file."""

import ipaddress
import re
from collections.abc import Collection
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    model_validator,
)

from dpos.errors import excerpt, unknown
from dpos.files.document import (
    Amount,
    Document,
    Name,
    Seconds,
    Section,
    Whole,
    one_of,
    read_document,
)
from dpos.names import composed, distinct
from mvno_server.provision.driver import Network

_IN_BYTES = re.compile(
    r"memory|storage|ephemeral-storage|hugepages-\d+[KMG]i"
    r"|[a-z0-9.-]+\.storageclass\.storage\.k8s\.io/requests\.storage"
)
_DEVICE = re.compile(
    r"(?!requests\.|limits\.)[a-z0-9-]+(\.[a-z0-9-]+)+/[A-Za-z0-9][\w.-]*", re.ASCII
)
_UNIT_SIZES = {
    "1": Decimal(1),
    "m": Decimal("0.001"),
    **{unit: Decimal(1000**n) for n, unit in enumerate(["k", "M", "G", "T", "P"], 1)},
    **{unit: Decimal(1024**n) for n, unit in enumerate(["Ki", "Mi", "Gi", "Ti", "Pi"], 1)},
}


def _listed(given: object) -> object:
    return given if isinstance(given, list) else [given]


def _network(given: object) -> Network:
    try:
        return ipaddress.ip_network(str(given).strip() if isinstance(given, str) else "")
    except ValueError as error:
        hint = (
            "it has bits set beyond its prefix"
            if "host bits" in str(error)
            else 'write it as "10.0.1.0/24"'
        )
        raise ValueError(f"{excerpt(given)} is not an address or a network: {hint}") from None


def _namespace(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", name):
        raise ValueError(f"{excerpt(name)} is no namespace's name: use a to z, digits and hyphens")
    return name


def _market_id(text: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{8}", text):
        raise ValueError(f"{excerpt(text)} is no market's id: copy it from `--once --json`")
    return text


def _check_tenants_differ(table: str, names: Collection[str]) -> None:
    if len({composed(name) for name in names}) < len(names):
        raise ValueError(f"{table}: a name appears twice")


Networks = Annotated[list[Annotated[Network, PlainValidator(_network)]], BeforeValidator(_listed)]
Namespace = Annotated[str, AfterValidator(_namespace)]


class Tc(Section):
    interface: Annotated[str, Field(pattern=r"^[^\s/\x00]{1,15}$")]
    link_mbps: Annotated[Amount, Field(ge=1, le=34_000)]
    resource: Name = "bandwidth"
    mbps_per_unit: Annotated[Amount | None, Field(gt=0)] = None
    match: Annotated[str, one_of("side", ("destination", "source"))] = "destination"


class Command(Section):
    program: Annotated[
        list[Annotated[str, Field(pattern=r"^[^\x00]*$")]],
        BeforeValidator(_listed),
        Field(min_length=1),
    ]
    timeout_seconds: Annotated[Seconds, Field(gt=0, le=3600)] = Decimal(30)
    retries: Annotated[Whole, Field(le=10)] = 2
    check_seconds: Annotated[Seconds, Field(gt=0, le=86_400)] = Decimal(10)


class ClusterResource(Section):
    """What one of the market's resources is on Kubernetes."""

    name: str
    unit: str | None = None

    @property
    def size(self) -> Decimal:
        """One of the market's units, in cores, bytes or devices."""
        return _UNIT_SIZES[self.unit or "1"]

    @property
    def is_device(self) -> bool:
        """An extended resource, such as a GPU, which cannot be divided."""
        return self.name != "cpu" and not _IN_BYTES.fullmatch(self.name)

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.is_device and not _DEVICE.fullmatch(self.name):
            raise ValueError(
                f"Kubernetes has no resource {excerpt(self.name)}: use cpu, memory, storage, "
                "ephemeral-storage, or an extended resource such as nvidia.com/gpu"
            )
        if self.unit is None and _IN_BYTES.fullmatch(self.name):
            raise ValueError(f'{self.name} needs a unit, such as unit = "Gi", or "1" for bytes')
        if self.unit is not None and self.unit not in _UNIT_SIZES:
            raise ValueError(unknown("unit", self.unit, _UNIT_SIZES))
        return self


class Kubernetes(Section):
    kubeconfig: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    evict: StrictBool = False
    namespaces: dict[Name, Namespace] = Field(min_length=1, max_length=10_000)
    resources: dict[Name, ClusterResource] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        _check_tenants_differ("namespaces", self.namespaces)
        distinct(self.resources)
        for one, other in pairwise(sorted(self.namespaces.values())):
            if one == other:
                raise ValueError(f"namespaces: {one} is given to two tenants; give each its own")
        for one, other in pairwise(sorted(each.name for each in self.resources.values())):
            if one == other:
                raise ValueError(f"resources: two of the market's resources are both {one}")
        return self


class Config(Document):
    market_id: Annotated[str, AfterValidator(_market_id)] | None = None
    provided_elsewhere: Annotated[list[Name], BeforeValidator(_listed)] = Field([])
    tc: Tc | None = None
    kubernetes: Kubernetes | None = None
    command: Command | None = None
    tenants: dict[Name, Networks] = Field({}, max_length=10_000)

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        if not (self.tc or self.kubernetes or self.command):
            raise ValueError("give one driver or more: a table [tc], [kubernetes] or [command]")
        _check_tenants_differ("tenants", self.tenants)
        owned = [
            (network.version, network, name)
            for name, networks in self.tenants.items()
            for network in networks
        ]
        for (_, one, first), (_, other, second) in pairwise(sorted(owned)):
            if one.version == other.version and one.overlaps(other):
                raise ValueError(f"tenants: {one} of {first} overlaps {other} of {second}")
        return self


def read_config(path: Path) -> Config:
    """Read and check it."""
    return read_document(path, Config)
