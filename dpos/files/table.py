"""The one reader of tables (tenants and flows), however a spreadsheet saved them."""

import _csv
import csv
import io
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dpos.errors import InputError, excerpt, unknown
from dpos.files.numbers import mark_shown, parse_number
from dpos.files.text import read_text
from dpos.names import fold

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_LINE = re.compile(r"[^\n]*\n|[^\n]+")

Row = tuple[int, dict[str, str]]
"""A line's number, and its cells by column."""


class Table:
    """A delimited text file, with its header found and its columns matched to those expected.

    Columns are known by the caller's spelling. An unknown column is an error, because skipping a
    mistyped one would change the result in silence.
    """

    def __init__(
        self,
        path: Path,
        *,
        required: Sequence[str],
        optional: Sequence[str] = (),
        text_columns: Sequence[str] = (),
        limit: int,
    ) -> None:
        self.path = path
        self._known = {fold(name): name for name in (*required, *optional)}
        self._text_columns = text_columns
        text = read_text(path, limit)
        self.delimiter, header, self._header_line, end = self._find_header(text)
        self.body = text[end:]
        self.columns = self._match(header, required)
        """The column at each position; an empty string where the header's cell is empty."""

    def error(self, line: int, problem: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {line}: {problem}")

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        reader = self._reader(_lines(self.body), self.delimiter, strict=True)
        width = max(i for i, name in enumerate(self.columns) if name) + 1
        start = self._header_line + 1
        try:
            for raw in reader:
                line, start = start, self._header_line + reader.line_num + 1
                cells = [cell.strip() for cell in raw]
                if not any(cells):
                    continue
                row = dict(zip(self.columns, cells, strict=False))
                stray = any(cells[len(self.columns) :]) or (
                    "" in row and any(c for n, c in zip(self.columns, cells, strict=False) if not n)
                )
                if stray or len(cells) < width:
                    raise self.error(line, self._misfit(cells))
                row.pop("", None)
                yield line, row
        except csv.Error as error:
            raise self.error(start, f"cannot split this row ({error}); check its quotes") from None

    def number(self, row: Row, column: str) -> Decimal:
        """The number in a cell."""
        line, cells = row
        try:
            return parse_number(cells[column], self._decimal_mark)
        except ValueError as error:
            raise self.error(line, f"{column}: {error}") from None

    def plain_numbers(self) -> dict[str, NDArray[np.float64]] | None:
        """Each column at once, if every cell is a plain number. None otherwise: use `rows`.

        This is only a short cut, and must never take what `number` would read otherwise.
        """
        if "" in self.columns or not self.body or self.body.isspace() or '"' in self.body:
            return None
        mark = "." if self.delimiter == "," else self._decimal_mark
        if mark == "," and "." not in self.body:
            body = self.body.replace(",", ".")
        elif mark == "." or "." not in self.body:
            body = self.body
        else:
            return None
        try:
            lines = io.TextIOWrapper(io.BytesIO(body.encode()), "utf-8")
            cells = np.loadtxt(lines, delimiter=self.delimiter, comments=None, ndmin=2)
            return dict(zip(self.columns, cells.T, strict=True))
        except ValueError:
            return None

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark of the first number that proves one, else what the delimiter implies."""
        comma_seen = False
        for _, cells in self.rows() if "." in self.body or "," in self.body else ():
            for column, cell in cells.items():
                if column not in self._text_columns:
                    if mark := mark_shown(cell):
                        return mark
                    comma_seen |= "," in cell
        # Semicolons come from the places where 1.234 can be a thousand.
        return None if comma_seen or self.delimiter == ";" else "."

    def _find_header(self, text: str) -> tuple[str, list[str], int, int]:
        """The first line with the most known columns: its delimiter, cells, number and end."""
        best, most = None, 0
        for number, line in enumerate(islice(_LINE.finditer(text), _LINES_ABOVE_HEADER + 1), 1):
            for delimiter in _DELIMITERS:
                try:
                    cells = next(self._reader(iter([line[0][: 2**16]]), delimiter), [])
                except csv.Error:
                    continue
                if (known := len({fold(cell) for cell in cells} & self._known.keys())) > most:
                    best, most = (delimiter, cells, number, line.end()), known
        if best is None:
            names = ", ".join(self._known.values())
            raise InputError(f"{self.path}: found no header row; its columns are: {names}")
        delimiter, _, number, _ = best
        for above, row in enumerate(islice(_lines(text), number - 1), 1):
            if sum(bool(re.fullmatch(r"[0-9.,]+", c.strip())) for c in row.split(delimiter)) > 1:
                raise self.error(above, f"this looks like data, but the header is on line {number}")
        return best

    def _match(self, header: list[str], required: Sequence[str]) -> list[str]:
        columns: list[str] = []
        for cell in map(fold, header):
            if cell and cell not in self._known:
                raise self.error(self._header_line, unknown("column", cell, self._known.values()))
            if cell and self._known[cell] in columns:
                raise self.error(self._header_line, f"the column {excerpt(cell)} appears twice")
            columns.append(self._known.get(cell, ""))
        if missing := [name for name in required if name not in columns]:
            raise self.error(self._header_line, f"add the missing column {missing[0]!r}")
        return columns

    def _misfit(self, cells: list[str]) -> str:
        named = sum(map(bool, self.columns))
        problem = f"the row's {len(cells)} cells do not line up with the header's {named} columns"
        if self.delimiter == "," and len(cells) > named:
            return f"{problem}; put quotes around a name or a number that holds a comma"
        return problem

    @staticmethod
    def _reader(lines: Iterator[str], delimiter: str, *, strict: bool = False) -> "_csv.Reader":
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))
