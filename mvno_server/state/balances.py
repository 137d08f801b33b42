"""The money that each entry moves, and what that does to the accounts' balances.

A balance opens at its account's first credit or prepaid payment, with the `opening_balance` that is
then in force. No later terms change it.
"""

from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO
from dpos.market import Market
from mvno_server.ledger.entries import Change, Credit, Ending, Entry, Sale


class MovementKind(StrEnum):
    """Why money moved."""

    OPENING = "opening"
    CREDIT = "credit"
    PAYMENT = "payment"
    REFUND = "refund"


class Movement(NamedTuple):
    """One line of an account's statement."""

    account: str
    """Empty for a change in a ledger of format 2. Its slice's sale names the account."""
    kind: MovementKind
    amount: Decimal
    """Below 0 only for credit that is taken back."""
    on_balance: bool
    """False for a payment while the market was not prepaid, and for a refund of one."""

    @property
    def change(self) -> Decimal:
        """The amount, with a minus for a payment."""
        return EXACT.minus(self.amount) if self.kind is MovementKind.PAYMENT else self.amount


def move_money(balances: dict[str, Decimal], entry: Entry, market: Market) -> list[Movement]:
    """Apply an entry to the balances, and list what it moved."""
    moved = []
    for movement in _movements_of(entry):
        account = movement.account
        if movement.on_balance:
            if account not in balances and market.opening_balance:
                opening = market.opening_balance
                moved.append(Movement(account, MovementKind.OPENING, opening, on_balance=True))
            before = balances.get(account, market.opening_balance)
            balances[account] = EXACT.add(before, movement.change)
        moved.append(movement)
    return moved


def _movements_of(entry: Entry) -> list[Movement]:
    match entry:
        case Sale():
            return [_payment(entry)]
        case Change():
            # The refund comes first, since it may help to pay.
            return [*_refunds(entry), _payment(entry)]
        case Ending():
            return _refunds(entry)
        case Credit():
            return [Movement(entry.account, MovementKind.CREDIT, entry.amount, on_balance=True)]
    return []


def _payment(entry: Sale | Change) -> Movement:
    return Movement(entry.account, MovementKind.PAYMENT, entry.payment, entry.prepaid)


def _refunds(entry: Change | Ending) -> list[Movement]:
    rest = EXACT.subtract(entry.refund, entry.refund_to_balance)
    parts = (
        Movement(entry.account, MovementKind.REFUND, entry.refund_to_balance, on_balance=True),
        Movement(entry.account, MovementKind.REFUND, rest, on_balance=False),
    )
    return [part for part in parts if part.amount != ZERO]
