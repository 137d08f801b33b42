"""result.json, as data and as a summary for people."""

from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from dpos import __version__
from dpos.admission import terms_of
from dpos.amounts import EXACT, total
from dpos.changes import Claim
from dpos.market import Market
from dpos.plumbing.command import counted, figure
from dpos.plumbing.times import timestamp
from dpos.pricing.dpos import Dpos
from orchestrator.baselines.optimum import solve
from orchestrator.baselines.packing import offline
from orchestrator.progress import tell
from orchestrator.scenarios.scenario import Arrival, Order, Scenario
from orchestrator.simulation.simulate import Served

FORMAT = 1
_HOSTS_SHOWN = 10
OUTCOMES = ("admitted", "declined", "no_capacity", "error")
ACCOUNT_OUTCOMES = ("no_credit", "over_limit")


def provenance(order: Order, seed: int) -> dict[str, Any]:
    """What it takes, beside the files, to get a result again."""
    return {"format": FORMAT, "version": __version__, "seed": seed, "order": order}


def totals(
    scenario: Scenario, admitted: Sequence[Arrival], revenue: Decimal | None
) -> dict[str, Any]:
    """What an allocation comes to, exactly. With no revenue given, it is billed at cost."""
    value = total(tenant.value for tenant in admitted)
    return _totals(scenario, value, list(map(scenario.claim, admitted)), revenue)


def totals_of(scenario: Scenario, served: Sequence[Served]) -> dict[str, Any]:
    """What the turns of a market come to. A released booking counts for the slots that it used."""
    values = []
    claims = []
    for turn in served:
        if not turn.admitted:
            continue
        value = turn.tenant.value
        claim = scenario.claim(turn.tenant)
        if turn.held is not None:
            value = value * len(turn.held) / len(claim.slots)
            claim = Claim(claim.demand, turn.held)
        values.append(value)
        claims.append(claim)
    return _totals(scenario, total(values), claims, total(turn.payment for turn in served))


def _totals(
    scenario: Scenario, value: Decimal, claims: Sequence[Claim], revenue: Decimal | None
) -> dict[str, Any]:
    market = scenario.market
    span = max(scenario.slots(one).stop for one in scenario.tenants)
    utilization = {}
    for place, resource in enumerate(market.resources):
        sold = total(EXACT.multiply(demand[place], len(slots)) for demand, slots in claims)
        utilization[resource.name] = float(sold / (resource.capacity * span))
    cost = scenario.total_cost(claims)
    revenue = cost if revenue is None else revenue
    return {
        "welfare": EXACT.subtract(value, cost),
        "revenue": revenue,
        "profit": EXACT.subtract(revenue, cost),
        "utilization": utilization,
    }


def result_of(scenario: Scenario, served: Sequence[Served]) -> dict[str, Any]:
    """The part of a result that a live run and a simulation share, without the optimum."""
    tenants = [_tenant_data(turn, scenario) for turn in served]
    counts = Counter(tenant["outcome"] for tenant in tenants)
    # A running MVNO may have rules that the scenario's market lacks.
    has_rules = scenario.market.has_account_rules or any(map(counts.get, ACCOUNT_OUTCOMES))
    outcomes = OUTCOMES + ACCOUNT_OUTCOMES if has_rules else OUTCOMES
    return {
        "pricing": scenario.market.pricing,
        **totals_of(scenario, served),
        "complete": True,
        "optimum": None,
        "alpha": float(Dpos(terms_of(scenario.market)).alpha[0]),
        "outcomes": {outcome: counts[outcome] for outcome in outcomes},
        **({"opens_at": timestamp(scenario.opens_at)} if scenario.opens_at else {}),
        "tenants": tenants,
    }


def optimum_of(
    scenario: Scenario, seconds: float, known: Iterable[Sequence[bool]]
) -> tuple[list[Arrival], dict[str, Any]]:
    """The best allocation found in the time, from the `known` ones on, and what is proven of it."""
    tell(f"Solving the offline optimum, for at most {seconds:g} s.")
    gains, uses = offline(scenario)
    best = solve(gains, uses, known=map(np.array, known), seconds=seconds)
    chosen = [tenant for tenant, on in zip(scenario.tenants, best.chosen, strict=True) if on]
    value = scenario.welfare(chosen)
    return chosen, {
        "value": value,
        "bound": max(best.bound, float(value)),
        "lp_bound": max(best.lp_bound, float(value)),
        "stopped_early": best.stopped_early,
        **rules_obeyed(scenario.market, credit=False),
    }


