"""The offline problem as a model for HiGHS, whose first columns are the tenants.

It has two forms, with the same answers. The plain one has a row for each limit, with an entry for
every tenant in it. HiGHS searches that form best, but it grows with bookings times their slots.
So a large market is written by its changes: each limit's load is a column, and a row says that it
is the load of the slot before, plus the bookings that start, less those that have ended.
"""

import math

import highspy
import numpy as np

from dpos.pricing.policy import Array, Mask
from orchestrator.baselines.packing import Places, Uses

_MOST_ENTRIES = 1_000_000
_LARGEST_SHARE = 1e12


class Model:
    """Gain as much as can be, within the room left of each limit. `whole` admits none in part."""

    def __init__(self, gains: Array, uses: Uses, room: Array, *, whole: bool) -> None:
        # HiGHS's tolerances are absolute, so gains are brought near 1,000. A power of two is exact.
        self.scale = 2.0 ** (math.frexp(gains.max())[1] - 11)
        self._uses = uses
        entries = (uses.stop - uses.first).sum() * uses.resources
        self._by_changes = uses.slots > 1 and entries > _MOST_ENTRIES
        loads = uses.limits if self._by_changes else 0

        model = highspy.HighsLp()
        model.sense_ = highspy.ObjSense.kMaximize
        model.num_col_ = len(uses) + loads
        model.num_row_ = uses.limits
        model.col_cost_ = np.concatenate([np.maximum(gains, 0) / self.scale, np.zeros(loads)])
        model.col_lower_ = np.concatenate([np.zeros(len(uses)), np.full(loads, -np.inf)])
        model.col_upper_ = np.concatenate([gains > 0, room[:loads]])
        if self._by_changes:
            model.row_lower_ = model.row_upper_ = np.zeros(uses.limits)
            starts, rows, values = _matrix_of_changes(uses)
        else:
            model.row_lower_ = np.full(uses.limits, -np.inf)
            model.row_upper_ = room
            starts, rows, values = _plain_matrix(uses)
        model.a_matrix_.start_ = starts
        model.a_matrix_.index_ = rows
        model.a_matrix_.value_ = values.clip(-_LARGEST_SHARE, _LARGEST_SHARE)
        if whole:
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger] * len(uses) + [kinds.kContinuous] * loads
        self.solver = highspy.Highs()
        self.solver.setOptionValue("output_flag", False)
        self.solver.setOptionValue("threads", 1)
        if self._by_changes:
            # Presolve would turn it back into the plain form, and ignores the clock meanwhile.
            self.solver.setOptionValue("presolve", "off")
        self.solver.passModel(model)

    def start_from(self, chosen: Mask) -> None:
        """Give the search an allocation to improve on."""
        loads = self._uses.load(chosen).tolist() if self._by_changes else []
        hint = highspy.HighsSolution()
        hint.col_value = chosen.astype(float).tolist() + loads
        self.solver.setSolution(hint)

    def chosen(self) -> Mask:
        """The tenants that the search admitted."""
        return np.asarray(self.solver.getSolution().col_value)[: len(self._uses)] > 0.5

    def shadow_prices(self) -> Array:
        """What more of each limit would be worth to the LP."""
        solution = self.solver.getSolution()
        duals = solution.col_dual[len(self._uses) :] if self._by_changes else solution.row_dual
        prices: Array = np.abs(duals) * self.scale
        return prices


def _plain_matrix(uses: Uses) -> tuple[Places, Places, Array]:
    """Where each column starts, and each entry's row and value."""
    lengths = uses.stop - uses.first
    sizes = lengths * uses.resources
    starts = np.concatenate([[0], sizes.cumsum()])
    rows = np.arange(starts[-1]) + np.repeat(uses.first * uses.resources - starts[:-1], sizes)
    return starts, rows, uses.shares.repeat(lengths, axis=0).ravel()


def _matrix_of_changes(uses: Uses) -> tuple[Places, Places, Array]:
    """The same for the other form. What would end after the last slot needs no entry."""
    each = np.arange(uses.resources)
    limits = np.arange(uses.limits)
    begins = uses.first[:, None] * uses.resources + each
    ends = uses.stop[:, None] * uses.resources + each
    tenant_rows = np.hstack([begins, ends])
    tenant_values = np.hstack([uses.shares, -uses.shares])
    load_rows = np.column_stack([limits, limits + uses.resources])
    load_values = np.tile([-1.0, 1.0], uses.limits)

    rows = np.concatenate([tenant_rows.ravel(), load_rows.ravel()])
    values = np.concatenate([tenant_values.ravel(), load_values])
    sizes = [(part < uses.limits).sum(axis=1) for part in (tenant_rows, load_rows)]
    kept = rows < uses.limits
    return np.concatenate([[0], *sizes]).cumsum(), rows[kept], values[kept]
