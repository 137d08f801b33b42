"""Those who use the market in a history, through the real client."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from mvno_server.admin.reader_time import state_at
from mvno_server.admin.send_directive import obey_as_guest
from mvno_server.ledger.base import LedgerError
from mvno_server.state.market_state import MarketState
from mvno_server.writer.directives import GiveCredit, PutInForce, Revoke, body_of
from tenant_client import DposError, Mvno, Template, Tenant, Wallet
from tenant_client.turns.holdings import reconcile
from tenant_client.wallet import open_wallet
from tests.faults.database import Session
from tests.faults.network import Network
from tests.faults.world import Crash
from tests.support.markets import limited, market, prepaid

_LABELS = (None, "second")


class SimulatedMvno(Mvno):
    def __init__(self, network, machines, retry_for):
        self._simulated = network
        super().__init__(",".join(f"mvno:{n}" for n in range(machines)), retry_for=retry_for)

    def _network(self, tls):
        return self._simulated


class Shopper:
    """A tenant that keeps renting, changing and releasing, and remembers all that it was told."""

    def __init__(self, world, machines, name, identified, timed):
        self.name, self.wallet, self.told = name, Wallet(), []
        self._world, self._machines = world, machines
        self._timed, self.changes_in_doubt = timed, 0
        # One that always books ahead often has a start that it can still move.
        self._plans_ahead = world.dice.random() < 0.4
        self._network = Network(world, machines, name if identified else None)

    def shop(self):
        world, dice = self._world, self._world.dice
        while world.stormy:
            world.wait(dice.expovariate(2))
            mvno = SimulatedMvno(self._network, len(self._machines), dice.choice([0, 1, 5]))
            with suppress(DposError, Crash):
                choice, label = dice.random(), dice.choices(_LABELS, [3, 1])[0]
                if choice < 0.2:
                    self._hear("release", mvno.release(self.wallet, label=label))
                elif choice < 0.55:
                    self.changes_in_doubt += 1
                    self._hear("change", mvno.change(self._wish(), self.wallet, label=label))
                    self.changes_in_doubt -= 1
                else:
                    self._hear("rent", mvno.rent(self._wish(), self.wallet, label=label))

    def take_stock(self, terms):
        """Once the storm is over, bring the wallet up to date, and read the balance."""
        mvno = SimulatedMvno(self._network, len(self._machines), 600)
        self.holdings = {}
        for label in _LABELS:
            with open_wallet(self.wallet, label) as keys:
                self.holdings[label] = reconcile(keys, mvno._connection)
        self.balance = mvno.balance(self.name).balance if terms.prepaid else None

    def _wish(self):
        dice = self._world.dice
        demand = {"cpu": dice.randint(1, 6) / 10, "r2": dice.randint(0, 3) / 10}
        demand = {name: units for name, units in demand.items() if units}
        period, machine = {}, dice.choice(self._machines)
        if self._timed and dice.random() < 0.8:
            start = datetime.fromtimestamp(machine.clock.wall() // 1000 + dice.randint(0, 6), UTC)
            period = {
                "start": dice.choice([None, None, start]),
                "duration": dice.randint(1, 90) / 10,
            }
            if self._plans_ahead:
                period["start"] = start + timedelta(seconds=6)
        value, template = dice.choice([0.1, 3, 99]), Template(coverage=[self.name])
        return Tenant(self.name, value, demand, template, **period)

    def _hear(self, action, rental):
        self._world.note(self.name, action, rental.outcome, rental.slice_id, rental.state)
        self.told.append((action, rental))


def random_terms(dice, slot):
    pricing = dice.choice(["dpos", "guarded", "paced" if slot else "adaptive", "at-cost"])
    terms = market(
        dice.choice([1, 2, 2, 2, 3]),
        dice.choice([1, 1, 1.5]),
        pricing=pricing,
        expected_tenants=50,
        lease_seconds=dice.choice([None, Decimal(2), Decimal(5)]),
        slot_seconds=slot,
    )
    terms = _with_account_rules(dice, terms)
    cpu = replace(terms.resources[0], unit=dice.choice(["core"] * 5 + ["millicore"]))
    resources = (cpu, *terms.resources[1:])
    return replace(terms, resources=resources[:: dice.choice([1, -1])])


def _with_account_rules(dice, terms):
    if dice.random() < 0.5:
        terms = prepaid(terms, dice.choice([0, 5, 30]))
    if dice.random() < 0.3:
        terms = limited(terms, dice.choice(["0.4", "0.7"]))
    if terms.slot_seconds:
        terms = replace(
            terms,
            refund=Decimal(dice.choice(["0", "0.5", "1"])),
            longest_seconds=dice.choice([None, None, 7]),
            show_free=dice.random() < 0.5,
        )
    return terms


def operate(world, database, ledger):
    """An operator that keeps giving credit, revoking slices and changing the terms."""
    dice, number = world.dice, 0
    while world.stormy:
        world.wait(dice.expovariate(0.6))
        if ledger.opening():
            state, number = MarketState.resume(ledger), number + 1
            directive = PutInForce(random_terms(dice, state.market.slot_seconds), state.terms_seq)
            sales = ledger.newest(["sale"], state.last.seq, 3)
            if sales and dice.random() < 0.5:
                directive = Revoke(
                    dice.choice(sales).holder, f"directive {number}", dice.random() < 0.4
                )
            if state.market.prepaid and dice.random() < 0.5:
                # There are few references, so some come again, with the same amount or another.
                amount = Decimal(dice.choice([20, 20, -4]))
                directive = GiveCredit(f"t{dice.randrange(3)}", amount, f"r{dice.randrange(8)}")
            ledger.leave_directive(f"{number:04}", body_of(directive))
            world.note("operator", directive)
            _lead_if_nobody_does(world, database, ledger)


_FAST_BY = 3_600_000
"""The operator's clock is wrong, by so many milliseconds."""


def _lead_if_nobody_does(world, database, ledger):
    before = MarketState.resume(ledger)
    with suppress(LedgerError, Crash), Session(database) as guest:
        if guest.lead():
            world.note("the operator leads")
            obey_as_guest(guest, before.time + _FAST_BY)
    after = MarketState.resume(ledger)
    assert (after.time, after.clock_steps) == (before.time, before.clock_steps), (
        "a guest has moved the time"
    )


def read_with_a_wrong_clock(world, ledger):
    """A reader that may see no step, and no end of a lease, that the leader has not recorded."""
    while world.stormy:
        world.wait(world.dice.expovariate(0.2))
        if ledger.opening() and ledger.has_leader():
            recorded = MarketState.resume(ledger)
            seen = state_at(ledger, recorded.time + world.dice.choice([-(10**7), 4000, 10**5]))
            assert seen.clock_steps == recorded.clock_steps, "a reader has made up a step"
            if not recorded.market.slot_ms:
                assert seen.inventory.sold == recorded.inventory.sold, "a reader has ended a lease"
