"""Reading a scenario: a market file, and a table or a folder of tenants."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpos.amounts import amount
from dpos.errors import InputError, excerpt
from dpos.files.market_file import TIME_COLUMNS, read_market
from dpos.files.numbers import looks_numeric
from dpos.files.tables.header import Expected
from dpos.files.tables.table import Row, Table
from dpos.files.tables.totals import Summaries
from dpos.files.text import MIB
from dpos.market import Market
from dpos.names import checked_name, composed, fold
from orchestrator.scenarios.sanity_checks import (
    doubtful_names,
    doubtful_times,
    never_fitting,
    no_credit,
)
from orchestrator.scenarios.scenario import MAX_TENANTS, Arrival, Scenario
from orchestrator.scenarios.timetable import Timetable
from tenant_client.model.tenant import ZERO_DEMAND_WARNING, demand_for
from tenant_client.model.tenant_file import load_tenant

_TABLE_LIMIT = 64 * MIB
_TOTALS_HINT = "; delete the row if it is one of totals"


def read_scenario(market_file: Path, tenants: Path, pricing: str | None = None) -> Scenario:
    """Read a market, and either a table of tenants or a folder with a subfolder for each."""
    market = read_market(market_file, pricing)
    if tenants.is_dir():
        scenario = Scenario(market, tuple(_read_folder(tenants, market)))
    else:
        scenario = _read_table(tenants, market)
    doubts = {market_file: no_credit(market), tenants: doubtful_names(market, scenario.tenants)}
    for path, doubt in doubts.items():
        if doubt:
            warnings.warn(f"{path}: {doubt}", stacklevel=1)
    return scenario


def _read_folder(folder: Path, market: Market) -> list[Arrival]:
    if market.slot_ms:
        raise InputError(f"{folder}: a timed market's tenants need arrival times; give a table")
    arrivals: dict[str, Arrival] = {}
    for file in sorted(folder.glob("*/tenant.toml")):
        tenant = load_tenant(file)
        twin = arrivals.get(composed(tenant.name))
        if twin:
            raise InputError(f"{file}: {twin.file} has the same name; rename one")
        if tenant.start or tenant.duration or tenant.end:
            raise InputError(f"{file}: it has a period, but the market has no slot_seconds")
        try:
            demand = demand_for(tenant, market.names)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        arrivals[composed(tenant.name)] = Arrival(tenant.name, tenant.value, demand, file)
    if not arrivals:
        raise InputError(f"{folder}: none of its subfolders holds a tenant.toml")
    _warn_of_unread(folder)
    tenants = list(arrivals.values())
    too_large = never_fitting(market, tenants)
    if too_large:
        place, warning = too_large
        warnings.warn(f"{tenants[place].file}: {warning}", stacklevel=1)
    return tenants


def _warn_of_unread(folder: Path) -> None:
    """A tenant's file under another name would be left out of the market without a word."""
    for file in sorted(folder.glob("*/*.toml*")):
        if not (file.parent / "tenant.toml").exists():
            warnings.warn(f"{file}: it is not read; a tenant's file is tenant.toml", stacklevel=1)
            return


def _expected(market: Market) -> Expected:
    required = ["name", "value", *market.names]
    units = {resource.name: resource.unit for resource in market.resources}
    times = _time_columns(market)
    if "end" in times:
        required.append("arrival")
    elif times:
        required += ["arrival", "duration"]
    return Expected(
        required=required,
        optional=[column for column in times if column not in required],
        text=["name"],
        times=times,
        units=units | dict.fromkeys(times, "s"),
        most_rows=MAX_TENANTS,
        rows_are="tenants",
    )


def _time_columns(market: Market) -> tuple[str, ...]:
    """A resource may be named `end`, and that column is then the resource's."""
    if not market.slot_ms:
        return ()
    if "end" in map(fold, market.names):
        return TIME_COLUMNS
    return (*TIME_COLUMNS, "end")


