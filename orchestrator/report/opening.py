"""The sentences that a run's report opens with."""

from typing import Any

from dpos.pages.numbers import in_words

_WHAT_THEY_DID = {
    "admitted": "bought a slice",
    "declined": "declined the price",
    "no_capacity": "found too little capacity left",
    "no_credit": "had too little credit",
    "over_limit": "asked for more than an account may hold",
    "error": "failed",
}


def opening_of(result: dict[str, Any]) -> list[str]:
    """What the tenants did, how good that was, and what it took in bytes or brought in money."""
    return [_outcomes(result), _welfare(result), _bytes(result) or _money(result)]


def ratio_of(result: dict[str, Any]) -> float | None:
    """Optimum / welfare, if it has a meaning. If the search stopped early, the truth is no less."""
    if not result["optimum"] or not result["complete"] or result["welfare"] <= 0:
        return None
    return float(result["optimum"]["value"] / result["welfare"])


def _outcomes(result: dict[str, Any]) -> str:
    parts = [f"{n:,} {_WHAT_THEY_DID[outcome]}" for outcome, n in result["outcomes"].items() if n]
    listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
    count = len(result["tenants"])
    return f"Of {count:,} {'tenant' if count == 1 else 'tenants'}, {listed}."


def _welfare(result: dict[str, Any]) -> str:
    welfare = f"Welfare (the slices' value less their cost) came to {in_words(result['welfare'])}"
    if not result["complete"]:
        return f"{welfare} in the part of the run that finished."
    optimum = result["optimum"]
    if not optimum:
        return f"{welfare}."
    at_least = "at least " if optimum["stopped_early"] else ""
    best = f"against {at_least}{in_words(optimum['value'])} for the optimum in hindsight"
    ratio = ratio_of(result)
    if ratio is None:
        return f"{welfare}, {best}."
    return f"{welfare}, {best}: a ratio of {at_least}{ratio:.3f}, where 1 is the best."


def _bytes(result: dict[str, Any]) -> str | None:
    wire = result.get("wire")
    if not wire or not wire["tcp_payload"]:
        return None
    count = len(result["tenants"])
    return (
        f"On average a tenant exchanged {wire['tcp_payload'] / count:,.0f} bytes of TCP payload "
        f"with the operator (the MVNO), where the paper's count is "
        f"{wire['paper_model'] / count:,.0f}."
    )


def _money(result: dict[str, Any]) -> str:
    revenue = result["revenue"]
    profit = in_words(result["profit"], beside=revenue)
    return f"The operator (the MVNO) took in {in_words(revenue)}, for a profit of {profit}."
