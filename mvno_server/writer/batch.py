"""The entries that will share one commit, and the slices that they concern."""

from collections import OrderedDict
from collections.abc import Collection

from dpos.amounts import Amounts
from dpos.outcome import Outcome
from dpos.pricing import REVISION
from mvno_server.commands import Quote
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import encode
from mvno_server.ledger.entries import ClockStep, Entry, Expiry, QuotedFields, Revision, TurnFields
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, slice_of

CHECKPOINT_EVERY = 1000
_MOST_RECENT = 1024
_CHECKPOINT_BYTES_AN_ENTRY = 50
"""A long calendar makes checkpoints rarer, so that their cost for each turn stays small."""


class Batch:
    """Its state runs ahead of the ledger until it is committed."""

    def __init__(self, state: MarketState, recent: OrderedDict[str, Slice] | None = None) -> None:
        """`recent` spares a template the reading of its sale. It lasts as long as the state."""
        self.state = state
        self._recent = OrderedDict() if recent is None else recent
        self.rows: list[Row] = []
        self.entries: list[Entry] = []
        self.slices: dict[str, Slice] = {}
        self._seen: set[str] = set()

    def fetch(self, holders: Collection[str]) -> None:
        """Read these keys' slices into `slices`."""
        state = self.state
        for holder in holders:
            held = self._recent.pop(holder, None)
            if held:
                self.slices[holder] = held.as_of(state, state.time)
        for holder, rows in state.ledger.of_holders(set(holders) - self.slices.keys()).items():
            self.slices[holder] = slice_of(rows, state, state.time)

    def rows_of(self, holder: str) -> list[Row]:
        """A holder's rows, with those that are not yet committed."""
        committed = self.state.ledger.of_holders([holder]).get(holder, [])
        return committed + [row for row in self.rows if row.holder == holder]

    def revise_policy(self) -> None:
        """Have a ledger of an earlier release sell under this one's revision of its policy."""
        if self.state.inventory.revision < REVISION:
            self.record(Revision(at=self.state.time, revision=REVISION))

    def record(self, entry: Entry) -> None:
        self._checkpoint_if_due()
        self._write(entry)
        if isinstance(entry, ClockStep | Expiry):
            self._recent.clear()

    def keep_recent(self) -> None:
        """Once it is committed."""
        self._recent.update({key: held for key, held in self.slices.items() if held.lacks_template})
        while len(self._recent) > _MOST_RECENT:
            self._recent.popitem(last=False)

    def record_for(self, held: Slice, entry: Entry) -> Slice:
        """Record one more entry of a slice, and get the slice as it then is."""
        self.record(entry)
        state = self.state
        updated = held.after(state.last.seq, entry, state).as_of(state, state.time)
        self.slices[held.sale.holder] = updated
        return updated

    def quoted(self, quote: Quote) -> QuotedFields:
        """What the next entry says of its quote."""
        self._checkpoint_if_due()
        return {
            "at": self.state.time,
            "prices": quote.prices,
            "quoted_after": None if quote.after == self.state.last.seq else quote.after,
            "slots": quote.slots,
            "quoted_slot": None if quote.slot == self.state.inventory.slot else quote.slot,
        }

    def turn(
        self, quote: Quote, identity: str | None, outcome: Outcome, sold: Amounts = ()
    ) -> TurnFields:
        """The same, who was quoted, and what was learned. After a PolicyError there was no turn."""
        seen = False
        if identity:
            seen = identity in self._seen or self.state.ledger.has_seen(identity)
        learned = self.state.would_learn(outcome, sold, seen_before=seen)
        if identity:
            self._seen.add(identity)
        return {**self.quoted(quote), "identity": identity, "seen_before": seen, "learned": learned}

    def _checkpoint_if_due(self) -> None:
        state = self.state
        every = max(CHECKPOINT_EVERY, state.checkpoint_size // _CHECKPOINT_BYTES_AN_ENTRY)
        if state.last.seq - state.checkpoint_seq >= every:
            self._write(state.checkpoint())

    def _write(self, entry: Entry) -> None:
        row = encode(entry, self.state.last)
        self.rows.append(row)
        self.entries.append(entry)
        self.state.apply(row, entry)
