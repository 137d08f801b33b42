"""Which decimal mark a table uses. Only numbers such as 1.250 depend on the answer."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from dpos.errors import excerpt
from dpos.files.numbers import is_ambiguous, mark_shown
from dpos.files.tables.header import LineError

_ENOUGH = 20
_OTHER = {".": ",", ",": "."}


class Cell(NamedTuple):
    """A number's text, and where it stands."""

    line: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"{self.column}: {excerpt(self.text)}"


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> tuple[str | None, LineError | None]:
    """The mark, or None if nothing shows it, and a warning if there is a doubt.

    One cell alone may be a slip, so it never makes other numbers a thousand times larger.
    """
    proofs: dict[str, list[Cell]] = {}
    first: dict[str, Cell] = {}
    ambiguous: Counter[str] = Counter()
    for cell in cells:
        shown = mark_shown(cell.text)
        if shown:
            proofs.setdefault(shown, []).append(cell)
            if len(proofs[shown]) == _ENOUGH:
                break
        elif is_ambiguous(cell.text):
            its_mark = cell.text[-4]
            first.setdefault(its_mark, cell)
            ambiguous[its_mark] += 1
    if not proofs and delimiter != ",":
        return None, None
    mark = max(proofs, key=lambda one: len(proofs[one]), default=".")
    odd = proofs.get(_OTHER[mark])
    if odd:
        raise _mixed_marks_error(odd[0], _OTHER[mark], proofs[mark][0])
    thousands = first.get(_OTHER[mark])
    if delimiter == "," and mark == ".":
        return mark, _read_as_warning(thousands, "thousands") if thousands else None
    shown_by = proofs[mark]
    if any("." in cell.text and "," in cell.text for cell in shown_by):
        return mark, None
    if thousands and len(shown_by) == 1:
        raise _mixed_marks_error(shown_by[0], mark, thousands)
    if thousands and ambiguous[_OTHER[mark]] > len(shown_by):
        return mark, _read_as_warning(thousands, "thousands")
    if len(shown_by) == 1 and ambiguous[mark] > 1:
        return mark, _read_as_warning(first[mark], "decimals")
    return mark, None


def _mixed_marks_error(odd: Cell, mark: str, other: Cell) -> LineError:
    return LineError(
        odd.line,
        f"{odd} has the decimal mark {mark!r}, but line {other.line} has {excerpt(other.text)}; "
        "use one decimal mark throughout, and none between thousands",
    )


def _read_as_warning(cell: Cell, marking: str) -> LineError:
    number = cell.text[:-4] + ("" if marking == "thousands" else ".") + cell.text[-3:]
    return LineError(cell.line, f"{cell} was read as {number}: here that mark is for {marking}")
