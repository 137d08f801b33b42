"""The prices that a reader shows, which it can know only if it has the market's policy."""

from typing import NamedTuple

from dpos.admission import Inventory
from dpos.amounts import Amounts
from dpos.market import Market
from mvno_server.state.own_policy import PolicyError, PolicyFiles, policy_of


class PricesNow(NamedTuple):
    """One of the two is set."""

    prices: Amounts | None
    why_none: str | None


def prices_now(inventory: Inventory) -> PricesNow:
    """The price of one unit of each resource in the current slot."""
    try:
        return PricesNow(inventory.quote(), None)
    except PolicyError as error:
        return PricesNow(None, str(error))


def why_it_cannot_price(inventory: Inventory, new: Market, policies: PolicyFiles) -> str | None:
    """How the policy of new terms would fail at its first quote, if it would."""
    return prices_now(inventory.under(new, policy_of(new, policies))).why_none
