"""What each account holds, for the limit `per_account`.

An account's slices that have the same slots are kept as one sum. So a check costs nothing for other
accounts, and in a market that is not timed an account has one sum, however many slices it has.
"""

from collections.abc import Iterable

from dpos.amounts import EXACT, Amounts
from dpos.changes import Claim, reordered
from dpos.market import Market
from mvno_server.ledger.entries import HoldingsData


class Holdings:
    """Each method takes the current slot, and leaves out what lies wholly before it."""

    def __init__(self, data: HoldingsData | None = None) -> None:
        # An account's sums are replaced and never altered, so that copies can share them.
        self._sums: HoldingsData = dict(data or {})

    @classmethod
    def of(cls, claims: Iterable[tuple[str, Claim]], slot: int) -> "Holdings":
        """From each slice's account and claim."""
        holdings = cls()
        for account, claim in claims:
            holdings.add(account, claim, slot)
        return holdings

    def copy(self) -> "Holdings":
        return Holdings(self._sums)

    def add(self, account: str, claim: Claim, slot: int) -> None:
        self._sums[account] = _with_claim(self._sums.get(account, {}), claim, slot)

    def remove(self, account: str, claim: Claim, slot: int) -> None:
        self.add(account, _negated(claim), slot)

    def beside(self, account: str, wanted: range, without: Claim | None, slot: int) -> list[Claim]:
        """What an account holds in any of the wanted slots, but for a slice that is changing."""
        sums = self._sums.get(account, {})
        if without:
            sums = _with_claim(sums, _negated(without), slot)
        return [
            Claim(demand, slots)
            for slots, demand in sums.items()
            if slots.start < wanted.stop and wanted.start < slots.stop
        ]

    def data(self, slot: int) -> HoldingsData:
        """As an entry keeps it."""
        current = ((account, _not_past(sums, slot)) for account, sums in self._sums.items())
        return {account: sums for account, sums in current if sums}

    def under(self, old: Market, new: Market) -> "Holdings":
        """The same, listed for the resources of other terms."""
        moved = Holdings()
        for account, sums in self._sums.items():
            for slots, demand in sums.items():
                claim = Claim(reordered(demand, old.names, new.names), slots)
                moved.add(account, claim, slot=0)
        return moved


def _with_claim(sums: dict[range, Amounts], claim: Claim, slot: int) -> dict[range, Amounts]:
    sums = _not_past(sums, slot)
    demand = claim.demand
    if claim.slots in sums:
        demand = tuple(map(EXACT.add, sums.pop(claim.slots), demand))
    if any(demand) and claim.slots and claim.slots.stop > slot:
        sums[claim.slots] = demand
    return sums


def _not_past(sums: dict[range, Amounts], slot: int) -> dict[range, Amounts]:
    return {slots: demand for slots, demand in sums.items() if slots.stop > slot}


def _negated(claim: Claim) -> Claim:
    return Claim(tuple(map(EXACT.minus, claim.demand)), claim.slots)
