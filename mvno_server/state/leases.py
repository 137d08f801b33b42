"""Finding the leases that are over. Those of an era have one term, so the oldest is due first."""

import math

from mvno_server.ledger.entries import Expiry
from mvno_server.state.market_state import Book
from mvno_server.state.slices import slice_of

_MOST_AT_ONCE = 500


class Leases:
    """A cursor over the sales of each era of a ledger."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._ended_through: dict[int, int] = {}
        self.next_end: float = -math.inf
        """No lease ends before this."""

    def overdue(self, now: int) -> list[Expiry]:
        """The entries that end the next leases that are over. Each is returned once."""
        entries: list[Expiry] = []
        if now >= self.next_end:
            self.next_end, eras = math.inf, self._book.eras
            lasts = [*(era.seq for era in eras[1:]), self._book.last.seq]
            for era, last in zip(eras, lasts, strict=True):
                after = self._ended_through.get(era.seq, max(era.seq, era.expired_through))
                if era.lease_ms and after < last:
                    self._ended_through[era.seq] = self._collect(entries, after, last, now)
        return entries

    def _collect(self, entries: list[Expiry], after: int, last: int, now: int) -> int:
        """Add those between two entries. Returns the entry up to which all have then ended."""
        book, most = self._book, 2
        while len(entries) < _MOST_AT_ONCE:
            sales = book.ledger.unended_sales(after, last, book.last.seq, most)
            found = book.ledger.of_holders([str(row.holder) for row in sales])
            for held in (slice_of(found[str(row.holder)], book, now) for row in sales):
                if held.is_live:
                    self.next_end = min(self.next_end, held.expires_at or math.inf)
                    return held.seq - 1
                moved = None if held.expires_at == held.sale.expires_at else held.expires_at
                entries.append(Expiry(**held.ending(book.market, now), expired_at=moved))
                after = held.seq
            if len(sales) < most:
                return last
            most *= 4
        self.next_end = now
        return after
