"""A table's header: where it is, and what each of its columns is."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from dpos.errors import excerpt, nearest, unknown
from dpos.files.numbers import looks_numeric
from dpos.names import fold, plain_unit

LINE = re.compile(r"[^\n]*\n|[^\n]+")
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_LONGEST_HEADER = 2**16
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_UNNAMED = re.compile(r"unnamed: \d+(\.\d+)?|\.\.\.\d+")
_ROW_NUMBERS = re.compile(r"(\w+[ _])?(id|index)|row|row_nr|nr\.?|no\.?|#|x")
_SAMPLE = 100
_ZERO = re.compile(r"0+([.,]0+)?")
_FIGURE_OR_DAY = re.compile(
    r"\b(\d|(now|today|tomorrow|(mon|tues|wednes|thurs|fri|satur|sun)day)\b)", re.IGNORECASE
)
_OTHER_WORDS = {"begin": "start", "from": "start", "until": "end", "finish": "end"}
_TIME = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|\d:\d\d|[a-z]{3},? \d{4}", re.IGNORECASE
)
_BOOKKEEPING = re.compile(r"creat|updat|modif|export|note|comment|remark")


class LineError(ValueError):
    """What is wrong with one line of a table."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class Expected:
    """The columns that a kind of table has, in the caller's spelling."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    text: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """For the columns whose unit matters: that unit, or "" if nobody has stated it."""
    most_rows: int | None = None
    rows_are: str = "rows"
    times: Sequence[str] = ()
    """The columns that hold seconds, or else dates and durations as text."""

    @property
    def known(self) -> dict[str, str]:
        return {fold(name): name for name in (*self.required, *self.optional)}


@dataclass(frozen=True)
class Header:
    """The header row, as it was written."""

    delimiter: str
    cells: list[str]
    line: int
    end: int


@dataclass
class Columns:
    """What is at each position of a row."""

    read: dict[int, str] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    notes: list[int] = field(default_factory=list)
    """Those of the skipped that hold text."""
    warnings: list[str] = field(default_factory=list)


def find_header(text: str, expected: Expected) -> Header | None:
    """The first line with the most known columns."""
    known = expected.known
    best = None
    most = 0
    lines = [
        (text[found.start() : min(found.end(), found.start() + _LONGEST_HEADER)], found.end())
        for found in islice(LINE.finditer(text), _LINES_ABOVE_HEADER + 1)
    ]
    for number, (line, end) in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            names = {_name_and_unit(cell, known)[0] for cell in cells} - {None}
            if len(names) > most:
                best = Header(delimiter, cells, number, end)
                most = len(names)
    if best:
        for above, (line, _) in enumerate(lines[: best.line - 1], 1):
            if sum(looks_numeric(cell.strip()) for cell in line.split(best.delimiter)) > 1:
                raise LineError(
                    above, f"this looks like data, but the header is on line {best.line}"
                )
    return best


def match_columns(header: Header, expected: Expected, rows: Iterable[list[str]]) -> Columns:
    """Tell the columns apart, with the rows to show what an unknown one holds.

    An unknown column of numbers is an error, because skipping it could change the result, unless
    all are 0. So is one that seems to be a column of ours under another name.
    """
    columns = Columns()
    known = expected.known
    unknown_labels = {}
    for place, cell in enumerate(header.cells):
        name, unit = _name_and_unit(cell, known)
        if name in columns.read.values():
            raise LineError(header.line, f"the column {excerpt(name)} appears twice")
        if name:
            columns.read[place] = name
            if name in expected.times and fold(unit) == "utc":
                continue
            columns.warnings += _unit_warnings(header.line, name, unit, expected.units.get(name))
        elif _UNNAMED.fullmatch(fold(cell)) or (place == 0 and not cell.strip()):
            # This is how data-frame libraries save their row numbers.
            columns.skipped.append(place)
        elif cell.strip():
            unknown_labels[place] = fold(cell)
    absent = [folded for folded, name in known.items() if name not in columns.read.values()]
    samples = _samples(rows, unknown_labels)
    for place, label in unknown_labels.items():
        cells = samples[place]
        numbers = cells and all(map(looks_numeric, cells))
        zeros = cells and all(map(_ZERO.fullmatch, cells))
        numbering = _ROW_NUMBERS.fullmatch(label)
        meant = _resembled(label, absent)
        if meant == "end" and "duration" in columns.read.values() and not nearest(label, [meant]):
            # The durations say when each booking ends, so nothing is lost without this column.
            meant = None
        if meant and (known[meant] in expected.required or any(map(_FIGURE_OR_DAY.search, cells))):
            hint = f"did you mean {known[meant]!r}?"
            raise LineError(header.line, f"unknown column {excerpt(label)}; {hint}")
        if numbers and not numbering and not zeros:
            raise LineError(header.line, unknown("column", label, known.values()))
        if _may_be_the_start(label, cells, expected, absent):
            raise LineError(
                header.line,
                f"unknown column {excerpt(label)} holds times, and there is no column 'start'; "
                "rename it to 'start', or delete it if each booking starts on arrival",
            )
        columns.skipped.append(place)
        if not numbering and not zeros:
            columns.notes.append(place)
        columns.warnings.append(f"the column {excerpt(label)} is not used")
    missing = [name for name in expected.required if name not in columns.read.values()]
    if missing:
        raise LineError(header.line, f"add the missing column {missing[0]!r}")
    return columns


def _may_be_the_start(
    label: str, cells: Sequence[str], expected: Expected, absent: Sequence[str]
) -> bool:
    """Whether an unknown column holds times, in a table that gives no start."""
    if "start" not in expected.times or "start" not in absent:
        return False
    if _BOOKKEEPING.search(label) or _resembled(label, ["end"]):
        return False
    return bool(cells) and all(map(_TIME.search, cells))


def _samples(rows: Iterable[list[str]], places: Iterable[int]) -> dict[int, list[str]]:
    """The first cells of some columns. One that starts empty or at 0 is followed further down."""
    samples: dict[int, list[str]] = {place: [] for place in places}
    undecided = set(samples)
    for count, row in enumerate(rows):
        if count >= _SAMPLE and not undecided:
            break
        for place, cell in enumerate(row):
            if not cell or place not in samples:
                continue
            decides = place in undecided and not _ZERO.fullmatch(cell)
            if decides:
                undecided.remove(place)
            if decides or len(samples[place]) < _SAMPLE:
                samples[place].append(cell)
    return samples


def _resembled(label: str, names: Sequence[str]) -> str | None:
    """The name that a label is spelled like, or has among its words, as start_time has start."""
    near = nearest(label, names)
    if near:
        return near
    for word in re.split(r"[\W_]+", label):
        stem = re.sub(r"(s|ing)?(date)?(time)?$", "", word)
        for name in (word, stem, _OTHER_WORDS.get(stem, stem)):
            if name in names:
                return name
    return None


def _name_and_unit(cell: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """The column that a header's cell names, and the unit in brackets after it."""
    parts = None if fold(cell) in known else _WITH_UNIT.fullmatch(cell.strip())
    if parts:
        return known.get(fold(parts[1])), parts[2].strip()
    return known.get(fold(cell)), ""


def _unit_warnings(line: int, name: str, unit: str, wanted: str | None) -> Iterable[str]:
    if not unit or wanted is None or plain_unit(unit) == plain_unit(wanted):
        return []
    if not wanted:
        return [f"{name} is in {excerpt(unit)}, and the market states no unit to check that by"]
    raise LineError(line, f"{name} is in {excerpt(unit)}, but must be in {wanted}; convert it")
