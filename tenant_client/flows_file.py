"""The flows table, as four columns of numbers: rate, latency, qos and count."""

from array import array
from pathlib import Path

import numpy as np

from dpos.errors import InputError
from dpos.files.table import Table
from dpos.files.text import MIB
from dpos.pricing import Array

COLUMNS = ("rate", "latency", "qos", "count")
_LIMIT = 256 * MIB


def read_flows(path: Path) -> Array:
    """The flows of a file, with shape (4, rows)."""
    table = Table(path, required=COLUMNS[:3], optional=COLUMNS[3:], limit=_LIMIT)
    plain = table.plain_numbers()
    if plain is not None:
        count = plain.get("count", np.ones_like(plain["rate"]))
        flows = np.array([*(plain[column] for column in COLUMNS[:3]), count])
        if first_problem(flows) is None:
            return flows
    return _read_cell_by_cell(table)


def first_problem(flows: Array) -> tuple[int, str] | None:
    """A row that is out of range, and why."""
    for name, column in zip(COLUMNS, flows, strict=True):
        least = "above 0" if name == "latency" else "0 or more"
        good = (column > 0 if name == "latency" else column >= 0) & (column < 1e18)
        if name == "count":
            least, good = "whole and 0 or more", good & (column == np.floor(column))
        if not good.all():
            row = int(good.argmin())
            return row, f"{name}: must be {least}, and below 1e18, but is {column[row]:g}"
    return None


def _read_cell_by_cell(table: Table) -> Array:
    """Slower, but it takes every spelling of a number and knows each row's line."""
    numbers, lines = array("d"), array("q")
    for row in table.rows():
        line, cells = row
        numbers.extend(float(table.number(row, column)) for column in COLUMNS[:3])
        numbers.append(float(table.number(row, "count")) if "count" in cells else 1)
        lines.append(line)
    if not lines:
        raise InputError(f"{table.path}: it lists no flows")
    flows = np.array(numbers).reshape(-1, len(COLUMNS)).T
    if problem := first_problem(flows):
        raise table.error(lines[problem[0]], problem[1])
    return flows
