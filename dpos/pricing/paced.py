"""Prices for a timed market that learn from what is paid for, and from the clock.

Each resource has a level, and aims to keep a share of itself sold. A slot costs more than the level
if it is on course to pass that aim, and less if not.

So that nobody can steer it for free, a booking teaches in proportion to what it costs for good. It
counts by its share times its slots. The part that no refund returns counts at the sale, and the
rest slot by slot, as each passes with the booking still held.

docs/explanation/pricing-in-time.md says how the constants were chosen. A ledger is audited by
running this code again, so a change in its behaviour needs a new revision.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dpos.pricing.policy import Array, ClockedPolicy, PastSlot, Terms

_USUAL_SIZE = 0.025
_SLACK, _SLACK_POWER = 0.12, 0.6
_SLOPE, _SLOPE_POWER = 2.5, 0.56
_STEEPER_ABOVE = 7
_SLACK_AT_A_TIER, _SLOPE_AT_A_TIER = 0.3, 0.7
_STEP, _EARLY_STEP = 0.22, 5
_LEAN, _FLOW = 9, 0.6
_DOUBT, _DOUBT_UNTIL_AGE = 0.9, 4
_LOWEST_LEVEL = -3.7
_REMEMBERED = 4
_NEARLY_EMPTY = 0.02
_LONGEST_QUIET = 20_000
_LEADS = np.array([0, 1, *(n * 2**power for power in range(15) for n in (2, 3))], dtype=float)


class Paced(ClockedPolicy):
    """The cost plus (L - q)·exp(z + k·(y - y*)), where z moves as each slot passes."""

    def __init__(self, terms: Terms, refund: float = 0.0) -> None:
        super().__init__(terms, refund)
        self._margin = (terms.floor - terms.cost)[0]
        self._highest = np.log((terms.ceiling - terms.cost)[0] / self._margin)
        each = np.ones_like(self._margin)
        self.memory = {
            "level": 0 * each,
            # The share that a slot usually ends with.
            "usual": 0.9 * each,
            # What was sold for good during this slot, in shares times slots.
            "flow": 0 * each,
            # How much it has seen: 1 for each duration of a full market.
            "age": np.zeros(1),
            # How many slots in a row were nearly empty.
            "quiet": np.zeros(1),
        }
        self.memory |= imagined_sums(size=0.02 * each, duration=8, beyond=np.exp(-_LEADS / 8))

    def prices_at(self, leads: NDArray[np.int64], sold: Array) -> Array:
        terms, memory = self.terms, self.memory
        # Of what a slot will hold, this share is usually sold while it lies so far ahead.
        known = np.interp(leads, _LEADS, memory["beyond"] / memory["beyond"][0])[:, None]
        course = sold + (1 - known) * memory["usual"]
        prices = self._prices_within(1.0, course, known)
        # A tier's border is like a capacity, but one that can be passed at the tier's cost.
        for tier in terms.tiers:
            rationed = self._prices_within(tier.above[0], course, known)
            prices = np.maximum(prices, np.minimum(rationed, tier.cost))
        return np.maximum(prices, terms.marginal_cost(sold)) if terms.tiers else prices

    def note_sale(self, shares: Array, leads: range) -> None:
        kept = (1 - self.refund) * shares
        volume = kept * len(leads)
        self._add_to_sums(
            shares=volume,
            squares=volume * shares,
            log_ages=kept.mean() * math.lgamma(len(leads) + 1),
            beyond=kept.mean() * np.maximum(leads.stop - np.maximum(leads.start, _LEADS), 0),
        )
        self.memory = self.memory | {"flow": self.memory["flow"] + volume}

    def pass_slot(self, slot: PastSlot) -> None:
        memory = self.memory
        flow = memory["flow"] + self.refund * slot.sold
        duration = self._duration()
        supply = self.terms.supply(self.terms.cost + self._margin * np.exp(memory["level"]))[0]
        step = min((_STEP + _EARLY_STEP / (1 + memory["age"][0])) / duration, 0.5)
        level = memory["level"] + np.minimum(step * self._pull(slot.sold, flow, supply), 1)
        is_quiet = max(slot.sold.max(), flow.max()) < _NEARLY_EMPTY
        self.memory = memory | {
            "level": np.clip(level, _LOWEST_LEVEL, self._highest),
            "usual": memory["usual"] + (slot.sold - memory["usual"]) / duration,
            "flow": 0 * flow,
            "age": memory["age"] + (slot.sold / supply).mean() / duration,
            "quiet": (memory["quiet"] + 1) * is_quiet,
        }
        if len(slot.shares):
            unrefunded = self.refund * slot.shares
            weights = unrefunded.mean(axis=1)
            self._add_to_sums(
                shares=unrefunded.sum(axis=0),
                squares=(unrefunded * slot.shares).sum(axis=0),
                log_ages=weights @ np.log(slot.ages),
                beyond=weights @ (slot.leads[:, None] >= _LEADS),
            )
        if self.at_rest:
            self.memory |= {"level": 0 * flow + _LOWEST_LEVEL, "age": np.zeros(1)}

    @property
    def at_rest(self) -> bool:
        """After so long with nearly nothing sold, it posts its lowest level and learns anew."""
        longest = min(100 + 30 * self._duration(), _LONGEST_QUIET)
        return bool(self.memory["quiet"][0] >= longest and not self.memory["flow"].any())

    def describe(self) -> str:
        return "learning from sales and the clock; there is no worst-case bound"

    def _prices_within(self, supply: Array | float, course: Array, known: Array) -> Array:
        """The prices that steer slots on this course to just below a share `supply`."""
        aim, slope = self._aim_and_slope(supply)
        excess = course / supply - aim
        excess = np.where(excess > 0, _STEEPER_ABOVE * excess, excess)
        exponent = np.minimum(self.memory["level"] + slope * known * excess, self._highest)
        prices: Array = self.terms.cost + self._margin * np.exp(exponent)
        return prices

    def _pull(self, sold: Array, flow: Array, supply: Array) -> Array:
        """Which way a past slot moves the level, and how hard."""
        aim, slope = self._aim_and_slope(supply)
        # A full market pulls hard and an empty one gently, so a quiet night does little.
        pull = np.expm1(np.minimum(_LEAN * slope * (sold / supply - aim), 50)) / _LEAN
        pull = np.minimum(pull, 1) + _FLOW * (flow / supply - aim)
        # A new market's first slots may be empty only because its tenants book ahead. With
        # refunds those sales do not show yet, so the level waits for them before it falls fast.
        doubt = _DOUBT * self.refund / (1 + (self.memory["age"][0] / _DOUBT_UNTIL_AGE) ** 2)
        return np.where(pull < 0, (1 - doubt) * pull, pull)

    def _add_to_sums(self, **added: Array | float) -> None:
        """Older bookings fade by the volume of newer ones, so tiny ones push out nothing."""
        fade = math.exp(-np.mean(added["shares"]) / (_REMEMBERED * self._duration()))
        sums = {name: fade * self.memory[name] + new for name, new in added.items()}
        self.memory = self.memory | sums

    def _duration(self) -> float:
        """The scale of time: the geometric mean of bookings' ages, which extremes move little."""
        return math.exp(self.memory["log_ages"][0] / self.memory["shares"].mean())

    def _aim_and_slope(self, supply: Array | float) -> tuple[Array, Array]:
        """Large slices need more room left for them, and one of them says less about demand."""
        size = self.memory["squares"] / (self.memory["shares"] + 1e-300) / supply
        size = np.maximum(size, 1e-3) / _USUAL_SIZE
        slack = _SLACK * size**_SLACK_POWER
        slope = _SLOPE * size**-_SLOPE_POWER
        if self.terms.tiers:
            # A tier's border turns nobody away, so it needs less room than the capacity does.
            slack = np.where(supply < 1, _SLACK_AT_A_TIER * slack, slack)
            slope = np.where(supply < 1, _SLOPE_AT_A_TIER * slope, slope)
        return 1 / (1 + slack), slope


def imagined_sums(
    size: Array, duration: float, beyond: Array, volume: float = 1
) -> dict[str, Array]:
    """The sums over recent bookings, as if so many shares times slots had been like this.

    Each sum is over every slot of every booking, weighted by the booking's share.
    """
    return {
        "shares": volume * np.ones_like(size),
        # Of the share itself, which gives the size of a slice.
        "squares": volume * size,
        # Of ln(slots held so far), which gives the duration.
        "log_ages": np.full(1, volume * math.log(duration)),
        # Of whether the slot was bought at least each of _LEADS ahead.
        "beyond": volume * beyond,
    }
