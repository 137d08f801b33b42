"""The one reader of tables (tenants and flows), however a spreadsheet saved them."""

import csv
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpos.errors import InputError
from dpos.files.numbers import looks_numeric, parse_number
from dpos.files.tables.header import LINE, Expected, LineError, find_header, match_columns
from dpos.files.tables.marks import Cell, decimal_mark
from dpos.files.tables.plain_numbers import plain_numbers
from dpos.files.tables.totals import Summaries, names_a_summary
from dpos.files.text import MIB, read_text

_BLOCK = MIB // 2
_LONGEST_LINE = MIB
_ROWS_AT_ONCE = 20_000


class Row(NamedTuple):
    """A row that is not empty."""

    line: int
    cells: dict[str, str]
    summary: str | None
    """Its label, if that is a word such as Total."""


class _Span(NamedTuple):
    start: int
    end: int
    line: int


class Table:
    """A delimited text file, with its header found and its columns matched to those expected."""

    def __init__(self, path: Path, expected: Expected, limit: int) -> None:
        self.path = path
        self._text = read_text(path, limit)
        self._text_columns = expected.text
        self._warned_of_notes = False
        with self._naming_the_file():
            header = find_header(self._text, expected)
            if header is None:
                names = ", ".join(expected.known.values())
                raise InputError(f"{path}: found no header row; its columns are: {names}")
            self._header = header
            self.header_line = header.line
            self._check_length(expected)
            rows = (cells for _, cells in self._split_all())
            self._columns = match_columns(header, expected, rows)
            self._mark, warning = decimal_mark(self._marked_cells(), header.delimiter)
        for problem in self._columns.warnings:
            self.warn(header.line, problem)
        if warning:
            self.warn(warning.line, str(warning))
        self.numeric = [n for n in self._columns.read.values() if n not in expected.text]
        """The columns of numbers, in the file's order."""

    def error(self, line: int, problem: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {line}: {problem}")

    def warn(self, line: int, problem: str) -> None:
        """Say that something doubtful was read."""
        warnings.warn(str(self.error(line, problem)), stacklevel=1)

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        for span in self._spans():
            yield from self._rows(span)

    def number(self, row: Row, column: str) -> Decimal:
        """The number in a cell."""
        try:
            return parse_number(row.cells[column], self._mark)
        except ValueError as error:
            raise self.error(row.line, f"{column}: {error}") from None

    def blocks(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """A table of numbers alone, a part at a time: each row's line, and its `numeric` cells."""
        summaries = Summaries(len(self.numeric))
        labels: dict[int, str] = {}
        for span in self._spans():
            for lines, numbers, named in self._blocks(span):
                yield lines, numbers
                summaries.add(lines, numbers, named)
                labels |= named
        self.check(summaries, labels)

    def check(self, summaries: Summaries, labels: Mapping[int, str]) -> None:
        """Refuse a row of totals, or warn of what may be one."""
        with self._naming_the_file():
            for warning in summaries.warnings(labels):
                self.warn(warning.line, str(warning))

    def _blocks(
        self, span: _Span
    ) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64], dict[int, str]]]:
        width = len(self._header.cells)
        short = span.end - span.start <= _BLOCK + _LONGEST_LINE
        if short and len(self._columns.read) + len(self._columns.skipped) == width:
            text = self._text[span.start : span.end]
            plain = plain_numbers(text, self._header.delimiter, self._mark)
            if plain:
                offsets, cells = plain
                if cells.shape[1] == width:
                    yield span.line + offsets, cells[:, list(self._columns.read)], {}
                    return
        rest = self._rows(span)
        while True:
            rows = list(islice(rest, _ROWS_AT_ONCE))
            if not rows:
                return
            numbers = [[float(self.number(row, name)) for name in self.numeric] for row in rows]
            named = {row.line: row.summary for row in rows if row.summary}
            yield np.array([row.line for row in rows]), np.array(numbers), named

    def _check_length(self, expected: Expected) -> None:
        """Refuse too many rows before any time is spent on their cells."""
        most = expected.most_rows
        if most is not None and self._text.count("\n") > most:
            one_too_many = next(islice(self._split_all(), most, None), None)
            if one_too_many:
                line, _ = one_too_many
                raise self.error(line, f"a table may list at most {most:,} {expected.rows_are}")

    def _split_all(self) -> Iterator[tuple[int, list[str]]]:
        for span in self._spans():
            yield from self._split(span)

    def _spans(self) -> Iterator[_Span]:
        """The text below the header, in parts that end where a row does."""
        text = self._text
        start = self._header.end
        line = self._header.line + 1
        while start < len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            last = text.rfind("\n", start, end - 1) + 1 or start
            if end - last > _LONGEST_LINE:
                raise self.error(line + text.count("\n", start, last), "it is longer than 1 MiB")
            if text[start:end].strip(f" \n{self._header.delimiter}"):
                if text.count('"', start, end) % 2:
                    end = len(text)
                yield _Span(start, end, line)
            line += text.count("\n", start, end)
            start = end

    def _split(self, span: _Span) -> Iterator[tuple[int, list[str]]]:
        def lines() -> Iterator[str]:
            for found in LINE.finditer(self._text, span.start, span.end):
                if found.end() - found.start() > _LONGEST_LINE:
                    raise self.error(line, "it is longer than 1 MiB")
                yield found[0]

        line = span.line
        delimiter = self._header.delimiter
        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if any(cells):
                    yield line, cells
                line = span.line + reader.line_num
        except csv.Error as error:
            raise self.error(line, f"cannot split this row ({error}); check its quotes") from None

    def _rows(self, span: _Span) -> Iterator[Row]:
        read = self._columns.read
        skipped = self._columns.skipped
        used = {*read, *skipped}
        width = max(read) + 1
        labels = [*(place for place in read if read[place] in self._text_columns), *skipped]
        for line, cells in self._split(span):
            if len(cells) < width or any(c for n, c in enumerate(cells) if n not in used):
                raise self.error(line, self._why_misaligned(cells))
            self._check_notes(line, cells)
            found = (cells[n] for n in labels if n < len(cells) and names_a_summary(cells[n]))
            yield Row(line, {name: cells[n] for n, name in read.items()}, next(found, None))

    def _marked_cells(self) -> Iterator[Cell]:
        """The numbers that hold a point or a comma."""
        if self._header.delimiter == "," and self._text.find('"', self._header.end) < 0:
            return
        numeric = {n: c for n, c in self._columns.read.items() if c not in self._text_columns}
        for span in self._spans():
            if self._may_hold_a_mark(span):
                for line, cells in self._split(span):
                    for n, cell in enumerate(cells):
                        if n in numeric and ("." in cell or "," in cell):
                            yield Cell(line, numeric[n], cell)

    def _may_hold_a_mark(self, span: _Span) -> bool:
        text = self._text[span.start : span.end]
        if "." in text:
            return True
        if self._header.delimiter == ",":
            quoted_parts = text.split('"')[1::2]
            return "," in "".join(quoted_parts)
        return "," in text

    def _check_notes(self, line: int, cells: list[str]) -> None:
        """A decimal comma without quotes pushes a number into a column of notes."""
        if self._header.delimiter == "," and not self._warned_of_notes:
            for n in self._columns.notes:
                if n < len(cells) and looks_numeric(cells[n]):
                    self._warned_of_notes = True
                    self.warn(line, "a note is a number; put quotes around a number with a comma")

    def _why_misaligned(self, cells: list[str]) -> str:
        named = len(self._columns.read) + len(self._columns.skipped)
        problem = f"the row's {len(cells)} cells do not line up with the header's {named} columns"
        if self._header.delimiter == "," and len(cells) > named:
            return f"{problem}; put quotes around a name or a number that holds a comma"
        return problem

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except LineError as error:
            raise self.error(error.line, str(error)) from None
