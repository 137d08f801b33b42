"""The accounts that the page lists: those that are nearest to being refused."""

import heapq
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import ZERO, Amounts, total
from dpos.market import Resource
from mvno_server.state.market_state import MarketState


class AccountRow(NamedTuple):
    account: str
    balance: Decimal
    held: Amounts
    """In this slot, of each resource that has a limit."""


class AccountsShown(NamedTuple):
    number: int
    total: Decimal
    """Of all the balances, listed or not."""
    limited: list[Resource]
    rows: list[AccountRow]


def accounts_shown(state: MarketState, most: int) -> AccountsShown:
    """There are none unless the market is prepaid, or has a `per_account`."""
    market = state.market
    slot = state.inventory.slot
    limits = {
        place: resource.per_account
        for place, resource in enumerate(market.resources)
        if resource.per_account is not None
    }
    holdings = state.holdings.data(slot) if state.holdings else {}
    balances = state.balances if market.prepaid else {}

    def row_of(account: str) -> AccountRow:
        now = [demand for slots, demand in holdings.get(account, {}).items() if slot in slots]
        held = tuple(total(demand[place] for demand in now) for place in limits)
        return AccountRow(account, state.balance(account) if market.prepaid else ZERO, held)

    def order(row: AccountRow) -> tuple[Decimal, Decimal, str]:
        pairs = zip(row.held, limits.values(), strict=True)
        fullest = max((held / limit for held, limit in pairs if limit), default=ZERO)
        return row.balance, -fullest, row.account

    accounts = balances.keys() | holdings.keys()
    return AccountsShown(
        number=len(accounts),
        total=total(balances.values()),
        limited=[market.resources[place] for place in limits],
        rows=heapq.nsmallest(most, map(row_of, accounts), key=order),
    )
