"""One history of a market under faults, from a seed."""

from collections import Counter
from functools import partial
from typing import NamedTuple
from unittest import mock

from dpos.pricing import REVISION
from mvno_server.state.market_state import MarketState
from tests.faults.checks import check
from tests.faults.database import Database, Session
from tests.faults.machine import Machine
from tests.faults.people import Shopper, operate, random_terms, read_with_a_wrong_clock
from tests.faults.world import World

_STORM_SECONDS = 40


class HistoryError(Exception):
    """Its message is the command that replays it."""


class Totals(NamedTuple):
    histories: int
    faults: Counter
    entries: Counter


def play(world):
    """Returns how many entries of each kind the ledger ended with."""
    dice = world.dice
    with (
        mock.patch("secrets.token_hex", lambda size: dice.randbytes(size).hex()),
        mock.patch("mvno_server.writer.batch.CHECKPOINT_EVERY", dice.choice([3, 20, 1000])),
        mock.patch("mvno_server.writer.writer.REVISION", dice.choice([1, REVISION, REVISION])),
    ):
        database, terms = Database(world), random_terms(dice, dice.choice([None, None, 1, 4]))
        ledger = Session(database, faulty=False)

        def market_file():
            return MarketState.resume(ledger).market if ledger.opening() else terms

        window, identified = dice.choice([1, 2, 4, 32]), dice.random() < 0.5
        machines = [
            Machine(world, database, market_file, window) for _ in range(dice.randint(1, 3))
        ]
        shoppers = [
            Shopper(world, machines, f"t{n}", identified, terms.slot_ms)
            for n in range(dice.randint(2, 7))
        ]
        world.note(terms, "window", window)
        programs = [world.spawn(shopper.shop) for shopper in shoppers]
        programs.append(world.spawn(lambda: operate(world, database, ledger)))
        programs.append(world.spawn(lambda: read_with_a_wrong_clock(world, ledger)))
        world.run(lambda: world.now > _STORM_SECONDS, 1000)
        world.stormy = False
        world.run(lambda: all(program.dead for program in programs), 1000)
        # Whatever is still on its way may yet arrive.
        calm = world.now + 15
        world.run(lambda: world.now > calm, 1000)
        programs = [world.spawn(partial(shopper.take_stock, market_file())) for shopper in shoppers]
        world.run(lambda: all(program.dead for program in programs), 1000)
        return check(ledger, shoppers)


def survive(faults, first_seed=0):
    """Play histories until this many faults have been injected."""
    totals = Totals(0, Counter(), Counter())
    while totals.faults.total() < faults:
        seed = first_seed + totals.histories
        world = World(seed)
        try:
            totals.entries.update(play(world))
        except Exception as error:
            raise HistoryError(
                f"{error!r}; replay: python -m tests.faults --replay {seed}"
            ) from error
        totals.faults.update(world.faults)
        totals = totals._replace(histories=totals.histories + 1)
    return totals
