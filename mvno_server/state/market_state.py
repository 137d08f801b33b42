"""The market's state as a fold over the ledger's entries.

`MarketState.apply` is the only way that state changes, in the live server and in replay alike, so a
restart cannot disagree with the server that wrote the ledger.
"""

import copy
import hashlib
from bisect import bisect_right
from itertools import takewhile

from dpos.admission import Inventory
from dpos.amounts import Amounts
from dpos.changes import reordered
from dpos.errors import InputError
from dpos.market import Market
from dpos.periods import from_slot, slot_at
from mvno_server.ledger.base import DamagedLedgerError, Ledger, Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import (
    Change,
    Checkpoint,
    ClockStep,
    ClockSteps,
    Ending,
    Entry,
    Expiry,
    NewTerms,
    Opening,
    Sale,
    TermsVersion,
    TurnEntry,
)


def _version(seq: int, market: Market) -> TermsVersion:
    return TermsVersion(seq, market.names, 0 if market.slot_ms else market.lease_ms)


class MarketState:
    """The state after the row `last`. Its size does not grow with the turns."""

    def __init__(self, ledger: Ledger) -> None:
        """The state when the market opened."""
        first = ledger.opening()
        if first is None:
            raise InputError(f"the ledger {ledger.name} is empty: {ledger.why_empty()}")
        opening = decode(first)
        if not isinstance(opening, Opening):
            raise DamagedLedgerError(ledger.name, "it does not begin with a market")
        self.market_id = hashlib.sha256(first.body.encode()).hexdigest()[:8]
        self.ledger = ledger
        self.inventory = Inventory(opening.market, slot=slot_at(opening.market, opening.at))
        self.last = first
        self.time = opening.at
        self.clock_steps = ClockSteps()
        self.checkpoint_seq = first.seq
        self.checkpoint_size = 0
        self.terms_versions = [_version(first.seq, opening.market)]

    @classmethod
    def resume(cls, ledger: Ledger) -> "MarketState":
        """The state now: the last checkpoint, and the entries since."""
        state = cls(ledger)
        row = ledger.last_checkpoint()
        if row:
            checkpoint = decode(row)
            assert isinstance(checkpoint, Checkpoint)
            state.restore(checkpoint)
            state.apply(row, checkpoint)
        for row in ledger.rows(after=state.last):
            state.apply(row, decode(row))
        return state

    @property
    def market(self) -> Market:
        return self.inventory.market

    @property
    def terms_seq(self) -> int:
        """The entry that put the present terms in force."""
        return self.terms_versions[-1].seq

    def copy(self) -> "MarketState":
        twin = copy.copy(self)
        twin.inventory = self.inventory.copy()
        twin.terms_versions = list(self.terms_versions)
        return twin

    def names_at(self, seq: int) -> tuple[str, ...]:
        """The resources that an entry lists."""
        return self.terms_versions[self._version_at(seq)].names

    def apply(self, row: Row, entry: Entry) -> None:
        """Take in the next entry."""
        if isinstance(entry, ClockStep):
            self.advance(entry.since or self.time)
        self.advance(entry.at)
        match entry:
            case Sale():
                self.inventory.settle(
                    entry.outcome,
                    entry.demand,
                    entry.payment,
                    entry.slots,
                    first_visit=not entry.seen_before,
                )
            case TurnEntry():
                self.inventory.settle(entry.outcome, first_visit=not entry.seen_before)
            case Ending():
                self.inventory.free(entry.demand, entry.slots)
                if isinstance(entry, Expiry):
                    self._note_expired(entry.sale)
            case Change():
                old, new = entry.claims
                self.inventory.change(old, new, entry.payment)
            case NewTerms():
                self.inventory = self.inventory.under(entry.market)
                self.terms_versions.append(_version(row.seq, entry.market))
            case ClockStep():
                self._note_clock_step(entry)
            case Checkpoint():
                self.checkpoint_seq = row.seq
                self.checkpoint_size = len(row.body)
        self.last = row

    def advance(self, now: int) -> None:
        """Let time pass. What that changes follows from the time, and so needs no entry."""
        self.time = now
        self.inventory.advance(slot_at(self.market, now))

    def checkpoint(self) -> Checkpoint:
        """This state, as an entry."""
        first, *later = self.terms_versions
        return Checkpoint(
            at=self.time,
            inventory=self.inventory.snapshot(),
            expired_through=first.expired_through,
            market=self.market if later else None,
            later_eras=later or None,
            steps=self.clock_steps if self.clock_steps.times else None,
        )

    def restore(self, kept: Checkpoint) -> None:
        """Go on from a checkpoint."""
        if kept.market:
            self.inventory = Inventory(kept.market)
        self.inventory.restore(kept.inventory, slot_at(self.market, kept.at))
        first = self.terms_versions[0]._replace(expired_through=kept.expired_through)
        later = kept.later_eras or []
        self.terms_versions = [first, *later]
        self.clock_steps = kept.steps or ClockSteps()

    def _note_expired(self, sale: int) -> None:
        index = self._version_at(sale)
        self.terms_versions[index] = self.terms_versions[index]._replace(expired_through=sale)

    def _note_clock_step(self, step: ClockStep) -> None:
        before = self.clock_steps
        self.clock_steps = ClockSteps(
            times=before.times + 1, shift=before.shift + step.by, last_at=step.at, last_by=step.by
        )
        slot = slot_at(self.market, step.at)
        if slot < self.inventory.slot:
            self._go_back_to(slot)

    def _go_back_to(self, slot: int) -> None:
        """The calendar keeps no past, so a clock that is set back needs the whole ledger."""
        held: dict[str, tuple[Amounts, range]] = {}
        for row in takewhile(lambda row: row.seq <= self.last.seq, self.ledger.rows()):
            entry = decode(row) if row.holder else None
            if isinstance(entry, Sale | Change) and entry.slots.stop > slot:
                demand = reordered(entry.demand, self.names_at(row.seq), self.market.names)
                held[entry.holder] = demand, self.held_by(entry)
            elif isinstance(entry, Ending | Change):
                held.pop(entry.holder, None)
        calendar = self.inventory.empty_calendar(slot)
        for demand, slots in held.values():
            calendar.book(demand, slots)
        self.inventory.take_calendar(calendar)

    def held_by(self, entry: Sale | Change) -> range:
        """Those of the quoted slots that had not passed by the purchase."""
        return from_slot(slot_at(self.market, entry.at), entry.slots)

    def _version_at(self, seq: int) -> int:
        return bisect_right(self.terms_versions, seq, key=lambda version: version.seq) - 1
