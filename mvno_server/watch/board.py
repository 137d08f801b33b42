"""What the page shows. Its cost does not grow with the ledger."""

from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from dpos.errors import DposError
from dpos.lengths import length_for_people
from dpos.names import fold
from dpos.pages.axes import Dates
from dpos.pages.chart import Chart
from dpos.pages.render import render
from dpos.periods import bookable_slots
from dpos.plumbing.times import timestamp
from mvno_server.admin.follower import Follower
from mvno_server.admin.prices_now import prices_now
from mvno_server.admin.views import exported
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Decline, Entry, NoCapacity, Sale, TurnEntry
from mvno_server.provision.report import notes_on
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import PolicyError
from mvno_server.state.slices import slice_of
from mvno_server.watch.accounts import accounts_shown

_TURNS, _LISTED = 300, 15
_SLOTS_DRAWN = 1000


class Board(Follower):
    """Keeps the last turns and sales."""

    acts = False

    def begin(self) -> None:
        ledger, last = self.state.ledger, self.state.last.seq
        rows = ledger.newest([kind.kind for kind in (Sale, Decline, NoCapacity)], last, _TURNS)
        self._turns: deque[tuple[int, TurnEntry]] = deque(maxlen=_TURNS)
        self._holders: deque[str] = deque(maxlen=_LISTED)
        for row in sorted({*rows, *ledger.newest([Sale.kind], last, _LISTED)}):
            self.take(row, decode(row))

    def take(self, row: Row, entry: Entry) -> None:
        if isinstance(entry, TurnEntry):
            self._turns.append((row.seq, entry))
        if isinstance(entry, Sale):
            self._holders.append(entry.holder)

    def html(self, provisioning: Path | None) -> str:
        """The part of the page that changes. Raises DposError while the ledger cannot be read."""
        state = self.catch_up()
        if self.problem:
            raise DposError(self.problem)
        market, inventory = state.market, state.inventory
        prices, why_no_prices = prices_now(inventory)
        shown = prices or [None] * len(market.resources)
        found = state.ledger.of_holders(self._holders)
        return render(
            "mvno_server.watch",
            "board.html",
            state=state,
            resources=list(zip(market.resources, inventory.sold, shown, strict=True)),
            why_no_prices=why_no_prices,
            quotes=self._quotes(state),
            calendar=_calendar(state) if market.slot_ms else [],
            turns=[turn for _, turn in self._turns],
            listed=_LISTED,
            slices=[
                exported(slice_of(found[one], state, state.time)) for one in reversed(self._holders)
            ],
            accounts=accounts_shown(state, _LISTED),
            notes=notes_on(provisioning) if provisioning else [],
            timestamp=timestamp,
            length=length_for_people,
        )

    def _quotes(self, state: MarketState) -> list[Chart]:
        """There is no chart until a tenant has come."""
        if not self._turns:
            return []
        lines: dict[str, list[tuple[float, float]]] = {name: [] for name in state.market.names}
        now = {fold(resource.name): resource for resource in state.market.resources}
        turns = sorted(self._turns, key=lambda pair: pair[1].at)
        has_other_floors = False
        for seq, turn in turns:
            for then, price in zip(state.market_at(seq).resources, turn.prices, strict=True):
                resource = now.get(fold(then.name))
                if resource:
                    multiple = float(price / then.floor) / len(turn.slots)
                    lines[resource.name].append((turn.at, multiple))
                    has_other_floors |= then.floor != resource.floor
        first = turns[0][1].at
        last = turns[-1][1].at
        # The last quote needs some width to be seen.
        axis = Dates(first, last + max(1000, (last - first) // 25))
        each = "Each quote, for one slot" if state.market.slot_ms else "Each quote"
        caption = f"{each}, as a multiple of the floor."
        if has_other_floors:
            caption += " A floor has changed, so each quote is set against the floor of its time."
        return [Chart("quotes", "Recent prices", caption, axis, "×", lines, axis.end)]


def _calendar(state: MarketState) -> list[Chart]:
    market, inventory = state.market, state.inventory
    horizon = bookable_slots(market, state.time).stop
    booked = max(inventory.calendar.booked_until() - inventory.slot, 12)
    slots = range(inventory.slot, min(horizon, inventory.slot + booked + booked // 4))
    axis = Dates(slots.start * market.slot_ms, slots.stop * market.slot_ms)
    terms = inventory.policy.terms
    every = -(-len(slots) // _SLOTS_DRAWN)
    shares = 100 * inventory.calendar.units(slots) / [float(units) for units in market.capacity]
    tables = [
        ("sold", "Calendar: share sold", "Of each resource's capacity, in each slot.", "%", shares)
    ]
    with suppress(PolicyError):
        prices = inventory.slot_prices(slots) / terms.floor
        caption = "Of each slot, as a multiple of the floor."
        tables.append(("prices", "Calendar: prices", caption, "×", prices))
    charts = []
    for name, title, caption, mark, table in tables:
        firsts = np.arange(0, len(slots), every)
        xs = (axis.start + firsts * market.slot_ms).tolist()
        peaks = np.maximum.reduceat(table, firsts)
        lines = {
            r: list(zip(xs, ys, strict=True))
            for r, ys in zip(market.names, peaks.T.tolist(), strict=True)
        }
        charts.append(Chart(name, title, caption, axis, mark, lines, axis.end))
    return charts
