"""A user's own policy in a simulation, where a stand-in makes the calls that a live MVNO would.

One thing differs. Some rules exist only so that a ledger can hold what was learned, and replay it.
To break them harms no simulated figure, so the live message is a warning here, and the policy goes
on, unchecked.
"""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dpos.errors import InputError
from dpos.pricing.checked import Checked, Origin, read_only_turn
from dpos.pricing.policy import Array, ClockedPolicy, PastSlot, Policy, Terms, Turn


def stand_in_for(kind: type[Policy], origin: Origin) -> type[Policy]:
    """A class that posts the same prices, and fits the same markets."""
    base: type[Policy] = _StandIn
    if issubclass(kind, ClockedPolicy):
        base = _ClockedStandIn
    elif kind.learn is not Policy.learn:
        base = _LearningStandIn
    attributes = {
        "kind": kind,
        "origin": origin,
        "needs_forecast": kind.needs_forecast,
        "takes_tiers": kind.takes_tiers,
    }
    return type(kind.__name__, (base,), attributes)


class _StandIn(Policy):
    kind: ClassVar[type[Policy]]
    origin: ClassVar[Origin]

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._checked = Checked(self.origin, self.kind, terms)
        self._can_be_served = True

    def prices(self, sold: Array) -> Array:
        if not len(sold):
            return sold
        if not self._can_be_served:
            return self._checked.prices_freely(sold)
        try:
            return self._checked.prices(sold, {})
        except InputError as refusal:
            # If the fault is more than a ledger's rule, this raises it again.
            prices = self._checked.prices_freely(sold)
            self._go_on_freely(refusal)
            return prices

    def _go_on_freely(self, refusal: InputError) -> None:
        self._can_be_served = False
        warnings.warn(f"a live MVNO would refuse this policy's turn: {refusal}", stacklevel=1)


class _LearningStandIn(_StandIn):
    def learn(self, turn: Turn) -> None:
        if not self._can_be_served:
            self._learn_freely(turn)
            return
        try:
            self._checked.original.memory |= self._checked.learned_from(turn, {})
        except InputError as refusal:
            # If the fault is more than a ledger's rule, this raises it again.
            self._learn_freely(turn)
            self._go_on_freely(refusal)

    def _learn_freely(self, turn: Turn) -> None:
        with self._checked.guarding("learn"):
            _writable(self._checked.original).learn(read_only_turn(turn))


class _ClockedStandIn(ClockedPolicy):
    """No MVNO serves one, so what it learns is under none of a ledger's rules."""

    kind: ClassVar[type[Policy]]
    origin: ClassVar[Origin]

    def __init__(self, terms: Terms, refund: float = 0.0) -> None:
        super().__init__(terms, refund)
        self._checked = Checked(self.origin, self.kind, terms, refund)

    def prices_at(self, leads: NDArray[np.int64], sold: Array) -> Array:
        return self._checked.prices(sold, {}, leads) if len(sold) else sold

    def note_sale(self, shares: Array, leads: range) -> None:
        with self._checked.guarding("note_sale"):
            self._original().note_sale(shares, leads)

    def pass_slot(self, slot: PastSlot) -> None:
        with self._checked.guarding("pass_slot"):
            self._original().pass_slot(slot)

    @property
    def at_rest(self) -> bool:
        with self._checked.guarding("at_rest"):
            return self._original().at_rest

    def _original(self) -> ClockedPolicy:
        policy = _writable(self._checked.original)
        assert isinstance(policy, ClockedPolicy)
        return policy


def _writable(policy: Policy) -> Policy:
    """Give a policy its own copy of each array that it has kept of the terms or of a turn."""
    places: list[dict[str, Any]] = [vars(policy), policy.memory]
    for place in places:
        for name, value in place.items():
            if isinstance(value, np.ndarray) and not value.flags.writeable:
                place[name] = value.copy()
    return policy
