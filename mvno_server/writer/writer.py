"""What the MVNO does with commands: it decides each in order, and commits them all at once.

The state runs ahead of the ledger only inside `serve`, and nothing leaves it before the commit.
If that fails, the writer is spent, and another must be made from what the ledger holds.
"""

import math
import secrets
from collections import OrderedDict
from collections.abc import Sequence

from dpos.market import Market
from dpos.plumbing.times import Clock
from mvno_server.commands import (
    BatchResult,
    Command,
    CommittedState,
    DeclineQuote,
)
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import encode
from mvno_server.ledger.entries import Opening, Sale, TemplateGiven
from mvno_server.state.leases import Leases
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice
from mvno_server.writer.batch import Batch
from mvno_server.writer.decisions import decide
from mvno_server.writer.directives import obey
from mvno_server.writer.timekeeper import Timekeeper

_DIRECTIVES_EVERY = 250
"""Milliseconds, while the writer is busy."""


def open_market(ledger: Ledger, market: Market, clock: Clock) -> None:
    """Write the first entry of a ledger that this process leads, unless it has one."""
    if ledger.opening() is None:
        opening = Opening(at=clock.wall(), market=market, nonce=secrets.token_hex(4))
        ledger.append([encode(opening, None)])


class Writer:
    """Sells from a ledger that this process leads."""

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self._ledger, self._clock = ledger, clock
        self.state = MarketState.resume(ledger)
        self._time = Timekeeper(clock, self.state.time)
        self._leases = Leases(self.state)
        self._directed_at = clock.steady()
        self._recent: OrderedDict[str, Slice] = OrderedDict()
        self._posted = self.state.inventory.copy()

    def serve(self, commands: Sequence[Command]) -> BatchResult:
        """Answer some commands, after whatever time and operators have brought, all on disk."""
        state, batch, directives = self.state, Batch(self.state, self._recent), []
        self._pass_time(batch)
        if not commands or self._clock.steady() - self._directed_at >= _DIRECTIVES_EVERY:
            directives, self._directed_at = self._ledger.directives(), self._clock.steady()
        batch.fetch(
            {command.holder for command in commands if not isinstance(command, DeclineQuote)}
        )
        answers = [decide(batch, command) for command in commands]
        replies = [(name, obey(batch, body)) for name, body in directives]
        if batch.rows or replies:
            self._ledger.append(batch.rows, replies)
        elif not commands:
            self._ledger.still_leading()
        for entry in batch.entries:
            if isinstance(entry, Sale) and entry.expires_at and not entry.starts_at:
                self._leases.next_end = min(self._leases.next_end, entry.expires_at)
        batch.keep_recent()
        moved = any(not isinstance(entry, TemplateGiven) for entry in batch.entries)
        if moved or state.inventory.slot != self._posted.slot:
            self._posted = state.inventory.copy()
        facts = state.market_id, state.last.seq, self._posted, state.time
        return BatchResult(
            answers, CommittedState(*facts, self._leases.next_end), entries=tuple(batch.entries)
        )

    def _pass_time(self, batch: Batch) -> None:
        if step := self._time.read():
            batch.record(step)
            self._leases.next_end = -math.inf
        self.state.advance(self._time.now)
        for expiry in self._leases.overdue(self._time.now):
            batch.record(expiry)
