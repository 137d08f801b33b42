"""The market's state as a fold over the ledger's entries.

`MarketState.apply` is the only way that state changes, in the live server and in replay alike, so a
restart cannot disagree with the server that wrote the ledger.
"""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Iterable
from decimal import Decimal
from itertools import takewhile

from dpos.admission import Inventory
from dpos.amounts import Amounts
from dpos.changes import Claim, reordered
from dpos.errors import InputError
from dpos.market import Market
from dpos.outcome import Outcome
from dpos.periods import from_slot, slot_at
from dpos.pricing import REVISION
from mvno_server.ledger.base import LAST_SEQ, DamagedLedgerError, Ledger, Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import (
    Change,
    Checkpoint,
    ClockStep,
    ClockSteps,
    Ending,
    Entry,
    Expiry,
    Learned,
    NewTerms,
    Opening,
    Revision,
    Sale,
    TermsVersion,
    TurnEntry,
)
from mvno_server.state.balances import Movement, move_money
from mvno_server.state.holdings import Holdings
from mvno_server.state.own_policy import OwnPolicy, PolicyFiles, policy_of


def _version(seq: int, market: Market) -> TermsVersion:
    return TermsVersion(seq, market.names, 0 if market.slot_ms else market.lease_ms)


class MarketState:
    """The state after the row `last`. It grows with the accounts, and not with the turns."""

    def __init__(self, ledger: Ledger, policies: PolicyFiles = ()) -> None:
        """The state when the market opened. Only prices need the files of a user's `policies`."""
        first = ledger.opening()
        if first is None:
            raise InputError(f"the ledger {ledger.name} is empty: {ledger.why_empty()}")
        opening = decode(first)
        if not isinstance(opening, Opening):
            raise DamagedLedgerError(ledger.name, "it does not begin with a market")
        self.market_id = hashlib.sha256(first.body.encode()).hexdigest()[:8]
        self.ledger = ledger
        self.policies = policies
        self._check_revision(opening.revision)
        slot = slot_at(opening.market, opening.at)
        kind = policy_of(opening.market, policies)
        self.inventory = Inventory(opening.market, kind, slot, opening.revision)
        self.balances: dict[str, Decimal] = {}
        self.holdings = Holdings() if opening.market.limits_holdings else None
        """Kept only while the terms have a `per_account`."""
        self.last = first
        self.time = opening.at
        self.clock_steps = ClockSteps()
        self.checkpoint_seq = first.seq
        self.checkpoint_size = 0
        self.terms_versions = [_version(first.seq, opening.market)]
        self._markets = {first.seq: opening.market}
        """The versions of the terms that have been read, by their entries."""

    @classmethod
    def resume(
        cls, ledger: Ledger, until: int = LAST_SEQ, policies: PolicyFiles = ()
    ) -> "MarketState":
        """The state now, or after an entry: the last checkpoint, and the entries since."""
        state = cls(ledger, policies)
        row = ledger.last_checkpoint(until)
        if row:
            checkpoint = decode(row)
            assert isinstance(checkpoint, Checkpoint)
            state.restore(checkpoint)
            state.apply(row, checkpoint)
        state.read_on(until)
        return state

    def read_on(self, until: int) -> None:
        """Take in the ledger's next entries, up to this one."""
        for row in self.ledger.rows(after=self.last):
            if row.seq > until:
                return
            self.apply(row, decode(row))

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
        twin._markets = dict(self._markets)
        twin.balances = dict(self.balances)
        twin.holdings = self.holdings.copy() if self.holdings else None
        return twin

    def balance(self, account: str) -> Decimal:
        """What an account has, or would open with."""
        return self.balances.get(account, self.market.opening_balance)

    def names_at(self, seq: int) -> tuple[str, ...]:
        """The resources that an entry lists."""
        return self.terms_versions[self._version_at(seq)].names

    def units_at(self, seq: int) -> tuple[str, ...]:
        """The unit of each resource that an entry lists."""
        return tuple(resource.unit for resource in self.market_at(seq).resources)

    def market_at(self, seq: int) -> Market:
        """The terms of an entry. A checkpoint has only the latest, so others are looked up."""
        began = self.terms_versions[self._version_at(seq)].seq
        if began not in self._markets:
            (row,) = self.ledger.newest([NewTerms.kind], began, 1)
            terms = decode(row)
            assert isinstance(terms, NewTerms)
            self._markets[began] = terms.market
        return self._markets[began]

    def apply(self, row: Row, entry: Entry) -> list[Movement]:
        """Take in the next entry. Returns the money that it moved."""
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
                self.inventory.pay_back(entry.refund)
                if isinstance(entry, Expiry):
                    self._note_expired(entry.sale)
            case Change():
                old, new = entry.claims
                self.inventory.change(old, new, entry.payment)
                self.inventory.pay_back(entry.refund)
            case NewTerms():
                kind = policy_of(entry.market, self.policies)
                self.inventory = self.inventory.under(entry.market, kind)
                self.terms_versions.append(_version(row.seq, entry.market))
                self._markets[row.seq] = entry.market
                self.holdings = Holdings(entry.holdings) if self.market.limits_holdings else None
            case Revision():
                self._check_revision(entry.revision)
                self.inventory = self.inventory.revised()
            case ClockStep():
                self._note_clock_step(entry)
            case Checkpoint():
                self.checkpoint_seq = row.seq
                self.checkpoint_size = len(row.body)
        if self.market.own_policy and isinstance(entry, TurnEntry) and entry.learned:
            assert isinstance(self.inventory.policy, OwnPolicy)
            self.inventory.policy.remember(entry.learned)
        if self.holdings:
            self._note_holdings(self.holdings, entry)
        self.last = row
        return move_money(self.balances, entry, self.market)

    def would_learn(
        self, outcome: Outcome, demand: Amounts, *, seen_before: bool
    ) -> Learned | None:
        """What a user's own policy makes of a turn that ends so. Raises PolicyError if it fails."""
        if self.market.own_policy is None or self.market.slot_ms:
            return None
        assert isinstance(self.inventory.policy, OwnPolicy)
        turn = self.inventory.turn_if(outcome, demand, first_visit=not seen_before)
        return self.inventory.policy.learned_from(turn)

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
            balances=dict(self.balances) or None,
            holdings=self.holdings.data(self.inventory.slot) if self.holdings else None,
        )

    def restore(self, kept: Checkpoint) -> None:
        """Go on from a checkpoint."""
        self._check_revision(kept.inventory.get("revision", 1))
        if kept.market:
            self.inventory = Inventory(kept.market, policy_of(kept.market, self.policies))
        self.inventory.restore(kept.inventory, slot_at(self.market, kept.at))
        first = self.terms_versions[0]._replace(expired_through=kept.expired_through)
        later = kept.later_eras or []
        self.terms_versions = [first, *later]
        self._markets[self.terms_seq] = self.market
        self.clock_steps = kept.steps or ClockSteps()
        self.balances = dict(kept.balances or {})
        self.holdings = Holdings(kept.holdings) if self.market.limits_holdings else None

    def claims_from(self, slot: int, rows: Iterable[Row]) -> list[tuple[str, Claim]]:
        """The account and the claim of each slice that holds this slot or a later one.

        The state keeps no slices, so this needs all the rows, and is for what is rare.
        """
        accounts: dict[str, str] = {}
        claims: dict[str, Claim] = {}
        for row in rows:
            entry = decode(row) if row.holder else None
            if isinstance(entry, Sale):
                accounts[entry.holder] = entry.account
            if isinstance(entry, Sale | Change) and entry.slots.stop > slot:
                demand = reordered(entry.demand, self.names_at(row.seq), self.market.names)
                claims[entry.holder] = Claim(demand, self.held_by(entry))
            elif isinstance(entry, Ending | Change):
                claims.pop(entry.holder, None)
        return [(accounts[holder], claim) for holder, claim in claims.items()]

    def _check_revision(self, revision: int) -> None:
        if revision > REVISION:
            raise InputError(
                f"the ledger {self.ledger.name} is priced by revision {revision} of its policy, "
                f"and this release has up to revision {REVISION}; upgrade dpos-market"
            )

    def _note_holdings(self, holdings: Holdings, entry: Entry) -> None:
        slot = self.inventory.slot
        if isinstance(entry, Ending):
            holdings.remove(entry.account, Claim(entry.demand, entry.slots), slot)
        if isinstance(entry, Change):
            holdings.remove(entry.account, Claim(entry.old_demand, entry.old_slots), slot)
        if isinstance(entry, Sale | Change):
            holdings.add(entry.account, Claim(entry.demand, self.held_by(entry)), slot)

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
        rows = takewhile(lambda row: row.seq <= self.last.seq, self.ledger.rows())
        claims = self.claims_from(slot, rows)
        calendar = self.inventory.empty_calendar(slot)
        for _, claim in claims:
            calendar.book(claim.demand, claim.slots)
        self.inventory.take_calendar(calendar)
        if self.holdings:
            self.holdings = Holdings.of(claims, slot)

    def held_by(self, entry: Sale | Change) -> range:
        """Those of the quoted slots that had not passed by the purchase."""
        return from_slot(slot_at(self.market, entry.at), entry.slots)

    def _version_at(self, seq: int) -> int:
        return bisect_right(self.terms_versions, seq, key=lambda version: version.seq) - 1
