"""The MVNO's writer with no gRPC in front of it, to tell its own work from the disk's."""

import os
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from benchmarks.lines import Line, in_turns, seconds
from benchmarks.markets import roomy_market
from dpos.amounts import bill
from dpos.market import MAX_HORIZON_SLOTS, Market
from dpos.periods import Period
from dpos.plumbing.times import Clock
from mvno_server.commands import Buy, Command, DeclineQuote, Purchase, Quote, StoreTemplate
from mvno_server.ledger import open_ledger
from mvno_server.turns.requests import holder_of
from mvno_server.writer.writer import Writer, open_market


@contextmanager
def open_writer(path: Path, *, synced: bool, market: Market | None = None) -> Iterator[Writer]:
    """The writer of a `roomy_market`. Unless `synced`, it does not wait for the disk."""
    with open_ledger(str(path), writer=True) as ledger:
        ledger.lead()
        if not synced:
            ledger._run("PRAGMA synchronous = OFF")
        open_market(ledger, market or roomy_market(), Clock())
        yield Writer(ledger, Clock())


def sell(writer: Writer, sales: int, together: int = 1, *, declines: bool = False) -> None:
    """Record sales, then their templates, so many in a commit, and as many `declines`."""
    for _ in range(sales // together):
        quote = Quote(writer.state.inventory.quote(), writer.state.last.seq)
        purchases = [
            Purchase(holder_of(os.urandom(16)), "tenant", (Decimal(1),) * 3, Decimal(6))
            for _ in range(together)
        ]
        writer.serve([Buy(purchase.holder, None, quote, purchase) for purchase in purchases])
        rest: list[Command] = [
            StoreTemplate(one.holder, None, {"slice_type": "embb"}) for one in purchases
        ]
        if declines:
            rest += [DeclineQuote(None, quote)] * together
        writer.serve(rest)


def cost_of_a_sale(folder: Path) -> Iterator[Line]:
    with (
        open_writer(folder / "synced.db", synced=True) as synced,
        open_writer(folder / "unsynced.db", synced=False) as unsynced,
    ):
        ours, baseline = in_turns(
            9,
            lambda: seconds(lambda: sell(synced, 1000)),
            lambda: seconds(lambda: sell(unsynced, 1000)),
        )
    yield Line("ms a sale without gRPC: synced beside not", ours, baseline)


def cost_of_a_booking(folder: Path) -> Iterator[Line]:
    """Bookings of 12 slots, anywhere within the longest horizon, without waiting for the disk."""
    hour = 3_600_000
    dice = random.Random(0)
    demand = (Decimal(1),) * 3
    market = replace(roomy_market(), slot_seconds=3600, horizon_seconds=3600 * MAX_HORIZON_SLOTS)

    def make_bookings(writer: Writer, bookings: int, together: int = 1) -> None:
        committed = writer.serve([]).committed
        for _ in range(bookings // together):
            assert committed
            commands = []
            for _ in range(together):
                start = committed.time + hour * dice.randrange(MAX_HORIZON_SLOTS - 12)
                quote = committed.quote(Period(start, start + 11 * hour))
                purchase = Purchase(
                    holder_of(os.urandom(16)), "tenant", demand, bill(quote.prices, demand)
                )
                commands.append(Buy(purchase.holder, None, quote, purchase))
            committed = writer.serve(commands).committed

    with (
        open_writer(folder / "full.db", synced=False, market=market) as full,
        open_writer(folder / "new.db", synced=False, market=market) as new,
    ):
        make_bookings(full, 100_000, 250)
        ours, baseline = in_turns(
            5,
            lambda: seconds(lambda: make_bookings(full, 1000)),
            lambda: seconds(lambda: make_bookings(new, 1000)),
        )
    yield Line("ms a booking without gRPC: after 100,000 beside a new ledger", ours, baseline)
