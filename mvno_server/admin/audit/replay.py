"""The rules that each entry must have kept, checked against the state before it."""

import math
from collections import Counter
from typing import Any

from dpos.admission import Inventory
from dpos.amounts import Amounts, bill, to_text
from dpos.changes import change_bill
from dpos.periods import Period, from_slot, slot_at, slots_of
from dpos.refunds import lowest_in_change
from mvno_server.admin.audit import replay_accounts
from mvno_server.admin.audit.disagreement import require, require_prices
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import (
    Change,
    Checkpoint,
    ClockStep,
    Credit,
    Ending,
    Entry,
    Expiry,
    NewTerms,
    NoCapacity,
    Quoted,
    Revision,
    Sale,
    TemplateGiven,
    TurnEntry,
)
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState, sold
from mvno_server.state.terms import misfit
from mvno_server.writer.timekeeper import LEAST_STEP


class Replay:
    """`origins` counts the quotes that came from each earlier entry's state."""

    def __init__(self, state: MarketState, origins: Counter[int]) -> None:
        self._state = state
        self._origins = origins
        self._inventories: dict[int, Inventory] = {}
        self._unended: dict[str, Slice] = {}
        self._keys: set[str] = set()
        self._identities: set[str] = set()
        self._references: set[str] = set()

    def take(self, row: Row, entry: Entry) -> None:
        state = self._state
        if state.last.seq in self._origins:
            self._inventories[state.last.seq] = state.inventory.copy()
        at = entry.at - entry.by + LEAST_STEP if isinstance(entry, ClockStep) else entry.at
        require(at >= state.time, "it is older than the entry before it")
        lowest_prices: Amounts = ()
        if isinstance(entry, Quoted):
            quoted_from = self._quoted_from(entry)
            _check_prices(entry, quoted_from)
            lowest_prices = self._lowest_prices(entry, quoted_from)
        if not isinstance(entry, ClockStep):
            state.advance(entry.at)
        match entry:
            case TurnEntry():
                self._check_turn(row, entry, lowest_prices)
            case Change():
                self._check_change(row, entry, lowest_prices)
            case NewTerms():
                reason = misfit(state.inventory, entry.market)
                require(not reason, str(reason))
                replay_accounts.check_terms(state, entry, self._unended.values())
            case Credit():
                replay_accounts.check_credit(state, entry)
                require(entry.reference not in self._references, "its reference was used before")
                self._references.add(entry.reference)
            case Revision():
                require(entry.revision > state.inventory.revision, "it is no later revision")
            case TemplateGiven():
                require(entry.holder in self._unended, "it is the template of no active slice")
            case Ending():
                self._check_ending(entry)
            case Checkpoint():
                replayed = vars(state.checkpoint())
                require(_same(replayed, vars(entry)), "it differs from the replayed state")
                # Go on from the recorded state, as a restart does, so that last bits cannot add up.
                state.restore(entry)
            case _:
                require(isinstance(entry, ClockStep), "no such entry belongs here")
        state.apply(row, entry)

    def _check_turn(self, row: Row, entry: TurnEntry, lowest_prices: Amounts) -> None:
        inventory = self._state.inventory
        require((entry.identity in self._identities) == entry.seen_before, "it miscounts visits")
        if entry.identity:
            self._identities.add(entry.identity)
        if isinstance(entry, NoCapacity | Sale):
            require(min(entry.demand) >= 0, "a demand is negative")
        demand = entry.demand if isinstance(entry, Sale) else ()
        learned = self._state.would_learn(entry.outcome, demand, seen_before=entry.seen_before)
        require(_same(learned or {}, entry.learned or {}), "the policy learns otherwise from it")
        if isinstance(entry, NoCapacity):
            require(not inventory.fits(entry.demand, entry.slots), "it refuses a demand that fits")
        if isinstance(entry, Sale):
            require(inventory.fits(entry.demand, entry.slots), "it sells more than the capacity")
            due = bill(entry.prices, entry.demand)
            require(entry.payment == due, f"it takes {entry.payment}, not {to_text(due)}")
            self._check_term(entry)
            replay_accounts.check_sale(self._state, entry, lowest_prices)
            require(entry.holder not in self._keys, "its key has bought before")
            self._keys.add(entry.holder)
            self._unended[entry.holder] = sold(row.seq, entry, self._state)

    def _check_change(self, row: Row, entry: Change, lowest_prices: Amounts) -> None:
        state = self._state
        old, new = entry.claims
        require(entry.holder in self._unended, "it changes no active slice")
        held = self._unended[entry.holder].as_of(state, entry.at)
        require(held.is_live, "its slice had expired")
        require(entry.number == held.changes + 1, "it is out of turn")
        require(old == held.claim(state.market), "it frees other amounts than were sold")
        require(min(new.demand) >= 0, "a demand is negative")
        require(not state.inventory.short_of_change(old, new), "it sells more than the capacity")
        due = change_bill(entry.prices, old.demand, new.demand)
        require(entry.payment == due, f"it takes {entry.payment}, not {to_text(due)}")
        changed = self._unended[entry.holder].after(row.seq, entry, state)
        self._unended[entry.holder] = changed
        if held.is_moved_by(changed.period):
            require(held.state is SliceState.SCHEDULED, "it moves a booking that had begun")
        replay_accounts.check_change(state, entry, held, changed.period, lowest_prices)
        first = held.first_slot_for(changed.period, self._quoted_slot(entry))
        touched = from_slot(first, slots_of(state.market, changed.period))
        require(new.slots == touched, "its slots are not those of its period")

    def _check_term(self, sale: Sale) -> None:
        market = self._state.market
        if market.slot_ms:
            period = Period(sale.starts_at or 0, sale.expires_at or 0)
            touched = from_slot(self._quoted_slot(sale), slots_of(market, period))
            require(sale.slots == touched, "its slots are not those of its period")
            require(sale.at < period.end, "its period was over")
        else:
            term = (sale.at + market.lease_ms, self._state.clock_steps.shift)
            kept = sale.expires_at, sale.shift
            require(
                kept == (term if market.lease_ms else (None, 0)), "its lease is not the market's"
            )

    def _quoted_slot(self, entry: Quoted) -> int:
        now = slot_at(self._state.market, entry.at)
        return now if entry.quoted_slot is None else entry.quoted_slot

    def _quoted_from(self, entry: Quoted) -> Inventory:
        """The inventory as it was when the entry's quote was made."""
        inventory = self._state.inventory
        origin = entry.quoted_after
        if origin is not None:
            require(origin in self._inventories, "its quote comes from no earlier state")
            require(origin >= self._state.terms_seq, "its quote is under earlier terms")
            inventory = self._inventories[origin]
            self._origins[origin] -= 1
            if not self._origins[origin]:
                del self._origins[origin], self._inventories[origin]
        slot = self._quoted_slot(entry)
        require(inventory.slot <= slot <= entry.slots.start, "its quote is for the past")
        if slot > inventory.slot:
            inventory = inventory.copy()
            inventory.advance(slot)
        return inventory

    def _lowest_prices(self, entry: Quoted, inventory: Inventory) -> Amounts:
        """Those of the entry's quote, if they are recorded for its slice."""
        if isinstance(entry, Sale) and inventory.market.records_lowest_prices:
            return inventory.lowest_prices(entry.slots)
        if isinstance(entry, Change):
            held = self._unended.get(entry.holder)
            if held and held.lowest_prices:
                return lowest_in_change(inventory, entry.old_slots, entry.slots)
        return ()

    def _check_ending(self, entry: Ending) -> None:
        require(entry.holder in self._unended, "it ends no active slice")
        held = self._unended.pop(entry.holder)
        freed = entry.demand, entry.slots
        require(freed == held.claim(self._state.market), "it frees other amounts than were sold")
        if isinstance(entry, Expiry):
            over = held.as_of(self._state, entry.at).state is SliceState.EXPIRED
            require(over, "the lease had not ended")
        replay_accounts.check_ending(self._state, entry, held.as_of(self._state, entry.at))


def _check_prices(entry: Quoted, inventory: Inventory) -> None:
    if isinstance(entry, Change):
        replayed = inventory.quote_change(entry.old_slots, entry.slots)
    else:
        replayed = inventory.quote(entry.slots)
    require_prices(entry.prices, replayed, "it quotes")


def _same(ours: Any, kept: Any) -> bool:
    """Equal, but for the last bits of a policy's memory."""
    if isinstance(ours, dict):
        return ours.keys() == kept.keys() and all(_same(ours[key], kept[key]) for key in ours)
    if isinstance(ours, list | tuple):
        return len(ours) == len(kept) and all(map(_same, ours, kept))
    if isinstance(ours, float):
        return math.isclose(ours, kept, rel_tol=1e-9, abs_tol=1e-9)
    return bool(ours == kept)