def rules_obeyed(market: Market, *, credit: bool) -> dict[str, bool]:
    """Which of a market's rules a method obeys. All obey limits, but only posted prices, credit."""
    obeyed = {}
    if market.limits_holdings or market.longest_seconds is not None:
        obeyed["obeys_limits"] = True
    if market.prepaid:
        obeyed["obeys_credit"] = credit
    return obeyed


def rules_note(name: str, figures: dict[str, Any]) -> str | None:
    """`rules_obeyed` as a sentence, if the market has such rules."""
    parts = []
    if figures.get("obeys_limits"):
        parts.append("obeys the limits on accounts")
    if "obeys_credit" in figures:
        parts.append("obeys credit" if figures["obeys_credit"] else "ignores credit")
    return f"{name} {', and '.join(parts)}." if parts else None


def summary(result: dict[str, Any]) -> str:
    """A result in a few lines."""
    counts = (f"{n} {outcome.replace('_', ' ')}" for outcome, n in result["outcomes"].items() if n)
    shares = (f"{name} {share:.1%}" for name, share in result["utilization"].items())
    welfare = figure(result["welfare"])
    if not result["complete"]:
        welfare += " (incomplete)"
    optimum = result["optimum"]
    if optimum:
        welfare += f"; offline optimum {figure(optimum['value'])}"
        if optimum["stopped_early"]:
            welfare += f" (stopped early; at most {figure(optimum['bound'])})"
        if result["welfare"] > 0 and result["complete"]:
            label = "ratio at least" if optimum["stopped_early"] else "ratio"
            welfare += f"; {label} {optimum['value'] / result['welfare']:.3f}"
    profit = figure(result["profit"], beside=result["revenue"])
    lines = {
        "tenants": f"{len(result['tenants'])}: {', '.join(counts)}",
        "pricing": result["pricing"] or "set by the MVNO",
        "welfare": welfare,
        "share sold": ", ".join(shares),
        "revenue": f"{figure(result['revenue'])}; profit {profit}",
    }
    wire = result.get("wire")
    if wire:
        lines["bytes"] = (
            f"{wire['tcp_payload']:,} of TCP payload "
            f"({wire['tcp_payload'] / len(result['tenants']):,.0f} a tenant), "
            f"{wire['protobuf']:,} of protobuf; {wire['paper_model']:,} by the paper's count"
        )
    text = [f"{label:<12}{line}" for label, line in lines.items()]
    hosts = result.get("hosts", [])
    text += [f"{'worker':<12}{_host_line(host)}" for host in hosts[:_HOSTS_SHOWN]]
    if len(hosts) > _HOSTS_SHOWN:
        text.append(f"{'worker':<12}and {len(hosts) - _HOSTS_SHOWN} more")
    failed = [tenant for tenant in result["tenants"] if "error" in tenant]
    text += [f"{'error':<12}{tenant['name']}: {tenant['error']}" for tenant in failed[:5]]
    notes = [*result.get("notes", ()), rules_note("The optimum", optimum or {})]
    text += [f"{'note':<12}{note}" for note in notes if note]
    return "\n".join(text)


def _host_line(host: dict[str, Any]) -> str:
    wire = host["wire"]
    line = f"{host['name']}: {counted(host['tenants'], 'tenant')}, {wire['tcp_payload']:,} B"
    if wire["packets"]:
        line += f" in {wire['packets']:,} packets"
    if host["seconds"] is not None:
        line += f"; median {1000 * host['seconds']:,.1f} ms to an outcome"
    return line


def _tenant_data(turn: Served, scenario: Scenario) -> dict[str, Any]:
    data = {
        "name": turn.tenant.name,
        "outcome": turn.outcome.value if turn.outcome else "error",
        "payment": turn.payment,
        "value": turn.tenant.value,
        "bill": turn.bill,
        "prices": dict(zip(scenario.market.names, turn.prices, strict=False)),
        **_times_of(turn.tenant),
        **_dates_of(turn.tenant, scenario.opens_at),
    }
    if turn.tenant.line:
        data["line"] = turn.tenant.line
    if not turn.outcome:
        data["error"] = turn.error
    if turn.reason:
        data["reason"] = turn.reason
    if turn.held is not None:
        data["refund"] = turn.refund
    return data


def _dates_of(tenant: Arrival, opens_at: int | None) -> dict[str, str | None]:
    if tenant.period is None or opens_at is None:
        return {}
    start, end = tenant.period
    return {
        "arrives_at": timestamp(opens_at + tenant.arrives),
        "starts_at": timestamp(opens_at + start),
        "expires_at": timestamp(opens_at + end),
    }


def _times_of(tenant: Arrival) -> dict[str, float]:
    if tenant.period is None:
        return {}
    start, end = tenant.period
    return {
        "arrival": tenant.arrives / 1000,
        "start": start / 1000,
        "duration": (end - start) / 1000,
    }
