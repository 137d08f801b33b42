"""Write the paper's workload as files: a market, tenants in the full form, and their table."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from pathlib import Path

import numpy as np
import tomli_w

from dpos.errors import InputError
from dpos.files.output import write_csv, write_file
from dpos.market import Market, Resource
from dpos.pricing import policy_named
from orchestrator.scenario import Arrival, Scenario
from orchestrator.workload import Workload, draw, hindsight
from tenant_client import Flow, Identity, Tenant, Usage

_MARK = "# Made by `dpos-market generate`, which may write it again.\n"
_FIRST_RESOURCES = ("cpu", "storage", "bandwidth")
_LATENCY_MS = (200, 100, 50, 20, 10, 5, 2)
_TEMPLATES = (
    {"slice_type": "embb", "downlink_mbps": 1000, "latency_ms": 20, "isolation": "logical"},
    {"slice_type": "urllc", "downlink_mbps": 100, "latency_ms": 2, "isolation": "physical"},
    {"slice_type": "miot", "uplink_mbps": 10, "latency_ms": 200, "isolation": "none"},
)


def generate(out: Path, workload: Workload, seed: int, pricing: str | None = None) -> Scenario:
    """Write market.toml, tenants.csv and tenants/NAME/, with drawn numbers kept to six digits."""
    pricing = pricing or Market.pricing
    policy_named(pricing)
    _clear(out)
    drawn = draw(workload, seed)
    count = workload.resources
    names = [*_FIRST_RESOURCES, *(f"r{c}" for c in range(4, count + 1))][:count]
    width = max(3, len(str(workload.tenants)))
    tenants = [
        _write_tenant(
            out / "tenants" / f"tenant-{n + 1:0{width}}",
            drawn.subscribers[n].tolist(),
            _six(drawn.pay_levels[n]),
            dict(zip(names, map(_six, drawn.demands[n]), strict=True)),
            {**_TEMPLATES[n % len(_TEMPLATES)], "coverage": [f"area-{n % 9 + 1}"]},
        )
        for n in range(workload.tenants)
    ]
    floors, ceilings = hindsight(
        np.array([tenant.value for tenant in tenants], dtype=float),
        np.array([tenant.demand for tenant in tenants], dtype=float),
    )
    resources = tuple(
        Resource(name, Decimal(1), _six(cost), _six(floor, ROUND_FLOOR), _six(top, ROUND_CEILING))
        for name, cost, floor, top in zip(names, drawn.cost, floors, ceilings, strict=True)
    )
    market = Market(resources, pricing, workload.tenants)
    _write_market(out / "market.toml", market)
    rows = ([tenant.name, tenant.value, *tenant.demand] for tenant in tenants)
    write_csv(out / "tenants.csv", ["name", "value", *names], rows)
    return Scenario(market, tuple(tenants))


def _six(number: float, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return Context(prec=6, rounding=rounding).create_decimal_from_float(float(number))


def _clear(out: Path) -> None:
    """Remove the tenants of an earlier call, and refuse to write over anyone else's files."""
    market = out / "market.toml"
    if not (market.is_file() and market.read_bytes().startswith(_MARK.encode())):
        for name in ("market.toml", "tenants.csv", "tenants"):
            if (out / name).exists():
                raise InputError(f"{out / name} exists and was not generated; use another folder")
    for name in ("tenant.toml", "flows.csv"):
        for stale in out.glob(f"tenants/tenant-[0-9]*/{name}"):
            stale.unlink()
    out.mkdir(parents=True, exist_ok=True)
    write_file(market, _MARK)


def _write_tenant(
    folder: Path,
    subscribers: list[int],
    pay_level: Decimal,
    demand: dict[str, Decimal],
    template: dict[str, object],
) -> Arrival:
    """Every flow has rate 1, so the identity tariff gives v = Σ pay level × QoS level."""
    flows = [
        Flow(1, _LATENCY_MS[qos], qos, count) for qos, count in enumerate(subscribers) if count
    ]
    per_flow = {name: float(units) / sum(subscribers) for name, units in demand.items()}
    file = {
        "format": 1,
        "name": folder.name,
        "flows": "flows.csv",
        "tariff": {"kind": "identity", "price": float(pay_level)},
        "usage": {name: {"per_flow": units} for name, units in per_flow.items()},
        "template": template,
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_file(folder / "tenant.toml", tomli_w.dumps(file))
    write_csv(folder / "flows.csv", ["rate", "latency", "qos", "count"], flows)
    usage = {name: Usage(per_flow=units) for name, units in per_flow.items()}
    tenant = Tenant.from_flows(folder.name, flows, Identity(float(pay_level)), usage)
    return Arrival(tenant.name, tenant.value, tuple(tenant.demand.values()), folder / "tenant.toml")


def _write_market(path: Path, market: Market) -> None:
    settings = {"pricing": market.pricing, "expected_tenants": market.expected_tenants}
    parts = [_MARK + tomli_w.dumps({"format": 1, "market": settings})]
    for resource in market.resources:
        figures = {k: float(v) for k, v in vars(resource).items() if isinstance(v, Decimal)}
        parts.append("[[resources]]\n" + tomli_w.dumps({"name": resource.name, **figures}))
    write_file(path, "\n".join(parts))
