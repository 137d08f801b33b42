"""What is allowed in a scenario but is probably a mistake, wherever the scenario came from."""

from collections.abc import Sequence

from dpos.amounts import to_text
from dpos.errors import excerpt
from dpos.market import Market
from orchestrator.scenarios.scenario import Arrival

_FAR_BELOW = 10


def never_fitting(market: Market, tenants: Sequence[Arrival]) -> tuple[int, str] | None:
    """The place of the first tenant that wants more than there is, and a warning about it."""
    excesses = [
        (place, resource, units)
        for place, tenant in enumerate(tenants)
        for resource, units in zip(market.resources, tenant.demand, strict=True)
        if units > resource.capacity
    ]
    if not excesses:
        return None
    first, resource, units = excesses[0]
    others = len({place for place, _, _ in excesses}) - 1
    nor_others = f" (nor can {others:,} more)" if others else ""
    return first, (
        f"{excerpt(tenants[first].name)} can never fit{nor_others}: it asks for {to_text(units)} "
        f"of {resource.name}, and the capacity is {to_text(resource.capacity)}; "
        "the optimum and the LP bound leave out such tenants"
    )


def short_durations(market: Market, tenants: Sequence[Arrival]) -> str | None:
    """A warning, if the durations seem to be in hours or minutes."""
    durations = [one.period.end - one.period.start for one in tenants if one.period]
    if not durations or max(durations) * _FAR_BELOW > market.slot_ms:
        return None
    return (
        f"every duration is far below a slot: the longest is {max(durations) / 1000:g} s, and a "
        f"slot is {market.slot_seconds:,} s; times are read as seconds, so convert any other unit"
    )
