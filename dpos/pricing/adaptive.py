"""Prices that learn from sales and declines: dual descent, with steps that have no unit.

The idea is that of Balseiro, Lu and Mirrokni (arXiv 2011.10124): raise a resource's price when it
sells faster than its pace (what is left, over the tenants still expected), and lower it otherwise.
docs/explanation/pricing.md says what this version adds and how the constants below were chosen.
A ledger is audited by running this code again, so a change in its behaviour needs a new revision.
"""

import numpy as np

from dpos.errors import InputError
from dpos.pricing.policy import Array, Policy, Terms, Turn

_LEVEL_STEP = 0.5
_BALANCE_STEP = 0.05
_LATE_LEVEL_STEP = 0.6
_LATE_BALANCE_STEP = 2.5
_LATE_DAMPING = 5
_AGE_PER_TURN = 0.04
_LEAST_WEIGHT = 0.4
_LARGEST_ERROR = 16
_PACES_IN_A_WHOLE_TURN = 2


class Adaptive(Policy):
    """The cost plus a margin of L·(exp(z) - 1), where z moves after each turn.

    Moving z rather than the margin makes each step a ratio, whatever the units or the ceiling.
    """

    needs_forecast = True

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        if terms.expected_tenants is None:
            raise InputError("adaptive pricing needs expected_tenants in [market]; add it")
        self._expected = terms.expected_tenants
        self._highest_z = np.log1p((terms.ceiling - terms.cost) / terms.floor)
        one = np.ones((len(terms.cost), 1))
        self.memory = {
            "z": np.log1p((terms.floor - terms.cost) / terms.floor),
            "sold": np.zeros_like(terms.cost),
            "turns": np.zeros(1),
            "reversals": 0 * one,
            "declined": 0 * one,
            # The mean sale starts from one imagined sale of a fair share.
            "sales": one,
            "volume": np.full_like(terms.cost, 1 / self._expected),
        }

    def prices(self, sold: Array) -> Array:
        prices = self.terms.cost + self.terms.floor * self._margin(sold)
        return np.maximum(prices, self._cost_of_usual_sale(sold)) if self.terms.tiers else prices

    def learn(self, turn: Turn) -> None:
        if not turn.first_visit and not turn.sale.any():
            return
        memory = self.memory
        before = turn.sold - turn.sale
        margin = self._margin(before)
        to_come = self._expected - memory["turns"][0]
        supply = self.terms.supply(self.prices(before)) if self.terms.tiers else 1
        pace = np.maximum(supply - before, 1e-9) / to_come
        # A tenant that buys again counts as part of a tenant if it buys little, and never lowers
        # a price. Otherwise many small orders would do what repeated declines may not.
        part = 1.0
        if not turn.first_visit:
            part = min(1.0, (turn.sale / pace).max() / _PACES_IN_A_WHOLE_TURN)

        turns = memory["turns"] + part
        change_of_answer = part * (turn.declined[:, None] - memory["declined"])
        reversals = memory["reversals"] + np.abs(change_of_answer)
        sales = memory["sales"] + part * turn.sale.any(axis=1, keepdims=True)
        volume = memory["volume"] + turn.sale

        error = (turn.sale - part * pace) / (pace**0.75 * (volume / sales) ** 0.25)
        error = np.clip(error, -_LARGEST_ERROR if turn.first_visit else 0, _LARGEST_ERROR)
        # Tenants answer to the whole bill, so the common level is quick to find. Which resource
        # is scarcest shows only over many sales, so the balance between them moves slowly.
        # A resource counts by its part in the bills, so one that nobody wants counts for nothing.
        weight = self.terms.floor * (margin + _LEAST_WEIGHT) * volume
        level = (weight * error).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        # Kesten's rule: while every tenant answers alike the price is far off, so steps stay long.
        age = 1 + reversals + _AGE_PER_TURN * turns
        late = 1 / (to_come + _LATE_DAMPING)
        step = (_LEVEL_STEP / age + _LATE_LEVEL_STEP * late) * level
        step = step + (_BALANCE_STEP / age**0.25 + _LATE_BALANCE_STEP * late) * (error - level)
        if not turn.first_visit:
            step = np.maximum(step, 0)

        # Once all the expected tenants have come, plan for as many again with what is left.
        goes_on = float(to_come > part)
        self.memory = {
            "z": np.clip(np.log1p(margin) + step, 0, self._highest_z),
            "sold": turn.sold,
            "turns": turns * goes_on,
            "reversals": reversals * goes_on,
            "declined": memory["declined"] + change_of_answer,
            "sales": sales,
            "volume": volume,
        }

    def describe(self) -> str:
        return f"planning for {self._expected} tenants; there is no worst-case bound"

    def _cost_of_usual_sale(self, sold: Array) -> Array:
        """The marginal cost, or more where such a sale would reach into a dearer tier."""
        size = self.memory["volume"] / self.memory["sales"]
        cost = previous = self.terms.cost
        for tier in self.terms.tiers:
            part_in_tier = np.clip(1 - (tier.above - sold) / size, 0, 1)
            cost = cost + part_in_tier * (tier.cost - previous)
            previous = tier.cost
        return cost

    def _margin(self, sold: Array) -> Array:
        """The margin in floors. It shrinks in proportion to what was freed since the last turn."""
        then = self.memory["sold"]
        kept = np.divide(sold, then, out=np.ones_like(sold), where=sold < then)
        margin: Array = np.expm1(self.memory["z"]) * kept
        return margin


class AdaptiveRevision1(Adaptive):
    """It ignored even the purchases of a tenant that came again. It only replays old ledgers."""

    def learn(self, turn: Turn) -> None:
        if turn.first_visit:
            super().learn(turn)
