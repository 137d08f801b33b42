"""Workloads as scenarios and as files: the paper's, and the timed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from pathlib import Path

import numpy as np
import tomli_w

from dpos.amounts import to_text
from dpos.errors import InputError
from dpos.files.market_file import TIME_COLUMNS, market_to_data
from dpos.files.output import write_csv, write_file
from dpos.market import Market, Resource, Tier
from dpos.periods import Period
from dpos.pricing import policy_named, why_unfit
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.scenarios.settings import CostTiers
from orchestrator.scenarios.timed_workload import (
    LONGEST_BOOKING,
    SLOTS_A_DAY,
    Slots,
    TimedWorkload,
    draw_stream,
)
from orchestrator.scenarios.workload import Workload, draw, hindsight
from tenant_client import Flow, Identity, Tenant, Usage

_MARK = "# Made by `dpos-market generate`, which may write it again.\n"
_SLOT_SECONDS = 86_400 // SLOTS_A_DAY
_FIRST_RESOURCES = ("cpu", "storage", "bandwidth")
_LATENCY_MS = (200, 100, 50, 20, 10, 5, 2)
_TEMPLATES = (
    {"slice_type": "embb", "downlink_mbps": 1000, "latency_ms": 20, "isolation": "logical"},
    {"slice_type": "urllc", "downlink_mbps": 100, "latency_ms": 2, "isolation": "physical"},
    {"slice_type": "miot", "uplink_mbps": 10, "latency_ms": 200, "isolation": "none"},
)


def generate(
    out: Path, workload: Workload, seed: int, pricing: str | None = None, flows: int = 0
) -> Scenario:
    """Write market.toml, tenants.csv and tenants/NAME/, with drawn numbers kept to six digits.

    A tenant has a flow for each of its QoS levels, or else so many distinct `flows`.
    """
    pricing = pricing or untimed_policy(workload.cost_tiers)
    reason = why_unfit(policy_named(pricing), Market((), expected_tenants=workload.tenants))
    if reason:
        raise InputError(reason)
    _clear(out)
    drawn = draw(workload, seed)
    names = resource_names(workload.resources)
    width = max(3, len(str(workload.tenants)))
    tenants = [
        _write_tenant(
            out / "tenants" / f"tenant-{n + 1:0{width}}",
            _flows(drawn.subscribers[n].tolist(), flows, np.random.default_rng([seed, n, 3])),
            six_digits(drawn.pay_levels[n]),
            dict(zip(names, map(six_digits, drawn.demands[n]), strict=True)),
            {**_TEMPLATES[n % len(_TEMPLATES)], "coverage": [f"area-{n % 9 + 1}"]},
        )
        for n in range(workload.tenants)
    ]
    floors, ceilings = hindsight(
        np.array([tenant.value for tenant in tenants], dtype=float),
        np.array([tenant.demand for tenant in tenants], dtype=float),
        workload.floor,
    )
    resources = tuple(
        Resource(
            name,
            Decimal(1),
            six_digits(cost),
            six_digits(floor, ROUND_FLOOR),
            six_digits(top, ROUND_CEILING),
        )
        for name, cost, floor, top in zip(names, drawn.cost, floors, ceilings, strict=True)
    )
    resources = tuple(_with_tiers(resource, workload.cost_tiers) for resource in resources)
    market = Market(resources, pricing, workload.expected_tenants)
    _write_market(out / "market.toml", market)
    scenario = Scenario(market, tuple(tenants))
    _write_table(out / "tenants.csv", scenario)
    return scenario


def timed_scenario(workload: TimedWorkload, seed: int, trial: int = 0) -> Scenario:
    """A stream as a market with no cost, with drawn numbers kept to six digits."""
    stream = draw_stream(workload, seed, trial)
    slot = 1000 * _SLOT_SECONDS
    bookings = zip(*(column.tolist() for column in stream), strict=True)
    tenants = tuple(
        Arrival(
            name=f"tenant-{n:05}",
            value=six_digits(value),
            demand=tuple(map(six_digits, demand)),
            arrives=arrival * slot,
            period=Period(start * slot, (start + length) * slot),
        )
        for n, (arrival, start, length, demand, value) in enumerate(bookings, 1)
    )
    capacity = dict.fromkeys(resource_names(workload.resources), Decimal(1))
    resources = hindsight_resources(tenants, stream.lengths, capacity, workload.cost_tiers)
    horizon = (LONGEST_BOOKING + workload.ahead) * _SLOT_SECONDS
    market = Market(resources, "paced", slot_seconds=_SLOT_SECONDS, horizon_seconds=horizon)
    return with_floors_off(Scenario(market, tenants), workload.floor_error)


def hindsight_resources(
    tenants: Sequence[Arrival], lengths: Slots, capacity: Mapping[str, Decimal], tiers: CostTiers
) -> tuple[Resource, ...]:
    """Resources with no cost below their tiers, and floors and ceilings from the tenants."""
    units = np.array(list(capacity.values()), dtype=float)
    floors, ceilings = hindsight(
        np.array([tenant.value for tenant in tenants], dtype=float) / lengths,
        np.array([tenant.demand for tenant in tenants], dtype=float) / units,
    )
    resources = (
        Resource(
            name,
            capacity[name],
            Decimal(0),
            six_digits(floor, ROUND_FLOOR),
            six_digits(top, ROUND_CEILING),
        )
        for name, floor, top in zip(capacity, floors / units, ceilings / units, strict=True)
    )
    return tuple(_with_tiers(resource, tiers) for resource in resources)


def untimed_policy(tiers: CostTiers) -> str:
    """The paper's policy, unless there are tiers, for which it gives no prices."""
    return "guarded" if tiers else Market.pricing


