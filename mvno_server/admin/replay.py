"""The rules that each entry must have kept, checked against the state before it."""

import math
from collections import Counter
from typing import Any

from dpos.admission import Inventory
from dpos.amounts import EXACT, bill, to_text
from dpos.changes import change_bill
from dpos.periods import Period, from_slot, slot_at, slots_of
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import (
    Change,
    Checkpoint,
    ClockStep,
    Ending,
    Entry,
    Expiry,
    NewTerms,
    NoCapacity,
    Quoted,
    Sale,
    TemplateGiven,
    TurnEntry,
)
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState, sold
from mvno_server.state.terms import misfit
from mvno_server.writer.timekeeper import LEAST_STEP

# Another machine's exp() may differ in its last bit, and so round a price's ninth digit otherwise.
_LAST_DIGIT = 1.1e-8


class DisagreementError(Exception):
    """An entry breaks a rule."""


class Replay:
    """`origins` counts the quotes that came from each earlier entry's state."""

    def __init__(self, state: MarketState, origins: Counter[int]) -> None:
        self._state = state
        self._origins = origins
        self._inventories: dict[int, Inventory] = {}
        self._unended: dict[str, Slice] = {}
        self._keys: set[str] = set()
        self._identities: set[str] = set()

    def take(self, row: Row, entry: Entry) -> None:
        state = self._state
        if state.last.seq in self._origins:
            self._inventories[state.last.seq] = state.inventory.copy()
        at = entry.at - entry.by + LEAST_STEP if isinstance(entry, ClockStep) else entry.at
        _require(at >= state.time, "it is older than the entry before it")
        if isinstance(entry, Quoted):
            self._check_prices(entry)
        if not isinstance(entry, ClockStep):
            state.advance(entry.at)
        match entry:
            case TurnEntry():
                self._check_turn(row, entry)
            case Change():
                self._check_change(row, entry)
            case NewTerms():
                reason = misfit(state.inventory, entry.market)
                _require(not reason, str(reason))
            case TemplateGiven():
                _require(entry.holder in self._unended, "it is the template of no active slice")
            case Ending():
                self._check_ending(entry)
            case Checkpoint():
                replayed = vars(state.checkpoint())
                _require(_same(replayed, vars(entry)), "it differs from the replayed state")
                # Go on from the recorded state, as a restart does, so that last bits cannot add up.
                state.restore(entry)
            case _:
                _require(isinstance(entry, ClockStep), "no such entry belongs here")
        state.apply(row, entry)

    def _check_turn(self, row: Row, entry: TurnEntry) -> None:
        inventory = self._state.inventory
        _require((entry.identity in self._identities) == entry.seen_before, "it miscounts visits")
        if entry.identity:
            self._identities.add(entry.identity)
        if isinstance(entry, NoCapacity | Sale):
            _require(min(entry.demand) >= 0, "a demand is negative")
        if isinstance(entry, NoCapacity):
            _require(not inventory.fits(entry.demand, entry.slots), "it refuses a demand that fits")
        if isinstance(entry, Sale):
            _require(inventory.fits(entry.demand, entry.slots), "it sells more than the capacity")
            due = bill(entry.prices, entry.demand)
            _require(entry.payment == due, f"it takes {entry.payment}, not {to_text(due)}")
            self._check_term(entry)
            _require(entry.holder not in self._keys, "its key has bought before")
            self._keys.add(entry.holder)
            self._unended[entry.holder] = sold(row.seq, entry, self._state)

    def _check_change(self, row: Row, entry: Change) -> None:
        state = self._state
        old, new = entry.claims
        _require(entry.holder in self._unended, "it changes no active slice")
        held = self._unended[entry.holder]
        _require(held.as_of(state, entry.at).is_live, "its slice had expired")
        _require(entry.number == held.changes + 1, "it is out of turn")
        _require(old == held.claim(state.market), "it frees other amounts than were sold")
        _require(min(new.demand) >= 0, "a demand is negative")
        _require(not state.inventory.short_of_change(old, new), "it sells more than the capacity")
        due = change_bill(entry.prices, old.demand, new.demand)
        _require(entry.payment == due, f"it takes {entry.payment}, not {to_text(due)}")
        _require(entry.paid == EXACT.add(held.paid, due), "it miscounts what was paid")
        held = held.after(row.seq, entry, state)
        self._unended[entry.holder] = held
        first = max(self._quoted_slot(entry), old.slots.start)
        touched = from_slot(first, slots_of(state.market, held.period))
        _require(new.slots == touched, "its slots are not those of its period")

    def _check_term(self, sale: Sale) -> None:
        market = self._state.market
        if market.slot_ms:
            period = Period(sale.starts_at or 0, sale.expires_at or 0)
            touched = from_slot(self._quoted_slot(sale), slots_of(market, period))
            _require(sale.slots == touched, "its slots are not those of its period")
            _require(sale.at < period.end, "its period was over")
        else:
            term = (sale.at + market.lease_ms, self._state.clock_steps.shift)
            kept = sale.expires_at, sale.shift
            _require(
                kept == (term if market.lease_ms else (None, 0)), "its lease is not the market's"
            )

    def _quoted_slot(self, entry: Quoted) -> int:
        now = slot_at(self._state.market, entry.at)
        return now if entry.quoted_slot is None else entry.quoted_slot

    def _check_prices(self, entry: Quoted) -> None:
        inventory = self._state.inventory
        origin = entry.quoted_after
        if origin is not None:
            _require(origin in self._inventories, "its quote comes from no earlier state")
            _require(origin >= self._state.terms_seq, "its quote is under earlier terms")
            inventory = self._inventories[origin]
            self._origins[origin] -= 1
            if not self._origins[origin]:
                del self._origins[origin], self._inventories[origin]
        slot = self._quoted_slot(entry)
        _require(inventory.slot <= slot <= entry.slots.start, "its quote is for the past")
        if slot > inventory.slot:
            inventory = inventory.copy()
            inventory.advance(slot)
        if isinstance(entry, Change):
            replayed = inventory.quote_change(entry.old_slots, entry.slots)
        else:
            replayed = inventory.quote(entry.slots)
        if entry.prices != replayed:
            pairs = zip(entry.prices, replayed, strict=True)
            kept, ours = (list(map(to_text, prices)) for prices in (entry.prices, replayed))
            _require(
                all(math.isclose(one, other, rel_tol=_LAST_DIGIT) for one, other in pairs),
                f"it quotes {kept}, but the policy gives {ours}",
            )

    def _check_ending(self, entry: Ending) -> None:
        _require(entry.holder in self._unended, "it ends no active slice")
        held = self._unended.pop(entry.holder)
        freed = entry.demand, entry.slots
        _require(freed == held.claim(self._state.market), "it frees other amounts than were sold")
        if isinstance(entry, Expiry):
            over = held.as_of(self._state, entry.at).state is SliceState.EXPIRED
            _require(over, "the lease had not ended")


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise DisagreementError(problem)


def _same(ours: Any, kept: Any) -> bool:
    """Equal, but for the last bits of a policy's memory."""
    if isinstance(ours, dict):
        return ours.keys() == kept.keys() and all(_same(ours[key], kept[key]) for key in ours)
    if isinstance(ours, list | tuple):
        return len(ours) == len(kept) and all(map(_same, ours, kept))
    if isinstance(ours, float):
        return math.isclose(ours, kept, rel_tol=1e-9, abs_tol=1e-9)
    return bool(ours == kept)
