"""A real writer on a real ledger, with no server round it, and a clock that is set by hand."""

import os
from contextlib import contextmanager
from decimal import Decimal

from dpos.amounts import bill
from dpos.changes import change_bill
from mvno_server.commands import Buy, ChangeSlice, DeclineQuote, Purchase, ReleaseSlice
from mvno_server.ledger import open_ledger
from mvno_server.turns.requests import holder_of
from mvno_server.writer.directives import PutInForce, body_of, reply_in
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

    def __init__(self, ledger, clock, policies=()):
        self.ledger, self.clock, self.policies = ledger, clock, policies
        self.restart()

    def restart(self):
        self.writer = Writer(self.ledger, self.clock, policies=self.policies)
        self.do()

    def wait(self, milliseconds):
        self.clock.passed += milliseconds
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

    def amendment(self, held, cpu, period=None):
        demand, quote = (Decimal(cpu),), self.committed.quote_change(held, period or held.period)
        due = change_bill(quote.prices, held.demand, demand)
        return ChangeSlice(held.sale.holder, held.sale.identity, quote, demand, due, {})

    def change(self, held, cpu, period=None):
        return self.do(self.amendment(held, cpu, period))

    def release(self, held):
        return self.do(ReleaseSlice(held.sale.holder, held.sale.identity))

    def direct(self, directive):
        name = os.urandom(8).hex()
        self.ledger.leave_directive(name, body_of(directive))
        self.do()
        return reply_in(self.ledger.answer_to(name))

    def put_in_force(self, terms):
        assert self.direct(PutInForce(terms, self.writer.state.terms_seq)).entry

    def balance(self, account="acme"):
        return self.writer.state.balance(account)

    def decline(self, identity):
        self.do(DeclineQuote(identity, self.committed.quote(None)))


@contextmanager
def harness_for(location, terms, clock=None, policies=()):
    clock = clock or HandClock()
    with open_ledger(str(location), writer=True) as ledger:
        assert ledger.lead()
        open_market(ledger, terms, clock)
        yield Harness(ledger, clock, policies)
