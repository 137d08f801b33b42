"""A short cut for rows that hold plain numbers alone.

It must never take what the careful reader would refuse, or read otherwise.
"""

import numpy as np
from numpy.typing import NDArray


def plain_numbers(
    text: str, delimiter: str, mark: str | None
) -> tuple[NDArray[np.int64], NDArray[np.float64]] | None:
    """Each row's line, counted from 0, and its numbers. None if the rows are not that plain."""
    if mark != "." and "." in text:
        return None
    if '"' in text:
        parts = text.split('"')
        quoted = "\0".join(parts[1::2])
        quoted = quoted.replace(",", ".") if mark == "," else quoted
        outline = delimiter + '"'.join(parts[::2]).replace("\n", delimiter) + delimiter
        whole_cells = {outline.count(delimiter + '"'), outline.count('"' + delimiter)}
        if whole_cells != {len(parts) // 2} or delimiter in quoted or "\n" in quoted:
            return None
        parts[1::2] = quoted.split("\0")
        text = "".join(parts)
    if mark == "," and delimiter != ",":
        text = text.replace(",", ".")
    lines = text.removesuffix("\n").split("\n")
    if not any(lines):
        return None
    try:
        numbers = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    places = np.arange(len(lines))
    if len(numbers) != len(lines):
        places = places[list(map(bool, lines))]
    if len(places) != len(numbers) or not np.isfinite(numbers).all():
        return None
    return places, numbers
