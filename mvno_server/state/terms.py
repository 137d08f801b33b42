"""How one market's terms differ from another's, and whether they may take their place."""

from decimal import Decimal
from typing import NamedTuple

from dpos.admission import Inventory
from dpos.amounts import to_text
from dpos.changes import reordered
from dpos.errors import InputError
from dpos.files.market_file import market_to_data
from dpos.market import Market
from dpos.names import fold, plain_unit
from dpos.plumbing.times import for_people
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import NewTerms, Opening
from mvno_server.state.market_state import MarketState

UNPROVEN_NAMES = (
    "in a prepaid market, whoever claims a name can spend its balance: serve it with mutual TLS "
    "(--tls DIR, without --anonymous), or with --insecure to trust the names that tenants give"
)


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
            if units and not _same_unit(unit, resource.unit):
                kept = repr(resource.unit) if resource.unit else "unset"
                return (
                    f"{_sold(old, resource.name, units, slots)}, so its unit must stay {kept}; "
                    "give the new figures in the old unit, or end slices first"
                )
    return None


def _same_unit(one: str, other: str) -> bool:
    """Mbps is Mbit/s, as in a table. A change of case alone, as from Mb to MB, may be meant."""
    if fold(one) == fold(other):
        return one.strip() == other.strip()
    return plain_unit(one) == plain_unit(other)


def _sold(market: Market, name: str, units: Decimal, slots: range) -> str:
    when = f" from {for_people(slots.start * market.slot_ms)}" if market.slot_ms else ""
    return f"{to_text(units)} of {name} is sold{when}"


def check_market(ledger: Ledger, market: Market) -> None:
    """Refuse a ledger that has other terms."""
    state = MarketState.resume(ledger)
    found = differences(state.market, market)
    if not found:
        return
    if state.market.own_policy != market.own_policy:
        raise InputError(
            f"the ledger {ledger.name} is priced by {_policy(state.market)}, "
            f"not by {_policy(market)}; {_how_to_serve(state.market)}, "
            "or put this policy in force with `dpos-mvno terms`"
        )
    term, in_force, in_file = found[0]
    difference = f"its {term} is {in_force or 'not set'}, not {in_file or 'unset'}"
    if _was_in_force(state, market):
        raise InputError(
            f"this market file is out of date: new terms have come into force in the ledger "
            f"{ledger.name}, and {difference}; serve with the file of those terms"
        )
    raise InputError(
        f"the ledger {ledger.name} has other terms than this market file: {difference}; "
        "serve with the file of its terms, put this one in force with `dpos-mvno terms`, "
        "or start a new ledger"
    )


def _policy(market: Market) -> str:
    if market.own_policy is None:
        return f"the built-in policy {market.pricing}"
    return f"{market.pricing} from a file with the digest {market.own_policy.digest[:12]}"


def _how_to_serve(market: Market) -> str:
    if market.own_policy is None:
        return "serve without --policy"
    return f"name that file with --policy FILE.py:{market.pricing}"


def _was_in_force(state: MarketState, market: Market) -> bool:
    for version in state.terms_versions:
        (row,) = state.ledger.newest([Opening.kind, NewTerms.kind], version.seq, 1)
        entry = decode(row)
        if isinstance(entry, Opening | NewTerms) and not differences(entry.market, market):
            return True
    return False


def _terms(market: Market) -> dict[str, str]:
    """Each term that is set, as text. What is off is left out, as it is in a market's file."""
    data = market_to_data(market)
    terms: dict[str, object] = {
        "list of resources": ", ".join(market.names),
        "pricing": market.pricing,
    }
    if market.own_policy:
        terms["digest of the policy's file"] = market.own_policy.digest
    terms |= data["market"]
    for resource in data["resources"]:
        name = resource.pop("name")
        if "cost_tiers" in resource:
            tiers = [f"{tier['cost']} above {tier['above']}" for tier in resource["cost_tiers"]]
            resource["cost_tiers"] = ", ".join(tiers)
        terms |= {f"{key} of {name}": value for key, value in resource.items()}
    return {term: "true" if value is True else str(value) for term, value in terms.items()}
