"""Replay a ledger from its first entry, and check every price, sale, balance and checkpoint."""

from collections import Counter

from dpos.errors import DposError
from mvno_server.admin.disagreement import DisagreementError
from mvno_server.admin.replay import Replay
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import UnreadableEntryError, decode, quote_origin
from mvno_server.state.market_state import MarketState

_UNREADABLE = (UnreadableEntryError, LookupError, ValueError, TypeError, ArithmeticError)


def audit(ledger: Ledger) -> dict[str, int]:
    """How many entries there are of each kind. Raises DposError at the first that is wrong."""
    ledger.check_storage()
    state = MarketState(ledger)
    origins = Counter[int]()
    end = 0
    # A first pass finds the states that later quotes came from, so that only those are kept.
    for row in ledger.rows():
        end = row.seq
        origin = quote_origin(row)
        if origin:
            origins[origin] += 1
    replay = Replay(state, origins)
    counts = Counter([state.last.kind])
    for row in ledger.rows(after=state.last):
        if row.seq > end:
            break
        try:
            entry = decode(row)
            replay.take(row, entry)
        except (DisagreementError, *_UNREADABLE) as error:
            problem = error if isinstance(error, DisagreementError) else f"cannot read it: {error}"
            raise DposError(
                f"the ledger {ledger.name} fails its audit at entry {row.seq} "
                f"({row.kind}): {problem}"
            ) from None
        counts[entry.kind] += 1
    return dict(counts)
