"""How the checks of an audit say that an entry is wrong."""

import math

from dpos.amounts import Amounts, to_text

# Another machine's exp() may differ in its last bit, and so round a price's ninth digit otherwise.
_LAST_DIGIT = 1.1e-8


class DisagreementError(Exception):
    """An entry breaks a rule."""


def require(holds: bool, problem: str) -> None:
    """Raise DisagreementError unless a rule holds."""
    if not holds:
        raise DisagreementError(problem)


def require_prices(kept: Amounts, replayed: Amounts, what: str) -> None:
    """The same, for prices that must be the policy's but for their last digit."""
    if kept == replayed:
        return
    pairs = zip(kept, replayed, strict=False)
    close = all(math.isclose(one, other, rel_tol=_LAST_DIGIT) for one, other in pairs)
    theirs, ours = (list(map(to_text, prices)) for prices in (kept, replayed))
    require(close and len(kept) == len(replayed), f"{what} {theirs}, but the policy gives {ours}")
