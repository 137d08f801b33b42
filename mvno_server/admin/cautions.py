"""What an operator should know of new terms that are allowed, but may surprise someone."""

from dpos.admission import keeps_learning
from dpos.amounts import to_text
from dpos.market import Market
from dpos.names import fold, plain_unit
from dpos.plumbing.times import for_people
from mvno_server.state.market_state import MarketState


def cautions(state: MarketState, new: Market) -> list[str]:
    """One sentence or two for each."""
    return [
        *_new_units(state.market, new),
        *_beyond_horizon(state, new),
        *_old_policy(state.market, new),
        *_rescaled_memory(state, new),
    ]


def _rescaled_memory(state: MarketState, new: Market) -> list[str]:
    """A built-in policy learns ratios, but we cannot tell which of a user's numbers are prices."""
    old = state.market
    if not (new.own_policy and state.inventory.policy.memory and keeps_learning(old, new)):
        return []
    return [
        f"{new.own_policy.name} keeps its memory as it is, and its prices are for all of "
        f"{after.name}: any price that it has stored will be spread over "
        f"{to_text(after.capacity)} units, not {to_text(before.capacity)}. "
        "A stored multiple of terms.floor is not affected"
        for before, after in zip(old.resources, new.resources, strict=True)
        if before.capacity != after.capacity
    ]


def _old_policy(old: Market, new: Market) -> list[str]:
    before, after = old.own_policy, new.own_policy
    if before is None or (after and after.digest == before.digest):
        return []
    return [
        f"keep the file of {before.name} that has the digest {before.digest[:12]}: "
        "`audit` needs it for the turns that it priced"
    ]


def _new_units(old: Market, new: Market) -> list[str]:
    old_units = {fold(resource.name): resource.unit.strip() for resource in old.resources}
    found = []
    for resource in new.resources:
        before = old_units.get(fold(resource.name))
        after = resource.unit.strip()
        if before and after and plain_unit(before) != plain_unit(after):
            found.append(
                f"tenants' files give {resource.name} as a bare number, which will be read in "
                f"{after}, not {before}; tell the tenants, and check the provisioner's file"
            )
    return found


def _beyond_horizon(state: MarketState, new: Market) -> list[str]:
    if new.horizon_ms >= state.market.horizon_ms:
        return []
    horizon = state.time + new.horizon_ms
    booked_until = state.inventory.calendar.booked_until() * new.slot_ms
    last_slot_starts = booked_until - new.slot_ms
    if last_slot_starts < horizon:
        return []
    return [
        f"slots are booked until {for_people(booked_until)}, beyond the new horizon at "
        f"{for_people(horizon)}; those bookings stand, but cannot be made to end later"
    ]
