"""The slices that hold capacity, kept up to date as the ledger grows."""

from mvno_server.admin.follower import Follower
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import ClockStep, Credit, Entry
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState, slice_of

_PAGE_SIZE = 500


class LiveSlices(Follower):
    """The slices that are scheduled or active, by their holders."""

    def begin(self) -> None:
        ledger = self.state.ledger
        last = self.state.last.seq
        live: dict[str, Slice] = {}
        sales = ledger.unended_sales(0, last, last, _PAGE_SIZE)
        while sales:
            slices = self._read([str(row.holder) for row in sales])
            live |= {holder: held for holder, held in slices.items() if held.is_live}
            sales = ledger.unended_sales(sales[-1].seq, last, last, _PAGE_SIZE)
        self._live = live

    def take(self, row: Row, entry: Entry) -> None:
        if isinstance(entry, ClockStep):
            self.begin()
        elif row.holder and not isinstance(entry, Credit):
            self._live |= self._read([row.holder])

    def active(self, now: MarketState) -> list[Slice]:
        """Oldest first. A slice is forgotten only when the ledger's own time has passed its end."""
        for holder, held in list(self._live.items()):
            if not held.as_of(self.state, self.state.time).is_live:
                del self._live[holder]
        slices = [held.as_of(now, now.time) for held in self._live.values()]
        active = [held for held in slices if held.state is SliceState.ACTIVE]
        return sorted(active, key=lambda held: held.seq)

    def _read(self, holders: list[str]) -> dict[str, Slice]:
        state = self.state
        entries = state.ledger.of_holders(holders)
        return {holder: slice_of(rows, state, state.time) for holder, rows in entries.items()}
