"""A real writer on a real ledger, with no server round it, and a clock that is set by hand."""

import os
from contextlib import contextmanager
from decimal import Decimal

from dpos.amounts import bill
from mvno_server.commands import Buy, DeclineQuote, Purchase
from mvno_server.ledger import open_ledger
from mvno_server.turns.requests import holder_of
from mvno_server.writer.writer import Writer, open_market


class HandClock:
    def __init__(self, now=1_000_000_000):
        self.passed, self.offset = 0, now

    def wall(self):
        return self.passed + self.offset

    def steady(self):
        return self.passed


class Harness:
    """Takes one command at a time to a writer."""

    def __init__(self, ledger, clock):
        self.ledger, self.writer = ledger, Writer(ledger, clock)
        self.do()

    def do(self, *commands):
        result = self.writer.serve(commands)
        self.committed = result.committed
        return result.answers[0] if commands else result.entries

    def purchase(self, cpu, name="acme", identity=None, key=None, period=None):
        demand, quote = (Decimal(cpu),), self.committed.quote(period)
        purchase = Purchase(
            holder_of(key or os.urandom(16)), name, demand, bill(quote.prices, demand)
        )
        return Buy(purchase.holder, identity, quote, purchase)

    def buy(self, *what, **details):
        return getattr(self.do(self.purchase(*what, **details)), "slice", None)

    def decline(self, identity):
        self.do(DeclineQuote(identity, self.committed.quote(None)))


@contextmanager
def harness_for(location, terms, clock=None):
    clock = clock or HandClock()
    with open_ledger(str(location), writer=True) as ledger:
        assert ledger.lead()
        open_market(ledger, terms, clock)
        yield Harness(ledger, clock)