def _with_tiers(resource: Resource, tiers: CostTiers) -> Resource:
    margin = resource.floor - resource.cost
    exact = tuple(
        Tier(
            resource.capacity * Decimal(str(share)), resource.cost + margin * Decimal(str(margins))
        )
        for share, margins in tiers
    )
    return replace(resource, cost_tiers=exact)


def with_floors_off(scenario: Scenario, factor: float) -> Scenario:
    """As if the MVNO had misjudged every floor's margin over cost by a factor."""
    resources = []
    for one in scenario.market.resources:
        floor = one.cost + (one.floor - one.cost) * Decimal(str(factor))
        resources.append(replace(one, floor=floor, ceiling=max(one.ceiling, floor)))
    return replace(scenario, market=replace(scenario.market, resources=tuple(resources)))


def write_scenario(out: Path, scenario: Scenario, note: str = "") -> None:
    """Write market.toml, with the note as a comment, and tenants.csv."""
    _clear(out)
    _write_market(out / "market.toml", scenario.market, note)
    _write_table(out / "tenants.csv", scenario)


def is_generated(folder: Path) -> bool:
    """Whether `generate` wrote the market in a folder."""
    market = folder / "market.toml"
    return market.is_file() and market.read_bytes().startswith(_MARK.encode())


def resource_names(count: int) -> list[str]:
    """Names for resources that have none."""
    return [*_FIRST_RESOURCES, *(f"r{c}" for c in range(4, count + 1))][:count]


def six_digits(number: float, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return Context(prec=6, rounding=rounding).create_decimal_from_float(float(number))


def _clear(out: Path) -> None:
    """Remove the tenants of an earlier call, and refuse to write over anyone else's files."""
    if not is_generated(out):
        for name in ("market.toml", "tenants.csv", "tenants"):
            if (out / name).exists():
                raise InputError(f"{out / name} exists and was not generated; use another folder")
    for name in ("tenant.toml", "flows.csv"):
        for stale in out.glob(f"tenants/tenant-[0-9]*/{name}"):
            stale.unlink()
    out.mkdir(parents=True, exist_ok=True)
    write_file(out / "market.toml", _MARK)


def _flows(subscribers: list[int], count: int, rng: np.random.Generator) -> list[Flow]:
    """With rates of 1 on average, the identity tariff gives v = Σ pay level × QoS level."""
    if not count:
        return [Flow(1, _LATENCY_MS[qos], qos, n) for qos, n in enumerate(subscribers) if n]
    # Rates in steps of 1 kbit/s, and latencies in steps of 1 ms. No two flows share both.
    rates, latencies = np.divmod(rng.choice(1999 * 200, count, replace=False), 200)
    levels = rng.choice(len(subscribers), count, p=np.divide(subscribers, sum(subscribers)))
    levels[0] = max(levels[0], 1)
    counts = 1 + rng.poisson(sum(subscribers) / count, count)
    columns = (rates + 1) / 1000, latencies + 1, levels, counts
    return list(map(Flow._make, zip(*(column.tolist() for column in columns), strict=True)))


def _write_tenant(
    folder: Path,
    flows: list[Flow],
    pay_level: Decimal,
    demand: dict[str, Decimal],
    template: dict[str, object],
) -> Arrival:
    subscribers = sum(flow.subscribers for flow in flows)
    per_flow = {name: float(units) / subscribers for name, units in demand.items()}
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


def _write_table(path: Path, scenario: Scenario) -> None:
    rows = []
    for tenant in scenario.tenants:
        times = []
        if tenant.period:
            start, end = tenant.period
            times = [Decimal(ms) / 1000 for ms in (tenant.arrives, end - start, start)]
        rows.append([tenant.name, tenant.value, *times, *tenant.demand])
    time_columns = TIME_COLUMNS if scenario.market.slot_ms else ()
    write_csv(path, ["name", "value", *time_columns, *scenario.market.names], rows)


def _write_market(path: Path, market: Market, note: str = "") -> None:
    settings = market_to_data(market)["market"]
    comment = "".join(f"# {line}\n" for line in note.splitlines())
    parts = [_MARK + comment + tomli_w.dumps({"format": 1, "market": settings})]
    for resource in market.resources:
        table: dict[str, object] = {"name": resource.name}
        if resource.unit:
            table["unit"] = resource.unit
        table |= {k: float(v) for k, v in vars(resource).items() if isinstance(v, Decimal)}
        text = "[[resources]]\n" + tomli_w.dumps(table)
        if resource.cost_tiers:
            tiers = (
                f"{{ above = {to_text(tier.above)}, cost = {to_text(tier.cost)} }}"
                for tier in resource.cost_tiers
            )
            text += f"cost_tiers = [{', '.join(tiers)}]\n"
        parts.append(text)
    write_file(path, "\n".join(parts))
