"""What the MVNO does with errands: it decides each in order, and commits them all at once.

The book runs ahead of the ledger only inside `serve`, and nothing leaves `serve` before the commit.
If that fails, the desk is spent, and another must be made from what the ledger holds.
"""

import math
import secrets
from collections import OrderedDict
from collections.abc import Sequence

from dpos.market import Market
from dpos.plumbing.times import Clock
from mvno_server.commands import (
    Errand,
    Leave,
    Posting,
    Report,
)
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import encode
from mvno_server.ledger.entries import Opening, Sale, TemplateGiven
from mvno_server.state.leases import Leases
from mvno_server.state.market_state import Book
from mvno_server.state.slices import Slice
from mvno_server.writer.batch import Batch
from mvno_server.writer.decisions import deal
from mvno_server.writer.directives import obey
from mvno_server.writer.timekeeper import Timekeeper

_DIRECTIVES_EVERY = 250
"""Milliseconds, while the desk is busy."""


def open_market(ledger: Ledger, market: Market, clock: Clock) -> None:
    """Write the first entry of a ledger that this process leads, unless it has one."""
    if ledger.opening() is None:
        opening = Opening(at=clock.wall(), market=market, nonce=secrets.token_hex(4))
        ledger.append([encode(opening, None)])


class Desk:
    """Sells from a ledger that this process leads."""

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self._ledger, self._clock = ledger, clock
        self.book = Book.resume(ledger)
        self._time = Timekeeper(clock, self.book.time)
        self._leases = Leases(self.book)
        self._directed_at = clock.steady()
        self._recent: OrderedDict[str, Slice] = OrderedDict()
        self._posted = self.book.inventory.copy()

    def serve(self, errands: Sequence[Errand]) -> Report:
        """Answer some errands, after whatever time and operators have brought, all on disk."""
        book, batch, directives = self.book, Batch(self.book, self._recent), []
        self._pass_time(batch)
        if not errands or self._clock.steady() - self._directed_at >= _DIRECTIVES_EVERY:
            directives, self._directed_at = self._ledger.directives(), self._clock.steady()
        batch.fetch({errand.holder for errand in errands if not isinstance(errand, Leave)})
        answers = [deal(batch, errand) for errand in errands]
        replies = [(name, obey(batch, body)) for name, body in directives]
        if batch.rows or replies:
            self._ledger.append(batch.rows, replies)
        elif not errands:
            self._ledger.still_leading()
        for entry in batch.entries:
            if isinstance(entry, Sale) and entry.expires_at and not entry.starts_at:
                self._leases.next_end = min(self._leases.next_end, entry.expires_at)
        batch.keep_recent()
        moved = any(not isinstance(entry, TemplateGiven) for entry in batch.entries)
        if moved or book.inventory.slot != self._posted.slot:
            self._posted = book.inventory.copy()
        state = book.market_id, book.last.seq, self._posted, book.time
        return Report(answers, Posting(*state, self._leases.next_end), entries=tuple(batch.entries))

    def _pass_time(self, batch: Batch) -> None:
        if step := self._time.read():
            batch.record(step)
            self._leases.next_end = -math.inf
        self.book.advance(self._time.now)
        for expiry in self._leases.overdue(self._time.now):
            batch.record(expiry)
