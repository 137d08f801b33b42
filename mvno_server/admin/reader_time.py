"""The state that a reader shows for now, which is later than the ledger's last entry.

The server that leads owns the market's time. A reader's wall clock may be another machine's, or may
have been set a moment before the server records that. So a reader never goes back behind the
ledger, and its wall clock takes it only up to the end of the next lease. That lease ends when the
server records it, or when its time is known to have passed.
"""

from dpos.plumbing.times import Clock
from mvno_server.ledger.base import Ledger
from mvno_server.state.leases import Leases
from mvno_server.state.market_state import Book


def book_at(ledger: Ledger, now: int) -> Book:
    """The state for a command that reads once, and whose wall clock shows `now`."""
    book = Book.resume(ledger)
    return _brought_to(book, now, _known_at_first(book, now))


class ReaderTime:
    """The time of a reader that goes on. It counts from the last entry, by the steady clock."""

    def __init__(self, book: Book, clock: Clock) -> None:
        self._clock = clock
        self._recorded = book.time
        self._offset = _known_at_first(book, clock.wall()) - clock.steady()

    def now(self, book: Book) -> Book:
        """A copy of a book that has just caught up with its ledger, brought to the present."""
        return _brought_to(book.copy(), self._clock.wall(), self._known(book))

    def now_without_ledger(self, book: Book) -> Book:
        """The same while the ledger cannot be read. Only the time and the calendar move."""
        now = self._clock.wall()
        if not book.market.slot_ms:
            now = min(now, self._known(book))
        later = book.copy()
        later.advance(max(now, book.time))
        return later

    def _known(self, book: Book) -> int:
        """A time that the market has surely reached."""
        if book.time != self._recorded:
            self._recorded = book.time
            self._offset = book.time - self._clock.steady()
        return self._clock.steady() + self._offset


def _known_at_first(book: Book, now: int) -> int:
    """With no server up, leases run on, and the reader's clock is the only one that there is."""
    return book.time if book.ledger.has_leader() else max(now, book.time)


def _brought_to(book: Book, now: int, known: int) -> Book:
    book.advance(max(book.time, min(now, known)))
    leases = Leases(book)
    while overdue := leases.overdue(book.time):
        for expiry in overdue:
            book.apply(book.last, expiry)
    book.advance(max(book.time, int(min(now, leases.next_end - 1))))
    return book
