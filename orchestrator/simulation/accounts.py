"""The accounts of a simulated market. Their rules are those of dpos/accounts.py."""

from collections import defaultdict
from decimal import Decimal

from dpos.accounts import Denial, account_of, too_dear, too_long, too_much
from dpos.amounts import EXACT
from dpos.changes import Claim
from dpos.market import Market
from dpos.periods import slot_at
from orchestrator.scenarios.scenario import Arrival


class Accounts:
    """Each account's balance, and the slices that it holds."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._has_rules = market.has_account_rules
        self._balances: dict[str, Decimal] = defaultdict(lambda: market.opening_balance)
        self._claims: dict[str, list[Claim]] = defaultdict(list)

    def denial(self, tenant: Arrival, claim: Claim, due: Decimal) -> Denial | None:
        """Why the tenant's account may not buy this, if it may not."""
        if not self._has_rules:
            return None
        account = account_of(tenant.name)
        return (
            too_long(self._market, tenant.period)
            or too_much(self._market, claim, self._claims[account])
            or too_dear(self._market, self._balances[account], due)
        )

    def buy(self, tenant: Arrival, claim: Claim, due: Decimal) -> None:
        if not self._has_rules:
            return
        account = account_of(tenant.name)
        self._balances[account] = EXACT.subtract(self._balances[account], due)
        now = slot_at(self._market, tenant.arrives)
        not_over = [held for held in self._claims[account] if held.slots.stop > now]
        self._claims[account] = [*not_over, claim]

    def release(self, tenant: Arrival, claim: Claim, refund: Decimal) -> None:
        if not self._has_rules:
            return
        account = account_of(tenant.name)
        self._balances[account] = EXACT.add(self._balances[account], refund)
        self._claims[account].remove(claim)