def _read_table(path: Path, market: Market) -> Scenario:
    columns = ("name", "value", *market.names)
    table = Table(path, _expected(market), _TABLE_LIMIT)
    rows = list(table.rows())
    if not rows:
        raise InputError(f"{path}: it lists no tenants")
    arrivals: dict[int, Arrival] = {}
    lines: dict[str, int] = {}
    for row in rows:
        line = row.line
        try:
            name = checked_name(row.cells["name"])
        except ValueError as error:
            hint = "" if row.cells["name"] else _TOTALS_HINT
            raise table.error(line, f"name: {error}{hint}") from None
        first = lines.setdefault(composed(name), line)
        if first != line:
            if not market.slot_ms:
                raise table.error(line, f"{excerpt(name)} is on line {first} too; rename one")
            name = arrivals[first].name
        value, *demand = (_amount_in(table, row, column) for column in columns[1:])
        arrivals[line] = Arrival(name, value, tuple(demand))
    opens_at = None
    if market.slot_ms:
        arrivals, opens_at = _with_times(table, rows, market, arrivals)
    named = {row.line: row.summary for row in rows if row.summary}
    summaries = Summaries(len(columns) - 1)
    numbers = np.array([(one.value, *one.demand) for one in arrivals.values()], dtype=float)
    summaries.add(np.array(list(arrivals)), numbers, named)
    table.check(summaries, {line: one.name for line, one in arrivals.items()} | named)
    _warn_of_likely_mistakes(table, market, arrivals)
    return Scenario(market, tuple(arrivals.values()), opens_at)


def _with_times(
    table: Table, rows: list[Row], market: Market, by_line: dict[int, Arrival]
) -> tuple[dict[int, Arrival], int | None]:
    """The tenants with their times, and the date of the market's opening, if it has one."""
    columns = [column for column in _time_columns(market) if column in rows[0].cells]
    if "duration" not in columns and "end" not in columns:
        raise table.error(table.header_line, "add the missing column 'duration', or 'end'")
    timetable = Timetable(market)
    bookings = []
    for row in rows:
        given = {column: _time_in(table, row, column) for column in columns if row.cells[column]}
        with _naming_the_row(table, row):
            bookings.append(timetable.read(given))
    placed = {}
    for row, booking in zip(rows, bookings, strict=True):
        with _naming_the_row(table, row):
            placed[row.line] = timetable.place(replace(by_line[row.line], line=row.line), booking)
    if timetable.warning:
        warnings.warn(f"{table.path}: {timetable.warning}", stacklevel=1)
    return placed, timetable.opens_at


def _time_in(table: Table, row: Row, column: str) -> Decimal | str:
    """A number is read with the table's decimal mark. Anything else stays text."""
    cell = row.cells[column]
    return _amount_in(table, row, column) if looks_numeric(cell) else cell


@contextmanager
def _naming_the_row(table: Table, row: Row) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        hint = _TOTALS_HINT if row.summary else ""
        raise table.error(row.line, f"{error}{hint}") from None


def _warn_of_likely_mistakes(table: Table, market: Market, by_line: dict[int, Arrival]) -> None:
    lines = list(by_line)
    tenants = list(by_line.values())
    idle = [line for line, one in by_line.items() if not any(one.demand)]
    if idle:
        others = f" (as do {len(idle) - 1} more)" if len(idle) > 1 else ""
        table.warn(idle[0], f"{excerpt(by_line[idle[0]].name)} {ZERO_DEMAND_WARNING}{others}")
    too_large = never_fitting(market, tenants)
    if too_large:
        place, warning = too_large
        table.warn(lines[place], warning)
    doubt = doubtful_times(market, tenants)
    if doubt:
        warnings.warn(f"{table.path}: {doubt}", stacklevel=1)


def _amount_in(table: Table, row: Row, column: str) -> Decimal:
    try:
        return amount(table.number(row, column))
    except ValueError as error:
        raise table.error(row.line, f"{column}: {error}") from None
