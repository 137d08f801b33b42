"""The flows table, as four columns of numbers: rate, latency, qos and count."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dpos.errors import InputError
from dpos.files.tables.header import Expected
from dpos.files.tables.table import Table
from dpos.files.text import MIB
from dpos.pricing import Array

COLUMNS = ("rate", "latency", "qos", "count")
_EXPECTED = Expected(COLUMNS[:3], COLUMNS[3:], units={"rate": "Mbit/s", "latency": "ms"})
_LIMIT = 256 * MIB


def read_flows(path: Path) -> Iterator[Array]:
    """The flows of a file, a part at a time, each with shape (4, rows)."""
    table = Table(path, _EXPECTED, _LIMIT)
    flows = None
    for lines, numbers in table.blocks():
        columns = dict(zip(table.numeric, numbers.T, strict=True))
        columns.setdefault("count", np.ones(len(lines)))
        flows = np.array([columns[name] for name in COLUMNS])
        problem = first_problem(flows)
        if problem:
            row, cause = problem
            raise table.error(lines[row], cause)
        yield flows
    if flows is None:
        raise InputError(f"{path}: it lists no flows")


def first_problem(flows: Array) -> tuple[int, str] | None:
    """A row that is out of range, and why."""
    for name, column in zip(COLUMNS, flows, strict=True):
        least = "above 0" if name == "latency" else "0 or more"
        good = (column > 0 if name == "latency" else column >= 0) & (column < 1e18)
        if name == "count":
            least = "whole and 0 or more"
            good &= column == np.floor(column)
        if not good.all():
            row = int(good.argmin())
            return row, f"{name}: must be {least}, and below 1e18, but is {column[row]:g}"
    return None
