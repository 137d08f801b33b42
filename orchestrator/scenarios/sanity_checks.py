"""What is allowed in a scenario but is probably a mistake, wherever the scenario came from."""

from collections.abc import Sequence

from dpos.amounts import to_text
from dpos.errors import excerpt
from dpos.market import Market
from dpos.names import fold
from orchestrator.scenarios.scenario import Arrival

_FAR_BELOW = 10
SPREADSHEET_DAYS = range(36_526, 73_051)
"""The years 2000 to 2099, as spreadsheets count days."""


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


def no_credit(market: Market) -> str | None:
    """A warning that no account of a scenario can pay, since nobody credits it."""
    if not market.prepaid or market.opening_balance:
        return None
    return (
        "the market is prepaid and accounts start with nothing, so no tenant can pay unless a "
        "running MVNO has credited it; set opening_balance in [market]"
    )


def doubtful_names(market: Market, tenants: Sequence[Arrival]) -> str | None:
    """A warning of names that differ only in case, where a name stands for an account."""
    if not market.slot_ms and not market.has_account_rules:
        return None
    spellings: dict[str, str] = {}
    for tenant in tenants:
        first = spellings.setdefault(fold(tenant.name), tenant.name)
        if first != tenant.name:
            return (
                f"{excerpt(first)} and {excerpt(tenant.name)} are two accounts; "
                "spell them alike if they are one"
            )
    return None


def doubtful_times(market: Market, tenants: Sequence[Arrival]) -> str | None:
    """A warning of times that seem to be in hours, minutes or days, and not in seconds."""
    periods = [one.period for one in tenants if one.period]
    if not periods:
        return None
    remedy = (
        f"and a slot is {market.slot_seconds:,} s; "
        "times are read as seconds, so convert any other unit"
    )
    starts = [period.start for period in periods]
    spread = max(starts) - min(starts)
    if min(starts) // 1000 in SPREADSHEET_DAYS and 0 < spread * _FAR_BELOW <= market.slot_ms:
        return (
            f"the starts look like a spreadsheet's numbers for dates, as {min(starts) / 1000:g}, "
            "and were read as seconds; format those cells as dates"
        )
    longest = max(period.end - period.start for period in periods)
    if longest * _FAR_BELOW <= market.slot_ms:
        return f"every duration is far below a slot: the longest is {longest / 1000:g} s, {remedy}"
    if 0 < max(starts) * _FAR_BELOW <= market.slot_ms:
        latest = max(starts) / 1000
        return f"every start is far below a slot: the latest is at {latest:g} s, {remedy}"
    return None
