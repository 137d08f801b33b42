"""The one writer. It decides each command in turn, and commits them at once (group commit).

The state runs ahead of the ledger only inside `serve`, and nothing leaves it before the commit.
If that fails, the writer is spent, and another must be made from what the ledger holds.
"""

import math
import secrets
from collections import OrderedDict
from collections.abc import Sequence

from dpos.market import Market
from dpos.plumbing.times import Clock
from dpos.pricing import REVISION
from mvno_server.commands import (
    BatchResult,
    Command,
    CommittedState,
    DeclineQuote,
    ReadBalance,
)
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import encode
from mvno_server.ledger.entries import Opening, Sale, TemplateGiven
from mvno_server.state.leases import Leases
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import PolicyFiles
from mvno_server.state.slices import Slice
from mvno_server.writer.batch import Batch
from mvno_server.writer.decisions import decide
from mvno_server.writer.directives import obey
from mvno_server.writer.timekeeper import Timekeeper

_DIRECTIVES_EVERY = 250
"""Milliseconds, while the writer is busy."""
_WITHOUT_A_KEY = (DeclineQuote, ReadBalance)


def open_market(ledger: Ledger, market: Market, clock: Clock) -> None:
    """Write the first entry of a ledger that this process leads, unless it has one."""
    if ledger.opening() is None:
        nonce = secrets.token_hex(4)
        opening = Opening(at=clock.wall(), market=market, nonce=nonce, revision=REVISION)
        ledger.append([encode(opening, None)])


class Writer:
    """Sells from a ledger that this process leads."""

    def __init__(
        self, ledger: Ledger, clock: Clock, *, trusts_names: bool = True, policies: PolicyFiles = ()
    ) -> None:
        """`trusts_names`: whether certificates prove them, or the operator does without."""
        self._ledger = ledger
        self._trusts_names = trusts_names
        self._clock = clock
        self.state = MarketState.resume(ledger, policies=policies)
        self._time = Timekeeper(clock, self.state.time)
        self._leases = Leases(self.state)
        self._directives_read_at = clock.steady()
        self._recent: OrderedDict[str, Slice] = OrderedDict()
        self._committed_inventory = self.state.inventory.copy()

    def serve(self, commands: Sequence[Command]) -> BatchResult:
        """Answer some commands, after whatever time and operators have brought, all on disk."""
        batch = Batch(self.state, self._recent)
        self._pass_time(batch)
        batch.revise_policy()
        directives = self._waiting_directives(idle=not commands)
        batch.fetch({one.holder for one in commands if not isinstance(one, _WITHOUT_A_KEY)})
        answers = [decide(batch, command) for command in commands]
        replies = [
            (name, obey(batch, body, trusts_names=self._trusts_names, sells=True))
            for name, body in directives
        ]
        if batch.rows or replies:
            self._ledger.append(batch.rows, replies)
        elif not commands:
            self._ledger.still_leading()
        batch.keep_recent()
        self._note_new_leases(batch)
        return BatchResult(answers, self._committed_state(batch), entries=tuple(batch.entries))

    def _waiting_directives(self, *, idle: bool) -> list[tuple[str, str]]:
        if not idle and self._clock.steady() - self._directives_read_at < _DIRECTIVES_EVERY:
            return []
        directives = self._ledger.directives()
        self._directives_read_at = self._clock.steady()
        return directives

    def _note_new_leases(self, batch: Batch) -> None:
        for entry in batch.entries:
            if isinstance(entry, Sale) and entry.expires_at and not entry.starts_at:
                self._leases.next_end = min(self._leases.next_end, entry.expires_at)

    def _committed_state(self, batch: Batch) -> CommittedState:
        """Turns read it on another thread, so it has an inventory of its own."""
        state = self.state
        moved = any(not isinstance(entry, TemplateGiven) for entry in batch.entries)
        if moved or state.inventory.slot != self._committed_inventory.slot:
            self._committed_inventory = state.inventory.copy()
        return CommittedState(
            market_id=state.market_id,
            after=state.last.seq,
            inventory=self._committed_inventory,
            time=state.time,
            good_until=self._leases.next_end,
        )

    def _pass_time(self, batch: Batch) -> None:
        step = self._time.read()
        if step:
            batch.record(step)
            self._leases.next_end = -math.inf
        self.state.advance(self._time.now)
        for expiry in self._leases.overdue(self._time.now):
            batch.record(expiry)
