"""Finding the leases that are over.

Under one version of the terms all leases are equally long, so the oldest is due first.
"""

import math

from mvno_server.ledger.entries import Expiry
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import slice_of

_MOST_AT_ONCE = 500


class Leases:
    """A cursor over the sales under each version of the terms."""

    def __init__(self, state: MarketState) -> None:
        self._state = state
        self._ended_through: dict[int, int] = {}
        self.next_end: float = -math.inf
        """No lease ends before this."""

    def overdue(self, now: int) -> list[Expiry]:
        """The entries that end the next leases that are over. Each is returned once."""
        entries: list[Expiry] = []
        if now < self.next_end:
            return entries
        self.next_end = math.inf
        versions = self._state.terms_versions
        lasts = [version.seq for version in versions[1:]]
        lasts.append(self._state.last.seq)
        for version, last in zip(versions, lasts, strict=True):
            recorded = max(version.seq, version.expired_through)
            after = self._ended_through.get(version.seq, recorded)
            if version.lease_ms and after < last:
                self._ended_through[version.seq] = self._collect(entries, after, last, now)
        return entries

    def _collect(self, entries: list[Expiry], after: int, last: int, now: int) -> int:
        """Add those between two entries. Returns the entry up to which all have then ended."""
        state, most = self._state, 2
        while len(entries) < _MOST_AT_ONCE:
            sales = state.ledger.unended_sales(after, last, state.last.seq, most)
            found = state.ledger.of_holders([str(row.holder) for row in sales])
            for row in sales:
                held = slice_of(found[str(row.holder)], state, now)
                if held.is_live:
                    self.next_end = min(self.next_end, held.expires_at or math.inf)
                    return held.seq - 1
                moved = None if held.expires_at == held.sale.expires_at else held.expires_at
                entries.append(Expiry(**held.ending(state.market, now), expired_at=moved))
                after = held.seq
            if len(sales) < most:
                return last
            most *= 4
        self.next_end = now
        return after
