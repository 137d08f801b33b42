"""An account's name as the operator types it, and whether the ledger knows it."""

from collections.abc import Iterator
from decimal import Decimal

from dpos.accounts import account_of
from dpos.amounts import EXACT, ZERO
from dpos.errors import InputError, excerpt, nearest
from dpos.names import checked_name, composed
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Credit, Sale
from mvno_server.state.market_state import MarketState

_MOST_COMPARED = 20_000
"""Anonymous tenants can bring any number of names, so only so many are kept for a suggestion."""


def parse_account(text: str) -> str:
    """The name in the form in which the ledger has it."""
    try:
        return account_of(checked_name(text))
    except ValueError as error:
        raise InputError(f"the account's name {error}") from None


def note_if_unknown(ledger: Ledger, account: str) -> str | None:
    """What to tell the operator of a name that has never been seen, and so may be a slip."""
    if account in MarketState.resume(ledger).balances or ledger.has_seen(account):
        return None
    in_use: set[str] = set()
    credited: dict[str, Decimal] = {}
    for name, credit in _names_in(ledger):
        if name == account:
            return None
        if credit is not None:
            credited[name] = EXACT.add(credited.get(name, ZERO), credit)
        elif len(in_use) < _MOST_COMPARED:
            in_use.add(name)
    # A name whose credit was all taken back was most likely a slip itself.
    known = in_use | {name for name, credit in credited.items() if credit}
    note = f"the account {excerpt(account)} has not been seen before"
    meant = nearest(account, sorted(known))
    return f"{note}; did you mean {excerpt(meant)}?" if meant else note


def _names_in(ledger: Ledger) -> Iterator[tuple[str, Decimal | None]]:
    """Each mention of an account, with the amount if it is a credit."""
    for row in ledger.rows():
        if row.identity:
            yield composed(row.identity), None
        elif row.kind in (Sale.kind, Credit.kind):
            entry = decode(row)
            assert isinstance(entry, Sale | Credit)
            yield entry.account, entry.amount if isinstance(entry, Credit) else None
