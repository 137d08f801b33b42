"""The entries that move money, each at the time that a statement gives it.

A credit or revocation that was given with no server up has two times. `at` is that of the entry
before, and may be weeks too early. `given_at` is from the command's clock, which may be wrong.
A statement takes `given_at`, but keeps it between the times of the money that moved before and
after. So a period's lines follow one another in the ledger, and its balances are ones that the
account really had.
"""

from collections.abc import Iterator
from dataclasses import replace

from mvno_server.admin.history import rows_so_far
from mvno_server.ledger.base import Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Credit, Entry, Expiry, Revocation, TemplateGiven
from mvno_server.state.market_state import MarketState


def dated_entries(state: MarketState) -> Iterator[tuple[Row, Entry]]:
    """In the ledger's order."""
    # Those given with no server up wait here for the next time that a server recorded.
    waiting: list[tuple[Row, Entry]] = []
    for row in rows_so_far(state):
        # Only the entries of slices and credits have a holder, and only they move money.
        if not row.holder or row.kind in (TemplateGiven.kind, Expiry.kind):
            continue
        entry = decode(row)
        if isinstance(entry, Credit | Revocation) and entry.given_at is not None:
            earliest = waiting[-1][1].at if waiting else entry.at
            waiting.append((row, replace(entry, at=max(entry.at, earliest, entry.given_at))))
            continue
        for given_row, given in waiting:
            yield given_row, replace(given, at=min(given.at, entry.at))
        waiting.clear()
        yield row, entry
    yield from waiting
