"""How one market's terms differ from another's, and whether they may take their place."""

from decimal import Decimal
from typing import NamedTuple

from dpos.admission import Inventory
from dpos.amounts import to_text
from dpos.changes import reordered
from dpos.errors import InputError
from dpos.market import Market
from dpos.names import fold
from dpos.plumbing.times import timestamp
from mvno_server.ledger.base import Ledger
from mvno_server.state.market_state import MarketState


class Difference(NamedTuple):
    """One term. None where it is not set."""

    term: str
    old: str | None
    new: str | None


def differences(old: Market, new: Market) -> list[Difference]:
    """Every term that is not the same."""
    before = _terms(old)
    after = _terms(new)
    each = (Difference(term, before.get(term), after.get(term)) for term in before | after)
    return [one for one in each if one.old != one.new]


def objection(inventory: Inventory, new: Market) -> str | None:
    """Why these terms cannot be put in force now, if they cannot."""
    return _new_unit(inventory, new) or misfit(inventory, new)


def misfit(inventory: Inventory, new: Market) -> str | None:
    """Why what is sold does not fit these terms. No release has allowed that, so `audit` asks."""
    old = inventory.market
    if new.slot_seconds != old.slot_seconds:
        return "slot_seconds cannot change, since sales are counted in slots; start a new ledger"
    capacity = reordered(new.capacity, new.names, old.names)
    for slots, sold, *_ in inventory.calendar.spans():
        for name, units, whole in zip(old.names, sold, capacity, strict=True):
            if units > whole:
                so = f"its capacity cannot be {to_text(whole)}" if whole else "it cannot go"
                return f"{_sold(old, name, units, slots)}, so {so}; end slices first"
    return None


def _new_unit(inventory: Inventory, new: Market) -> str | None:
    """Sales are bare numbers, so another unit would change what their holders get."""
    old = inventory.market
    new_units = {fold(resource.name): resource.unit for resource in new.resources}
    for slots, sold, *_ in inventory.calendar.spans():
        for resource, units in zip(old.resources, sold, strict=True):
            unit = new_units.get(fold(resource.name), resource.unit)
            if units and unit.strip() != resource.unit.strip():
                kept = repr(resource.unit) if resource.unit else "unset"
                return (
                    f"{_sold(old, resource.name, units, slots)}, so its unit must stay {kept}; "
                    "give the new figures in the old unit, or end slices first"
                )
    return None


def _sold(market: Market, name: str, units: Decimal, slots: range) -> str:
    when = f" from {timestamp(slots.start * market.slot_ms)}" if market.slot_ms else ""
    return f"{to_text(units)} of {name} is sold{when}"


def check_market(ledger: Ledger, market: Market) -> None:
    """Refuse a ledger that has other terms."""
    found = differences(MarketState.resume(ledger).market, market)
    if found:
        term, old, new = found[0]
        raise InputError(
            f"the ledger {ledger.name} belongs to another market: its {term} is {old}, not {new}; "
            "put this file in force with `dpos-mvno terms`, or use the old file or a new ledger"
        )


def _terms(market: Market) -> dict[str, str]:
    terms: dict[str, object] = {"list of resources": list(market.names)}
    terms |= {key: value for key, value in vars(market).items() if key != "resources"}
    for resource in market.resources:
        terms |= {
            f"{key} of {resource.name}": v for key, v in vars(resource).items() if key != "name"
        }
    return {
        term: to_text(value) if isinstance(value, Decimal) else str(value)
        for term, value in terms.items()
        if value not in (None, "")
    }
