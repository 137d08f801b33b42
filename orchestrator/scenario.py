"""A market and its tenants, as the experimenter knows them."""

import random
import warnings
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from pathlib import Path

import numpy as np

from dpos.admission import terms_of
from dpos.amounts import EXACT, Amounts, amount, dot
from dpos.errors import InputError, excerpt
from dpos.files.market_file import read_market
from dpos.files.table import Row, Table
from dpos.files.text import MIB
from dpos.market import Market
from dpos.names import checked_name, fold
from orchestrator.trials import Trials
from tenant_client.tenant import demand_for
from tenant_client.tenant_file import load_tenant

MAX_TENANTS = 100_000
_TABLE_LIMIT = 64 * MIB
_TOTALS = ("total", "totals", "grand total", "sum")


class Order(StrEnum):
    """How tenants arrive."""

    RANDOM = "random"
    LISTED = "listed"


@dataclass(frozen=True)
class Arrival:
    """A tenant, with its demand in the market's order of resources."""

    name: str
    value: Decimal
    demand: Amounts
    file: Path | None = None
    """Its own tenant file, if it did not come from a table."""


@dataclass(frozen=True)
class Scenario:
    """The tenants are in the order of their arrival."""

    market: Market
    tenants: tuple[Arrival, ...]

    def in_order(self, order: Order, seed: int) -> "Scenario":
        """The same tenants, as listed or shuffled by the seed."""
        if order is Order.LISTED:
            return self
        # random() is the one method whose stream Python promises to keep across its versions.
        dice = random.Random(seed)
        return replace(self, tenants=tuple(sorted(self.tenants, key=lambda _: dice.random())))

    def gain(self, tenant: Arrival) -> Decimal:
        """What admitting the tenant adds to welfare."""
        return EXACT.subtract(tenant.value, dot(self.market.cost, tenant.demand))

    def as_trial(self) -> Trials:
        """The scenario in floating point, at capacity 1."""
        values = np.array([[tenant.value for tenant in self.tenants]], dtype=float)
        units = np.array([[tenant.demand for tenant in self.tenants]], dtype=float)
        shares = units / np.array(self.market.capacity, dtype=float)
        return Trials(terms_of(self.market), values, shares)


def read_scenario(market_file: Path, tenants: Path, pricing: str | None = None) -> Scenario:
    """Read a market, and either a table of tenants or a folder with a subfolder for each."""
    market = read_market(market_file, pricing)
    arrivals = _read_folder(tenants, market) if tenants.is_dir() else _read_table(tenants, market)
    return Scenario(market, tuple(arrivals))


def _read_folder(folder: Path, market: Market) -> list[Arrival]:
    arrivals: dict[str, Arrival] = {}
    for file in sorted(folder.glob("*/tenant.toml")):
        tenant = load_tenant(file)
        if tenant.name in arrivals:
            raise InputError(f"{file}: {arrivals[tenant.name].file} has the same name; rename one")
        try:
            demand = demand_for(tenant, market.names)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        arrivals[tenant.name] = Arrival(tenant.name, tenant.value, demand, file)
    if not arrivals:
        raise InputError(f"{folder}: none of its subfolders holds a tenant.toml")
    return list(arrivals.values())


def _read_table(path: Path, market: Market) -> list[Arrival]:
    columns = ("name", "value", *market.names)
    table = Table(path, required=columns, text_columns=["name"], limit=_TABLE_LIMIT)
    arrivals: list[Arrival] = []
    lines: dict[str, int] = {}
    for row in table.rows():
        line, cells = row
        try:
            name = checked_name(cells["name"])
        except ValueError as error:
            raise table.error(line, f"name: {error}") from None
        if lines.setdefault(name, line) != line:
            raise table.error(line, f"{excerpt(name)} is on line {lines[name]} too; rename one")
        if len(arrivals) == MAX_TENANTS:
            raise table.error(line, f"a table may list at most {MAX_TENANTS:,} tenants")
        value, *demand = (_amount_in(table, row, column) for column in columns[1:])
        arrivals.append(Arrival(name, value, tuple(demand)))
    if not arrivals:
        raise InputError(f"{path}: it lists no tenants")
    if _ends_with_sum(arrivals):
        last = arrivals[-1].name
        doubt = table.error(lines[last], f"{excerpt(last)} is the sum of the rows above it")
        if fold(last).rstrip(":") in _TOTALS:
            raise InputError(f"{doubt}; delete the row, or rename it if it is a tenant")
        warnings.warn(f"{doubt}, and was read as a tenant", stacklevel=1)
    return arrivals


def _ends_with_sum(arrivals: list[Arrival]) -> bool:
    """Whether the last row could be a spreadsheet's row of totals."""
    rows = np.array([(one.value, *one.demand) for one in arrivals], dtype=float)
    return len(rows) > 2 and np.allclose(rows[:-1].sum(axis=0), rows[-1], rtol=1e-6, atol=0)


def _amount_in(table: Table, row: Row, column: str) -> Decimal:
    try:
        return amount(table.number(row, column))
    except ValueError as error:
        raise table.error(row[0], f"{column}: {error}") from None
