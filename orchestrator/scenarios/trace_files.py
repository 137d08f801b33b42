"""Reading public traces of requests a row at a time, plain or gzipped.

docs/how-to/traces.md describes them.
"""

import csv
import gzip
import io
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from dpos.amounts import amount
from dpos.errors import InputError
from dpos.files.text import MIB
from dpos.names import checked_name, fold
from orchestrator.scenarios.scenario import MAX_TENANTS

_SWF_FIELDS = 18
_PARTS_OF_A_JOB = ("2", "3", "4")
"""The statuses of rows that repeat a piece of a job which was swapped out."""
_UNKNOWN_FORMAT = (
    "it is neither a Standard Workload Format log, with 18 numbers a line, nor Alibaba's "
    "openb_pod_list or disaggregated_DLRM_trace with its header"
)

_Row = Mapping[str, str]


class Request(NamedTuple):
    """One row of a trace. Times are seconds on the trace's clock."""

    name: str
    account: str
    arrival: Decimal
    duration: Decimal | None
    """None if it outlasts the trace."""
    demand: tuple[Decimal, ...]


@dataclass
class Trace:
    """The requests in some rows of a file, and why the other rows there were left out."""

    units: Mapping[str, str]
    """Each resource's unit, in the order of a request's demand."""
    requests: list[Request] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def rows(self) -> int:
        return len(self.requests) + self.left_out.total()


class _UnusableError(Exception):
    """A sound row that makes no booking. The message is the reason."""


class _Format(NamedTuple):
    units: Mapping[str, str]
    request: Callable[[_Row], Request]


def read_trace(path: Path, skip: int = 0, rows: int | None = None) -> Trace:
    """Read so many rows, after the first `skip`. The rest of the file is never read."""
    try:
        with path.open("rb") as file:
            data = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            # Only comments hold more than ASCII, and old logs have them in any encoding.
            with io.TextIOWrapper(data, encoding="utf-8-sig", errors="replace") as text:
                return _read(path, _lines(path, text), skip, rows)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: it is cut short or damaged; download it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


def _lines(path: Path, text: io.TextIOBase) -> Iterator[tuple[int, str]]:
    """The lines that are neither empty nor comments, each with its number."""
    for number, line in enumerate(iter(lambda: text.readline(MIB), ""), 1):
        if len(line) == MIB:
            raise InputError(f"{path}, line {number}: it is longer than 1 MiB")
        if line.strip() and not line.lstrip().startswith(";"):
            yield number, line


def _read(path: Path, lines: Iterator[tuple[int, str]], skip: int, rows: int | None) -> Trace:
    first_number, first = next(lines, (0, ""))
    header = [fold(cell.strip('" \n')) for cell in first.split(",")]
    split: Callable[[str], list[str]] = _csv_cells
    if "cpu_milli" in header:
        kind = _PODS
    elif "rdma_request" in header:
        kind = _DLRM
    elif len(first.split()) == _SWF_FIELDS and first.split()[0].isdecimal():
        kind = _SWF
        header = [f"field {number}" for number in range(1, _SWF_FIELDS + 1)]
        split = str.split
        lines = chain([(first_number, first)], lines)
    else:
        raise InputError(f"{path}: {_UNKNOWN_FORMAT}")
    trace = Trace(kind.units)
    for number, line in islice(lines, skip, None if rows is None else skip + rows):
        try:
            cells = split(line)
            if len(cells) != len(header):
                raise ValueError(f"it has {len(cells)} fields, and should have {len(header)}")
            trace.requests.append(_usable(kind.request(dict(zip(header, cells, strict=True)))))
        except _UnusableError as reason:
            trace.left_out[str(reason)] += 1
        except KeyError as column:
            raise InputError(f"{path}: it lacks the column {column}") from None
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if len(trace.requests) > MAX_TENANTS:
            raise InputError(
                f"{path}: it has more than {MAX_TENANTS:,} requests; take the first with --rows N"
            )
    return trace


def _csv_cells(line: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line]))]


def _usable(request: Request) -> Request:
    if request.duration is not None and request.duration < Decimal("0.001"):
        raise _UnusableError("ran for no time")
    if not any(request.demand):
        raise _UnusableError("asked for nothing")
    return request._replace(name=checked_name(request.name), account=checked_name(request.account))


def _number(row: _Row, column: str) -> Decimal:
    try:
        return amount(row[column])  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"{column}: {error}") from None


def _job(row: _Row) -> Request:
    """A row of the Standard Workload Format, where -1 is unknown."""
    known = {column: cell for column, cell in row.items() if not cell.startswith("-")}
    processors = "field 5" if "field 5" in known else "field 8"
    needed = {"field 2": "submit time", "field 4": "run time", processors: "number of processors"}
    if row["field 11"] in _PARTS_OF_A_JOB:
        raise _UnusableError("repeated a part of a job")
    for column, meaning in needed.items():
        if column not in known:
            raise _UnusableError(f"had an unknown {meaning}")
    name = f"job-{row['field 1']}"
    return Request(
        name=name,
        account=f"user-{known['field 12']}" if "field 12" in known else name,
        arrival=_number(row, "field 2"),
        duration=_number(row, "field 4"),
        demand=(_number(row, processors),),
    )


def _pod(row: _Row) -> Request:
    cpu = _number(row, "cpu_milli") / 1000
    gpu = _number(row, "num_gpu") * _number(row, "gpu_milli") / 1000
    arrival, duration = _alibaba_times(row)
    demand = (cpu, _number(row, "memory_mib"), gpu)
    return Request(row["name"], row["name"], arrival, duration, demand)


def _instance(row: _Row) -> Request:
    arrival, duration = _alibaba_times(row)
    demand = tuple(_number(row, f"{resource}_request") for resource in _DLRM.units)
    return Request(row["instance_sn"], row["app_name"], arrival, duration, demand)


def _alibaba_times(row: _Row) -> tuple[Decimal, Decimal | None]:
    """When it was asked for, and how long it ran. An empty time lies outside the trace."""
    if not row["creation_time"]:
        raise _UnusableError("began before the trace")
    if not row["scheduled_time"]:
        raise _UnusableError("never ran")
    arrival = _number(row, "creation_time")
    if not row["deletion_time"]:
        return arrival, None
    return arrival, _number(row, "deletion_time") - _number(row, "scheduled_time")


_SWF = _Format({"processors": ""}, _job)
_PODS = _Format({"cpu": "", "memory": "MiB", "gpu": ""}, _pod)
_DLRM = _Format({"cpu": "", "memory": "GiB", "gpu": "", "rdma": "%"}, _instance)
