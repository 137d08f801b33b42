"""Pricing policies. A new one is a small file here and a line in `POLICIES`."""

from dpos.errors import InputError, excerpt, unknown
from dpos.market import Market
from dpos.pricing.adaptive import Adaptive, AdaptiveRevision1
from dpos.pricing.at_cost import AtCost
from dpos.pricing.dpos import Dpos
from dpos.pricing.guarded import Guarded
from dpos.pricing.myopic import Myopic
from dpos.pricing.paced import Paced
from dpos.pricing.paced_1 import PacedRevision1
from dpos.pricing.policy import Array, ClockedPolicy, CostTier, Policy, Terms, Turn

__all__ = ["Array", "CostTier", "Policy", "Terms", "Turn"]

POLICIES: dict[str, type[Policy]] = {
    "dpos": Dpos,
    "guarded": Guarded,
    "adaptive": Adaptive,
    "paced": Paced,
    "myopic": Myopic,
    "at-cost": AtCost,
}
UNTIMED = tuple(name for name, kind in POLICIES.items() if not issubclass(kind, ClockedPolicy))
"""Those for markets without slots."""
FITS_ANY_MARKET = "at-cost"
"""The policy to read a market file under, where others will take the place of the file's."""

REVISION = 2
"""It rises when a built-in policy comes to post other prices. `audit` needs the old ones too."""
_REVISION_1: dict[type[Policy], type[Policy]] = {Adaptive: AdaptiveRevision1, Paced: PacedRevision1}


def at_revision(kind: type[Policy], revision: int) -> type[Policy]:
    """A policy as it was at a revision."""
    return _REVISION_1.get(kind, kind) if revision == 1 else kind


def revised_memory(policy: Policy) -> dict[str, Array]:
    """What a policy of any revision has learned, as the current revision keeps it."""
    return policy.revised_memory() if isinstance(policy, PacedRevision1) else policy.memory


def why_unfit(kind: type[Policy], market: Market) -> str | None:
    """Why a policy cannot price a market, if it cannot."""
    name = next((name for name, known in POLICIES.items() if known is kind), kind.__name__)
    if not kind.takes_tiers and market.has_tiers:
        instead = "paced" if market.slot_ms else "adaptive"
        return (
            f"{name} pricing is defined only for one cost a unit, so it cannot take cost_tiers; "
            f"use guarded, {instead} or at-cost"
        )
    if issubclass(kind, ClockedPolicy):
        if not market.slot_ms:
            return f"{name} pricing learns as slots pass, so it needs slot_seconds in [market]"
    elif market.slot_ms and (kind.needs_forecast or kind.learn is not Policy.learn):
        return (
            f"{name} pricing learns from turns as if no slice ended, which makes no sense in a "
            "timed market; use paced"
        )
    elif kind.needs_forecast and market.expected_tenants is None:
        return f"{name} pricing needs expected_tenants in [market]; add it"
    return None


def promise_of(policy: Policy, market: Market, window: int) -> str:
    """One line for the operator on what holds, with this many turns at once."""
    if not isinstance(policy, Guarded):
        return policy.describe()
    return policy.describe(window, timed=bool(market.slot_ms))


def policy_named(name: str) -> type[Policy]:
    """The built-in policy of this name."""
    if name.endswith(".py"):
        raise InputError(f"{excerpt(name)} names no class; a policy of your own is FILE.py:Class")
    if name not in POLICIES:
        raise InputError(unknown("pricing policy", name, POLICIES))
    return POLICIES[name]
