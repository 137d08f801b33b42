"""What must hold of money after every history. The sums here owe nothing to the MVNO's own."""

from collections import Counter
from decimal import localcontext

from dpos.amounts import EXACT
from mvno_server.ledger.entries import Change, Credit, Ending, NewTerms, Sale
from mvno_server.state.market_state import MarketState


def check_money(ledger, entries, shoppers):
    with localcontext(EXACT):
        books = Books(entries[0].market)
        for entry in entries:
            books.take(entry)
        state = MarketState.resume(ledger)
        assert state.balances == books.balances, "a balance is wrong"
        assert state.inventory.revenue == books.net.total(), "the revenue is wrong"
        in_the_market = sum(state.balances.values()) + books.from_balance.total()
        assert in_the_market == books.issued, "money was made or lost"
    for shopper in shoppers:
        if state.market.prepaid:
            expected = books.balances.get(shopper.name, state.market.opening_balance)
            assert shopper.balance == expected, f"{shopper.name} was told a wrong balance"


class Books:
    """`net` and `from_balance` are for each slice, less its refunds."""

    def __init__(self, market):
        self.market, self.issued, self.balances = market, 0, {}
        self.net, self.from_balance = Counter(), Counter()
        self._accounts, self._references = {}, set()

    def take(self, entry):
        if isinstance(entry, NewTerms):
            self.market = entry.market
        if isinstance(entry, Credit):
            assert entry.reference not in self._references, "a reference has credited twice"
            self._references.add(entry.reference)
            self.issued += entry.amount
            self._add(entry.account, entry.amount)
        if isinstance(entry, Sale):
            self._accounts[entry.holder] = entry.name
        if isinstance(entry, Change | Ending) and entry.refund:
            assert 0 < entry.refund <= self.net[entry.holder], "more was refunded than was paid"
            self.net[entry.holder] -= entry.refund
            returned = min(entry.refund, self.from_balance[entry.holder])
            if returned:
                self._take_for(entry.holder, -returned)
        if isinstance(entry, Sale | Change):
            self.net[entry.holder] += entry.payment
            if self.market.prepaid:
                self._take_for(entry.holder, entry.payment)

    def _take_for(self, holder, amount):
        self.from_balance[holder] += amount
        self._add(self._accounts[holder], -amount)

    def _add(self, account, amount):
        if account not in self.balances:
            self.balances[account] = self.market.opening_balance
            self.issued += self.market.opening_balance
        self.balances[account] += amount
        assert self.balances[account] >= 0, f"the balance of {account} is below 0"
