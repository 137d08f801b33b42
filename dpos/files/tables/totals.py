"""Finding a spreadsheet's rows of totals or averages, which would count everything twice."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from dpos.errors import excerpt
from dpos.files.tables.header import LineError
from dpos.names import fold

_Numbers = NDArray[np.float64]
_SUMMARY = re.compile(
    r"\b((sub|grand)?totals?|sum|overall|average|avg|mean|all tenants|gesamt\w*|(zwischen)?summe"
    r"|mittelwert|totale|totaal|totalt|somme|moyenne|suma|soma|summa|razem|toplam|итого|всего)\b"
    r"|^(all|σ|∑)$|合计|总计|小计|合計|総計|小計|平均|합계"
)
_ROUNDING = 0.01
_MOST_NAMED = 100


def names_a_summary(label: str) -> bool:
    """Whether a row's label is a word such as Total."""
    return bool(_SUMMARY.search(fold(label)))


class Summaries:
    """Takes a table's numbers block by block, and keeps only what could be a summary."""

    def __init__(self, columns: int) -> None:
        self._sums = np.zeros(columns)
        self._rows = 0
        self._named: dict[int, _Numbers] = {}
        self._largest: dict[int, tuple[int, _Numbers]] = {}
        self._running_total: int | None = None

    def add(self, lines: NDArray[np.int64], rows: _Numbers, labels: Mapping[int, str]) -> None:
        """Take the next rows. `labels` has, by line, those that name a summary."""
        if labels:
            named = np.isin(lines, list(labels))
            for line, row in zip(lines[named], rows[named], strict=True):
                if len(self._named) < _MOST_NAMED:
                    self._named[int(line)] = row
            lines, rows = lines[~named], rows[~named]
        if not len(rows):
            return
        for column, place in enumerate(rows.argmax(axis=0)):
            if (
                column not in self._largest
                or rows[place, column] > self._largest[column][1][column]
            ):
                self._largest[column] = int(lines[place]), rows[place].copy()
        # Only a row that is as large as all the rows before this block can be their total.
        if self._running_total is None and (rows.max(axis=0) >= self._sums / 2).all():
            above = self._sums + rows.cumsum(axis=0) - rows
            enough = self._rows + np.arange(len(rows)) >= 2
            equal = _near(rows, above).all(axis=1) & rows.any(axis=1) & enough
            self._running_total = int(lines[equal.argmax()]) if equal.any() else None
        self._sums += rows.sum(axis=0)
        self._rows += len(rows)

    def warnings(self, labels: Mapping[int, str]) -> Iterator[LineError]:
        """Rows to warn of. Raises LineError for one whose label and numbers both give it away."""
        for line, row in self._named.items():
            what = self._summary_in(row)
            if what:
                raise LineError(
                    line,
                    f"{excerpt(labels[line])} is the {what} of the rows around it; "
                    "delete the row, or rename it if it is not",
                )
        if self._named:
            line = next(iter(self._named))
            yield LineError(line, f"{excerpt(labels[line])} may be a summary, and was read as data")
        totals = [
            line
            for line, row in self._largest.values()
            if self._rows > 2 and row.any() and _near(row, self._sums - row).all()
        ]
        found = totals[0] if totals else self._running_total
        if found:
            row_name = excerpt(labels[found]) if found in labels else "this row"
            yield LineError(found, f"{row_name} is the sum of other rows, and was read as data")

    def _summary_in(self, row: _Numbers) -> str | None:
        if not self._rows:
            return None
        largest = [kept[column] for column, (_, kept) in self._largest.items()]
        sums = _near(row, self._sums)
        if sums.all() or (self._rows > 1 and (row >= largest).all() and (row > largest).any()):
            return "sum"
        if self._rows > 1 and (sums & (row > largest)).any():
            return "sum"
        return "mean" if _near(row, self._sums / self._rows).all() else None


def _near(shown: _Numbers, exact: _Numbers) -> NDArray[np.bool_]:
    """Equal but for rounding, which may be to a whole number."""
    room = np.maximum(_ROUNDING * exact, 0.5 * ((shown == np.floor(shown)) & (shown > 0)))
    near: NDArray[np.bool_] = np.abs(shown - exact) <= room
    return near
