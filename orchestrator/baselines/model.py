"""The offline problem as a model for HiGHS, whose first columns are the tenants.

It has two forms, with the same answers. The plain one has a row for each limit, with an entry for
every tenant in it. HiGHS searches that form best, but it grows with bookings times their slots.
So a large market is written by its changes: each limit's load is a column, and a row says that it
is the load of the slot before, plus the bookings that start, less those that have ended.

With costs in tiers, a limit ends where the first tier begins. Each tier is a column that adds to
the limit, at its surcharge. Costs rise, so the cheaper tiers are filled first.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np

from dpos.pricing.policy import Array, Mask
from orchestrator.baselines.packing import Places, Stock, Uses

_MOST_ENTRIES = 1_000_000
_LARGEST_SHARE = 1e12


class _Entries(NamedTuple):
    """Some of the matrix."""

    columns: Places
    rows: Places
    values: Array


class Model:
    """Gain as much as can be, beside what is `taken` of each limit. `whole` admits none in part."""

    def __init__(self, gains: Array, uses: Uses, taken: Array, *, whole: bool) -> None:
        # HiGHS's tolerances are absolute, so gains are brought near 1,000. A power of two is exact.
        self.scale = 2.0 ** (math.frexp(gains.max())[1] - 11)
        self._uses = uses
        self._steps = uses.tiers.steps() if uses.tiers else []
        # What is taken may pass a limit by rounding.
        self._room = uses.below_tiers() - np.minimum(taken, 1)
        entries = sum((s.stop - s.first).sum() * s.resources for s in uses.stocks)
        self._by_changes = uses.market.slots > 1 and entries > _MOST_ENTRIES
        loads = uses.limits if self._by_changes else 0
        widths = [width for width, _ in self._steps]
        losses = [-dearer for _, dearer in self._steps]
        in_tiers = sum(map(len, widths))

        model = highspy.HighsLp()
        model.sense_ = highspy.ObjSense.kMaximize
        model.num_col_ = len(uses) + loads + in_tiers
        model.num_row_ = uses.limits
        worth = np.concatenate([np.maximum(gains, 0), np.zeros(loads), *losses])
        model.col_cost_ = worth / self.scale
        model.col_lower_ = np.repeat([0, -np.inf, 0], [len(uses), loads, in_tiers])
        model.col_upper_ = np.concatenate([gains > 0, self._room[:loads], *widths])
        if self._by_changes:
            model.row_lower_ = model.row_upper_ = np.zeros(uses.limits)
        else:
            model.row_lower_ = np.full(uses.limits, -np.inf)
            model.row_upper_ = self._room
        columns, rows, values = map(np.concatenate, zip(*self._matrix(), strict=True))
        order = np.argsort(columns, kind="stable")
        model.a_matrix_.start_ = np.searchsorted(columns[order], np.arange(model.num_col_ + 1))
        model.a_matrix_.index_ = rows[order]
        model.a_matrix_.value_ = values[order].clip(-_LARGEST_SHARE, _LARGEST_SHARE)
        if whole:
            kinds = highspy.HighsVarType
            others = [kinds.kContinuous] * (loads + in_tiers)
            model.integrality_ = [kinds.kInteger] * len(uses) + others
        self.solver = highspy.Highs()
        self.solver.setOptionValue("output_flag", False)
        self.solver.setOptionValue("threads", 1)
        if self._by_changes:
            # Presolve would turn it back into the plain form, and ignores the clock meanwhile.
            self.solver.setOptionValue("presolve", "off")
        self.solver.passModel(model)

    def start_from(self, chosen: Mask) -> None:
        """Give the search an allocation to improve on."""
        loads = self._uses.load(chosen)
        columns = [chosen.astype(float)]
        if self._by_changes:
            columns.append(np.minimum(loads, self._room))
        beyond = (loads - self._room)[: self._uses.market.limits]
        for width, _ in self._steps:
            columns.append(beyond.clip(0, width))
            beyond = beyond - width
        hint = highspy.HighsSolution()
        hint.col_value = np.concatenate(columns).tolist()
        self.solver.setSolution(hint)

    def chosen(self) -> Mask:
        """The tenants that the search admitted."""
        return np.asarray(self.solver.getSolution().col_value)[: len(self._uses)] > 0.5

    def shadow_prices(self) -> Array:
        """What more of each limit would be worth to the LP."""
        solution = self.solver.getSolution()
        duals = solution.col_dual[len(self._uses) :] if self._by_changes else solution.row_dual
        prices: Array = np.abs(duals[: self._uses.limits]) * self.scale
        return prices

    def _matrix(self) -> list[_Entries]:
        """The columns are the tenants, then the loads if there are any, then the tiers."""
        uses = self._uses
        parts = []
        row = 0
        for stock in uses.stocks:
            if self._by_changes:
                parts.append(_moved(_starts_and_stops(stock), 0, row))
                parts.append(_moved(_loads(stock), len(uses) + row, row))
            else:
                parts.append(_moved(_every_slot(stock), 0, row))
            row += stock.limits
        column = len(uses) + (uses.limits if self._by_changes else 0)
        for _ in self._steps:
            limits = np.arange(uses.market.limits)
            more_room = _Entries(limits, limits, np.full(len(limits), -1.0))
            parts.append(_moved(_loads(uses.market) if self._by_changes else more_room, column, 0))
            column += len(limits)
        return parts


def _moved(entries: _Entries, column: int, row: int) -> _Entries:
    return _Entries(entries.columns + column, entries.rows + row, entries.values)


def _every_slot(stock: Stock) -> _Entries:
    """The tenants' columns in the plain form."""
    lengths = stock.stop - stock.first
    sizes = lengths * stock.resources
    before = sizes.cumsum() - sizes
    rows = np.arange(sizes.sum()) + np.repeat(stock.first * stock.resources - before, sizes)
    values = stock.shares.repeat(lengths, axis=0).ravel()
    return _Entries(np.arange(len(stock)).repeat(sizes), rows, values)


def _starts_and_stops(stock: Stock) -> _Entries:
    """The tenants' columns in the other form. What ends after the last slot needs no entry."""
    each = np.arange(stock.resources)
    begins = stock.first[:, None] * stock.resources + each
    ends = stock.stop[:, None] * stock.resources + each
    rows = np.hstack([begins, ends])
    kept = (rows < stock.limits) & (stock.stop > stock.first)[:, None]
    return _Entries(np.nonzero(kept)[0], rows[kept], np.hstack([stock.shares, -stock.shares])[kept])


def _loads(stock: Stock) -> _Entries:
    """A column for each limit's load, which is carried on to the next slot."""
    limits = np.arange(stock.limits)
    rows = np.column_stack([limits, limits + stock.resources])
    kept = rows < stock.limits
    return _Entries(np.nonzero(kept)[0], rows[kept], np.tile([-1.0, 1.0], (stock.limits, 1))[kept])
