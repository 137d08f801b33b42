"""Reading a whole ledger, a page at a time, as far as a state has come.

A server may be adding entries meanwhile. Those are left out, so that all that is read agrees.
"""

from collections.abc import Iterator
from itertools import islice

from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import Sale
from mvno_server.state.market_state import MarketState

_SLICES_AT_ONCE = 500


def rows_so_far(state: MarketState) -> Iterator[Row]:
    """Oldest first."""
    for row in state.ledger.rows():
        if row.seq > state.last.seq:
            break
        yield row


def rows_of_each_slice(state: MarketState) -> Iterator[list[Row]]:
    """For every slice ever sold, oldest first, its rows. Its sale is the first of them."""
    sales = (row for row in rows_so_far(state) if row.kind == Sale.kind)
    while True:
        holders = [str(row.holder) for row in islice(sales, _SLICES_AT_ONCE)]
        if not holders:
            break
        found = state.ledger.of_holders(holders)
        for holder in holders:
            yield [row for row in found[holder] if row.seq <= state.last.seq]
