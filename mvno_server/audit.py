"""Replay a ledger from its first entry, and check every price, sale and checkpoint."""

import json
import math
from collections import Counter
from decimal import Decimal
from typing import Any

from dpos.amounts import bill, to_text
from dpos.errors import DposError
from mvno_server.book import OUTCOMES, Book, amounts_in
from mvno_server.ledger.base import Entry, Kind, Ledger

# Another machine's exp() may differ in its last bit, and so round a price's ninth digit otherwise.
_LAST_DIGIT = 1.1e-8


class _DisagreementError(Exception):
    pass


def audit(ledger: Ledger) -> dict[str, int]:
    """How many entries there are of each kind. Raises DposError at the first that is wrong."""
    ledger.check_storage()
    replay = _Replay(Book(ledger))
    counts = Counter({Kind.MARKET.value: 1})
    for entry in ledger.entries(after=replay.book.last):
        try:
            replay.take(entry, json.loads(entry.body))
        except (_DisagreementError, LookupError, ValueError, TypeError, ArithmeticError) as error:
            problem = error if isinstance(error, _DisagreementError) else f"cannot read it: {error}"
            raise DposError(
                f"the ledger {ledger.name} fails its audit at entry {entry.seq} "
                f"({entry.kind}): {problem}"
            ) from None
        counts[entry.kind] += 1
    return dict(counts)


class _Replay:
    def __init__(self, book: Book) -> None:
        self.book = book
        self._active: dict[str | None, dict[str, Any]] = {}
        self._keys: set[str | None] = set()
        self._identities: set[str] = set()

    def take(self, entry: Entry, body: dict[str, Any]) -> None:
        _require(body["at"] >= self.book.time, "it is older than the entry before it")
        if entry.kind in OUTCOMES:
            self._check_turn(entry, body)
        elif entry.kind == Kind.TEMPLATE:
            _require(entry.holder in self._active, "it is the template of no active slice")
        elif entry.kind in (Kind.RELEASE, Kind.EXPIRY):
            _require(entry.holder in self._active, "it ends no active slice")
            sale = self._active.pop(entry.holder)
            _require(body["demand"] == sale["demand"], "it frees other amounts than were sold")
            if entry.kind == Kind.EXPIRY:
                _require(body["at"] >= sale["expires_at"], "the lease had not ended")
        else:
            _require(entry.kind == Kind.CHECKPOINT, "no such entry belongs here")
            replayed = self.book.checkpoint() | {"at": body["at"]}
            _require(_same(replayed, body), "it differs from the replayed state")
            # Go on from the recorded state, as a restart does, so that last bits cannot add up.
            self.book.inventory.restore(body["inventory"])
        self.book.apply(entry, body)

    def _check_turn(self, entry: Entry, body: dict[str, Any]) -> None:
        inventory = self.book.inventory
        prices, replayed = amounts_in(body["prices"]), inventory.quote()
        if prices != replayed:
            pairs = zip(prices, replayed, strict=True)
            _require(
                all(math.isclose(kept, ours, rel_tol=_LAST_DIGIT) for kept, ours in pairs),
                f"it quotes {body['prices']}, but the policy gives {list(map(to_text, replayed))}",
            )
        seen = entry.identity in self._identities
        _require(seen == bool(body.get("seen_before")), "it miscounts the tenant's visits")
        if entry.identity:
            self._identities.add(entry.identity)
        if entry.kind == Kind.DECLINE:
            return
        demand = amounts_in(body["demand"])
        _require(min(demand) >= 0, "a demand is negative")
        if entry.kind == Kind.NO_CAPACITY:
            _require(not inventory.fits(demand), "it refuses a demand that fits")
            return
        _require(inventory.fits(demand), "it sells more than the capacity")
        due = bill(prices, demand)
        _require(Decimal(body["payment"]) == due, f"it takes {body['payment']}, not {to_text(due)}")
        lease = self.book.market.lease_seconds
        term = body["at"] + round(lease * 1000) if lease else None
        _require(body.get("expires_at") == term, "its lease is not the market's")
        _require(entry.holder not in self._keys, "its key has bought before")
        self._keys.add(entry.holder)
        self._active[entry.holder] = {"demand": body["demand"], "expires_at": term}


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise _DisagreementError(problem)


def _same(ours: Any, kept: Any) -> bool:
    """Equal, but for the last bits of a policy's memory."""
    if isinstance(ours, dict):
        return ours.keys() == kept.keys() and all(_same(ours[key], kept[key]) for key in ours)
    if isinstance(ours, list):
        return len(ours) == len(kept) and all(map(_same, ours, kept))
    if isinstance(ours, float):
        return math.isclose(ours, kept, rel_tol=1e-9, abs_tol=1e-9)
    return bool(ours == kept)
