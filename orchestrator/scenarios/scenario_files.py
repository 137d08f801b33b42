"""Reading a scenario: a market file, and a table or a folder of tenants."""

import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpos.amounts import amount
from dpos.errors import InputError, excerpt
from dpos.files.market_file import TIME_COLUMNS, read_market
from dpos.files.tables.header import Expected
from dpos.files.tables.table import Row, Table
from dpos.files.tables.totals import Summaries
from dpos.files.text import MIB
from dpos.market import Market
from dpos.names import checked_name, composed
from orchestrator.scenarios.sanity_checks import never_fitting, short_durations
from orchestrator.scenarios.scenario import MAX_TENANTS, Arrival, Scenario, in_time
from tenant_client.model.tenant import ZERO_DEMAND_WARNING, demand_for
from tenant_client.model.tenant_file import load_tenant

_TABLE_LIMIT = 64 * MIB
_TOTALS_HINT = "; delete the row if it is one of totals"


def read_scenario(market_file: Path, tenants: Path, pricing: str | None = None) -> Scenario:
    """Read a market, and either a table of tenants or a folder with a subfolder for each."""
    market = read_market(market_file, pricing)
    arrivals = _read_folder(tenants, market) if tenants.is_dir() else _read_table(tenants, market)
    return Scenario(market, tuple(arrivals))


def _read_folder(folder: Path, market: Market) -> list[Arrival]:
    if market.slot_ms:
        raise InputError(f"{folder}: a timed market's tenants need arrival times; give a table")
    arrivals: dict[str, Arrival] = {}
    for file in sorted(folder.glob("*/tenant.toml")):
        tenant = load_tenant(file)
        twin = arrivals.get(composed(tenant.name))
        if twin:
            raise InputError(f"{file}: {twin.file} has the same name; rename one")
        if tenant.start or tenant.duration:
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


def _read_table(path: Path, market: Market) -> list[Arrival]:
    columns = ("name", "value", *market.names)
    units = {resource.name: resource.unit for resource in market.resources}
    times = TIME_COLUMNS if market.slot_ms else ()
    units |= dict.fromkeys(times, "s")
    expected = Expected(
        required=[*columns, *times[:2]],
        optional=times[2:],
        text=["name"],
        units=units,
        most_rows=MAX_TENANTS,
        rows_are="tenants",
    )
    table = Table(path, expected, _TABLE_LIMIT)
    arrivals: dict[int, Arrival] = {}
    lines: dict[str, int] = {}
    named: dict[int, str] = {}
    for row in table.rows():
        line = row.line
        try:
            name = checked_name(row.cells["name"])
        except ValueError as error:
            hint = "" if row.cells["name"] else _TOTALS_HINT
            raise table.error(line, f"name: {error}{hint}") from None
        first = lines.setdefault(composed(name), line)
        if first != line:
            raise table.error(line, f"{excerpt(name)} is on line {first} too; rename one")
        value, *demand = (_amount_in(table, row, column) for column in columns[1:])
        arrivals[line] = Arrival(name, value, tuple(demand))
        if times:
            seconds = {
                t: _amount_in(table, row, t) for t in times if t != "start" or row.cells.get(t)
            }
            try:
                arrivals[line] = in_time(arrivals[line], market, **seconds)
            except ValueError as error:
                hint = _TOTALS_HINT if row.summary else ""
                raise table.error(line, f"{error}{hint}") from None
        if row.summary:
            named[line] = row.summary
    if not arrivals:
        raise InputError(f"{path}: it lists no tenants")
    summaries = Summaries(len(columns) - 1)
    numbers = np.array([(one.value, *one.demand) for one in arrivals.values()], dtype=float)
    summaries.add(np.array(list(arrivals)), numbers, named)
    table.check(summaries, {line: one.name for line, one in arrivals.items()} | named)
    _warn_of_likely_mistakes(table, market, arrivals)
    return list(arrivals.values())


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
    too_short = short_durations(market, tenants)
    if too_short:
        warnings.warn(f"{table.path}: {too_short}", stacklevel=1)


def _amount_in(table: Table, row: Row, column: str) -> Decimal:
    try:
        return amount(table.number(row, column))
    except ValueError as error:
        raise table.error(row.line, f"{column}: {error}") from None
