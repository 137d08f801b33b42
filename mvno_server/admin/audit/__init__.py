"""Replay a ledger from its first entry, and check every price, sale, balance and checkpoint.

`replay` has the rules that each entry must have kept, and `replay_accounts` those for money and
limits. They report through `disagreement`. It may import `writer`, `state` and `ledger`, and
nothing else of `admin`.
"""

from collections import Counter

from dpos.errors import DposError, InputError
from mvno_server.admin.audit.disagreement import DisagreementError
from mvno_server.admin.audit.replay import Replay
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.codec import UnreadableEntryError, decode, quote_origin
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import MissingPolicyError, PolicyError, PolicyFiles, why_missing

_UNREADABLE = (UnreadableEntryError, LookupError, ValueError, TypeError, ArithmeticError)


def audit(ledger: Ledger, policies: PolicyFiles = ()) -> dict[str, int]:
    """How many entries there are of each kind. Raises DposError at the first that is wrong.

    It needs the file of a user's policy that is in force, and of each that has priced a turn.
    """
    ledger.check_storage()
    state = MarketState(ledger, policies)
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
        except MissingPolicyError as error:
            raise InputError(f"cannot audit entry {row.seq} of {ledger.name}: {error}") from None
        except (DisagreementError, PolicyError, *_UNREADABLE) as error:
            problem = f"cannot read it: {error}" if isinstance(error, _UNREADABLE) else error
            raise DposError(
                f"the ledger {ledger.name} fails its audit at entry {row.seq} "
                f"({row.kind}): {problem}"
            ) from None
        counts[entry.kind] += 1
    _check_files(state)
    return dict(counts)


def _check_files(state: MarketState) -> None:
    """The policy in force has its file, and parameters that were typed are some terms' own."""
    reason = why_missing(state.market, state.policies)
    if reason:
        raise InputError(f"cannot audit {state.ledger.name}: {reason}")
    recorded = [state.market_at(version.seq).own_policy for version in state.terms_versions]
    for file in state.policies:
        if file.parameters and file.id not in recorded:
            raise InputError(
                f"{file.path}:{file.label} has never priced {state.ledger.name}; "
                "leave out the parameters, which the ledger records"
            )
