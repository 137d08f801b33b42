"""The operator's side of `credit`."""

import warnings
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import amount
from dpos.errors import InputError
from dpos.files.numbers import parse_number
from mvno_server.admin.account_names import note_if_unknown, parse_account
from mvno_server.admin.send_directive import one_line, send_directive
from mvno_server.ledger import open_ledger
from mvno_server.state.market_state import MarketState
from mvno_server.writer.directives import GiveCredit


class Credited(NamedTuple):
    """What `credit --json` prints."""

    account: str
    amount: Decimal
    reference: str
    repeated: bool
    """True if the reference had been credited before, so that nothing was now."""
    balance: Decimal


def give_credit(location: str, name: str, number: str, reference: str) -> Credited:
    """Credit an account once for a reference. The arguments are as they were typed."""
    credit = GiveCredit(
        parse_account(name), _parse_amount(number), one_line("--reference", reference)
    )
    with open_ledger(location) as ledger:
        note = note_if_unknown(ledger, credit.account)
    reply = send_directive(location, credit)
    if note:
        warnings.warn(note, stacklevel=1)
    with open_ledger(location) as ledger:
        balance = MarketState.resume(ledger).balance(credit.account)
    return Credited(**credit._asdict(), repeated=reply.entry is None, balance=balance)


def _parse_amount(text: str) -> Decimal:
    """1.250 means 1.25, as it does in a market's file. 1,250 could mean either, and is refused."""
    try:
        signed = parse_number(text.strip(), None if "," in text else ".")
        return amount(signed.copy_abs()).copy_sign(signed)
    except ValueError as error:
        raise InputError(f"the amount {error}") from None
