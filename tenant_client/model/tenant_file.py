"""tenant.toml, in its short form (value and demand) or its full one (flows, tariff and usage)."""

import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from dpos.errors import InputError
from dpos.files.document import Amount, ByAmount, Document, Name, Section, one_of, read_document
from dpos.files.times import parse_duration, parse_end, parse_start, read_option
from tenant_client.model.tariffs import ByQos, ByRateTier, Formula, Identity, Usage
from tenant_client.model.tenant import Duration, End, Start, Template, Tenant


class _Tariff(Section):
    kind: Annotated[str, one_of("kind of tariff", ("identity", "qos", "rate-tier"))] = "identity"
    price: Amount | None = None
    prices: ByAmount | None = None

    @model_validator(mode="after")
    def _prices_suit_the_kind(self) -> Self:
        if self.kind == "identity" and self.prices is not None:
            raise ValueError("an identity tariff has one `price`; for `prices`, set `kind`")
        if self.kind != "identity" and (self.price is not None or not self.prices):
            raise ValueError(f"a {self.kind} tariff needs a table of `prices`, and no `price`")
        return self

    def formula(self) -> Formula:
        if self.prices is None:
            return Identity() if self.price is None else Identity(float(self.price))
        prices = {float(key): float(price) for key, price in self.prices.items()}
        return ByQos(prices) if self.kind == "qos" else ByRateTier(prices)


class _Usage(Section):
    per_flow: Amount = Decimal(0)
    per_mbps: Amount = Decimal(0)
    per_urgency: Amount = Decimal(0)
    per_qos: Amount = Decimal(0)


def _listed(areas: object) -> object:
    if isinstance(areas, list):
        return areas
    return [] if areas == "" else [areas]


class _Template(Section):
    slice_type: str | None = None
    downlink_mbps: Amount | None = None
    uplink_mbps: Amount | None = None
    latency_ms: Amount | None = None
    isolation: str | None = None
    coverage: Annotated[list[str], BeforeValidator(_listed)] | None = None


class _TenantFile(Document):
    name: Name
    value: Amount | None = None
    demand: dict[str, Amount] | None = None
    flows: str | None = None
    tariff: _Tariff | None = None
    usage: dict[str, _Usage] | None = None
    template: _Template | None = None
    start: Any = None
    duration: Any = None
    end: Any = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        short = {"value": self.value, "demand": self.demand or None}
        full = {"flows": self.flows, "tariff": self.tariff, "usage": self.usage or None}
        used = [form for form in (short, full) if any(part is not None for part in form.values())]
        if len(used) != 1:
            raise ValueError("give either value and [demand], or flows, [tariff] and [usage]")
        for key, part in used[0].items():
            if part is None:
                raise ValueError(f"{key}: is missing; add it")
        return self


def load_tenant(
    path: str | os.PathLike[str],
    *,
    start: Start = None,
    duration: Duration = None,
    end: End = None,
    file_period: bool = True,
) -> Tenant:
    """Read a tenant's file, and the flows file that it names. A period here replaces the file's.

    Without `file_period`, no part of the file's period is used.
    """
    path = Path(path)
    file = read_document(path, _TenantFile)
    # What is wrong with the arguments is not the file's fault.
    read_option("start", parse_start, start)
    read_option("duration", parse_duration, duration)
    read_option("end", parse_end, end)
    if file_period and start is None:
        start = file.start
    if file_period and duration is None and end is None:
        duration, end = file.duration, file.end
    attributes = {key: given for key, given in file.template or () if given not in (None, "")}
    try:
        template = Template(**attributes)
        if file.flows is None or file.tariff is None:
            value = file.value or 0
            demand = file.demand or {}
            return Tenant(
                file.name, value, demand, template, start=start, duration=duration, end=end
            )
        return Tenant.from_flows(
            file.name,
            flows=path.parent / file.flows,
            tariff=file.tariff.formula(),
            usage=_usage(file.usage or {}),
            template=template,
            start=start,
            duration=duration,
            end=end,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def full_form(path: Path) -> tuple[Path, Formula, dict[str, Usage]] | None:
    """The flows' file, the tariff and the usage; None if the file is in the short form."""
    file = read_document(path, _TenantFile)
    if file.flows is None or file.tariff is None:
        return None
    return path.parent / file.flows, file.tariff.formula(), _usage(file.usage or {})


def tenant_name(path: Path) -> str:
    """The name in a tenant's file, without valuing its flows."""
    return read_document(path, _TenantFile).name


def _usage(sections: Mapping[str, _Usage]) -> dict[str, Usage]:
    return {
        name: Usage(**{key: float(units) for key, units in section})
        for name, section in sections.items()
    }
