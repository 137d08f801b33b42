"""Revision 1 of `paced`, which only replays the ledgers that were sold under it. Do not change it.

It counts every sale alike and at once, so tiny bookings steer it. paced.py has the current one.
"""

import numpy as np
from numpy.typing import NDArray

from dpos.pricing.paced import imagined_sums
from dpos.pricing.policy import Array, ClockedPolicy, PastSlot, Terms

_USUAL_SIZE = 0.025
_SLACK, _SLACK_POWER = 0.12, 0.6
_SLOPE, _SLOPE_POWER = 2.5, 0.56
_STEEPER_ABOVE = 7
_STEP, _EARLY_STEP = 0.22, 5
_LEAN, _FLOW = 9, 0.6
_LOWEST_LEVEL = -3.7
_KEPT = 0.995
_LONGEST_QUIET = 20_000
_LEADS = np.array([0, 1, *(n * 2**power for power in range(15) for n in (2, 3))], dtype=float)


class PacedRevision1(ClockedPolicy):
    """The cost plus (L - q)·exp(z + k·(y - y*)), where z moves as each slot passes."""

    def __init__(self, terms: Terms, refund: float = 0.0) -> None:
        super().__init__(terms, refund)
        self._margin = (terms.floor - terms.cost)[0]
        self._highest = np.log((terms.ceiling - terms.cost)[0] / self._margin)
        each = np.ones_like(self._margin)
        self.memory = {
            "level": 0 * each,
            "usual": 0.9 * each,
            "flow": 0 * each,
            "age": np.zeros(1),
            "quiet": np.zeros(1),
            # Sums over recent sales. They start from one imagined sale.
            "sales": np.ones(1),
            "slots": np.full(1, 8.0),
            "shares": 0.02 * each,
            "squares": 0.02**2 * each,
            "beyond": 1e-3 * (_LEADS == 0),
        }

    def prices_at(self, leads: NDArray[np.int64], sold: Array) -> Array:
        memory, (aim, slope) = self.memory, self._aim_and_slope()
        # Of what a slot will hold, this share is usually sold while it lies so far ahead.
        known = np.interp(leads, _LEADS, memory["beyond"] / memory["beyond"][0])[:, None]
        excess = sold + (1 - known) * memory["usual"] - aim
        excess = np.where(excess > 0, _STEEPER_ABOVE * excess, excess)
        exponent = np.minimum(memory["level"] + slope * known * excess, self._highest)
        prices: Array = self.terms.cost + self._margin * np.exp(exponent)
        return prices

    def note_sale(self, shares: Array, leads: range) -> None:
        if not shares.any():
            return
        memory = self.memory
        beyond = shares.mean() * np.maximum(leads.stop - np.maximum(leads.start, _LEADS), 0)
        added = {
            "sales": 1,
            "slots": len(leads),
            "shares": shares,
            "squares": shares**2,
            "beyond": beyond,
        }
        self.memory = memory | {name: _KEPT * memory[name] + new for name, new in added.items()}
        self.memory |= {"flow": memory["flow"] + shares * len(leads), "quiet": np.zeros(1)}

    def pass_slot(self, slot: PastSlot) -> None:
        if self.at_rest:
            return
        sold = slot.sold
        memory, (aim, slope) = self.memory, self._aim_and_slope()
        duration = max(self._duration(), 1)
        # A full market pulls hard and an empty one gently, so a quiet night does little.
        pull = np.expm1(np.minimum(_LEAN * slope * (sold - aim), 50)) / _LEAN
        pull = np.minimum(pull, 1) + _FLOW * (memory["flow"] - aim)
        step = min((_STEP + _EARLY_STEP / (1 + memory["age"][0])) / duration, 0.5)
        level = memory["level"] + np.minimum(step * pull, 1)
        self.memory = memory | {
            "level": np.clip(level, _LOWEST_LEVEL, self._highest),
            "usual": memory["usual"] + (sold - memory["usual"]) / duration,
            "flow": 0 * sold,
            "age": memory["age"] + 1 / duration,
            "quiet": memory["quiet"] + 1,
        }
        if self.at_rest:
            self.memory |= {"level": 0 * sold + _LOWEST_LEVEL, "age": np.zeros(1)}

    @property
    def at_rest(self) -> bool:
        """After so long without a sale, it posts its lowest level and learns anew."""
        return bool(self.memory["quiet"][0] >= min(100 + 30 * self._duration(), _LONGEST_QUIET))

    def revised_memory(self) -> dict[str, Array]:
        """What it has learned, as the next revision keeps it."""
        memory = self.memory
        kept = {name: memory[name] for name in ("level", "usual", "flow", "age", "quiet")}
        return kept | imagined_sums(
            size=memory["squares"] / (memory["shares"] + 1e-300),
            duration=max(self._duration(), 1),
            beyond=memory["beyond"] / memory["beyond"][0],
            volume=float(memory["beyond"][0]),
        )

    def _duration(self) -> float:
        return float(self.memory["slots"][0] / self.memory["sales"][0])

    def _aim_and_slope(self) -> tuple[Array, Array]:
        """Large slices need more room left for them, and one of them says less about demand."""
        size = self.memory["squares"] / (self.memory["shares"] + 1e-300)
        size = np.maximum(size, 1e-3) / _USUAL_SIZE
        return 1 / (1 + _SLACK * size**_SLACK_POWER), _SLOPE * size**-_SLOPE_POWER
