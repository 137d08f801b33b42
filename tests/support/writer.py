"""A real desk on a real ledger, with no server round it, and a clock that is set by hand."""

import os
from contextlib import contextmanager
from decimal import Decimal

from dpos.amounts import bill
from mvno_server.commands import Buy, Leave
from mvno_server.ledger import open_ledger
from mvno_server.turns.requests import Order, holder_of
from mvno_server.writer.writer import Desk, open_market


class HandClock:
    def __init__(self, now=1_000_000_000):
        self.passed, self.offset = 0, now

    def wall(self):
        return self.passed + self.offset

    def steady(self):
        return self.passed


class Clerk:
    """Takes one errand at a time to a desk."""

    def __init__(self, ledger, clock):
        self.ledger, self.desk = ledger, Desk(ledger, clock)
        self.do()

    def do(self, *errands):
        report = self.desk.serve(errands)
        self.posting = report.posting
        return report.answers[0] if errands else report.entries

    def purchase(self, cpu, name="acme", identity=None, key=None, period=None):
        demand, offer = (Decimal(cpu),), self.posting.offer(period)
        order = Order(holder_of(key or os.urandom(16)), name, demand, bill(offer.prices, demand))
        return Buy(order.holder, identity, offer, order)

    def buy(self, *order, **details):
        return getattr(self.do(self.purchase(*order, **details)), "slice", None)

    def decline(self, identity):
        self.do(Leave(identity, self.posting.offer(None)))


@contextmanager
def clerk_of(location, terms, clock=None):
    clock = clock or HandClock()
    with open_ledger(str(location), writer=True) as ledger:
        assert ledger.lead()
        open_market(ledger, terms, clock)
        yield Clerk(ledger, clock)
