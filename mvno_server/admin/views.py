"""What an operator reads from a ledger, whether or not a server is running on it."""

from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import NamedTuple, NotRequired, TextIO, TypedDict

from dpos import templates
from dpos.amounts import Amounts
from dpos.calendar import Span
from dpos.files.output import stream_csv
from dpos.names import fold
from dpos.plumbing.command import to_json
from dpos.plumbing.times import timestamp
from mvno_server.admin.history import rows_of_each_slice
from mvno_server.admin.prices_now import prices_now
from mvno_server.admin.reader_time import state_at
from mvno_server.admin.time_range import ALL_TIME, TimeRange
from mvno_server.ledger.base import Ledger
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import PolicyFiles
from mvno_server.state.slices import Slice, SliceState, slice_of

EXPORT_FORMAT = 1
_NO_END = 2**63
_FIRST_COLUMNS = (
    "slice_id",
    "name",
    "identity",
    "state",
    "sold_at",
    "expires_at",
    "ended_at",
    "payment",
)
_LAST_COLUMNS = ("starts_at", "changes", "reason", "refund")


class ClockStepsData(TypedDict):
    count: int
    last_at: str | None
    last_seconds: float


class SpanData(TypedDict):
    start: str
    end: str
    sold: dict[str, Decimal]


class StatusData(TypedDict):
    """What `status --json` prints. The last three are there in a timed market."""

    slices: int
    sold: dict[str, Decimal]
    revenue: Decimal
    capacity: dict[str, Decimal]
    prices: dict[str, Decimal] | None
    why_no_prices: NotRequired[str]
    units: dict[str, str]
    pricing: str
    clock_steps: ClockStepsData | None
    slot_seconds: NotRequired[int]
    scheduled: NotRequired[int]
    calendar: NotRequired[list[SpanData]]


class SliceData(TypedDict):
    """One line of `export`."""

    format: int
    slice_id: str
    name: str
    identity: str | None
    state: SliceState
    sold_at: str | None
    starts_at: str | None
    expires_at: str | None
    ended_at: str | None
    payment: Decimal
    demand: dict[str, Decimal]
    template: templates.TemplateData | None
    changes: int
    reason: str | None
    refund: Decimal
    units: dict[str, str]


def status(ledger: Ledger, now: int, policies: PolicyFiles = ()) -> StatusData:
    """What is sold now. Leases that ran out while no server was running count as ended."""
    state = state_at(ledger, now, policies)
    market, inventory = state.market, state.inventory
    prices, why_none = prices_now(inventory)
    data: StatusData = {
        "slices": inventory.slices,
        "sold": dict(zip(market.names, inventory.sold, strict=True)),
        "revenue": inventory.revenue,
        "capacity": dict(zip(market.names, market.capacity, strict=True)),
        "prices": dict(zip(market.names, prices, strict=True)) if prices else None,
        "units": {resource.name: resource.unit for resource in market.resources},
        "pricing": market.pricing,
        "clock_steps": None,
    }
    if why_none:
        data["why_no_prices"] = why_none
    steps = state.clock_steps
    if steps.times:
        data["clock_steps"] = {
            "count": steps.times,
            "last_at": timestamp(steps.last_at),
            "last_seconds": steps.last_by / 1000,
        }
    if market.slot_seconds:
        spans = list(inventory.calendar.spans())
        booked = sum(span.ending * len(span.slots) for span in spans)
        data["slot_seconds"] = market.slot_seconds
        data["scheduled"] = booked - inventory.slices
        data["calendar"] = [
            {
                "start": str(timestamp(start * market.slot_ms)),
                "end": str(timestamp(stop * market.slot_ms)),
                "sold": dict(zip(market.names, sold, strict=True)),
            }
            for start, stop, sold in _sold_alike(spans)
        ]
    return data


def _sold_alike(spans: list[Span]) -> list[tuple[int, int, Amounts]]:
    """The start, the stop and what is sold of each run of slots. Equal neighbours are joined."""
    runs: list[tuple[int, int, Amounts]] = []
    for span in spans:
        start = span.slots.start
        if runs:
            last_start, last_stop, last_sold = runs[-1]
            if last_stop == start and last_sold == span.sold:
                runs.pop()
                start = last_start
        runs.append((start, span.slots.stop, span.sold))
    return runs


class Selection(NamedTuple):
    """Which slices to export. By default, all."""

    account: str | None = None
    period: TimeRange = ALL_TIME

    def includes(self, held: Slice) -> bool:
        """Whether it is the account's, and was sold, ran or was cut short in the period."""
        sale = held.sale
        if self.account not in (None, held.account):
            return False
        if self.period.includes(sale.at):
            return True
        if held.state in (SliceState.RELEASED, SliceState.REVOKED):
            assert held.ended_at is not None
            if self.period.includes(held.ended_at):
                return True
        start = held.starts_at or sale.at
        end = held.ended_at or held.expires_at or _NO_END
        return self.period.overlap(start, end) > 0


ALL_SLICES = Selection()


def slices(ledger: Ledger, now: int, selection: Selection = ALL_SLICES) -> Iterator[SliceData]:
    """Slices as they are exported, with their templates, oldest first."""
    return _selected(state_at(ledger, now), selection)


def all_slices(state: MarketState) -> Iterator[Slice]:
    """Every slice ever sold, oldest first."""
    return (slice_of(rows, state, state.time) for rows in rows_of_each_slice(state))


def _selected(state: MarketState, selection: Selection) -> Iterator[SliceData]:
    return (exported(held) for held in all_slices(state) if selection.includes(held))


def exported(held: Slice) -> SliceData:
    """A slice as JSON data."""
    return {
        "format": EXPORT_FORMAT,
        "slice_id": held.sale.slice_id,
        "name": held.sale.name,
        "identity": held.sale.identity,
        "state": held.state,
        "sold_at": timestamp(held.sale.at),
        "starts_at": timestamp(held.starts_at),
        "expires_at": timestamp(held.expires_at),
        "ended_at": timestamp(held.ended_at),
        "payment": held.paid,
        "demand": dict(zip(held.names, held.demand, strict=True)),
        "template": held.template,
        "changes": held.changes,
        "reason": held.reason,
        "refund": held.refunded,
        "units": dict(zip(held.names, held.units, strict=True)),
    }


def export_jsonl(ledger: Ledger, now: int, out: TextIO, selection: Selection = ALL_SLICES) -> None:
    """Write the slices as JSON Lines."""
    for held in slices(ledger, now, selection):
        out.write(to_json(dict(held)) + "\n")


def export_csv(ledger: Ledger, now: int, out: TextIO, selection: Selection = ALL_SLICES) -> None:
    """Write the slices as a table."""
    state = state_at(ledger, now)
    # New terms may spell a resource otherwise. It keeps its one column, under its first name.
    names: dict[str, str] = {}
    for version in state.terms_versions:
        for name in version.names:
            names.setdefault(fold(name), name)
    demands = [f"demand_{name}" for name in names.values()]
    units = [f"unit_{name}" for name in names.values()]
    header = [*_FIRST_COLUMNS, *demands, "has_template", *templates.FIELDS, *_LAST_COLUMNS, *units]
    rows = (_csv_row(held, names) for held in _selected(state, selection))
    stream_csv(out, header, rows)


def _csv_row(held: SliceData, resources: Collection[str]) -> list[object]:
    template = held["template"] or {}
    cells = {**template, "coverage": "; ".join(template.get("coverage", ()))}
    demand = {fold(name): amount for name, amount in held["demand"].items()}
    units = {fold(name): unit for name, unit in held["units"].items()}
    return [
        *(held.get(key) for key in _FIRST_COLUMNS),
        *(demand.get(resource, 0) for resource in resources),
        held["template"] is not None,
        *(cells.get(key) for key in templates.FIELDS),
        *(held.get(key) for key in _LAST_COLUMNS),
        *(units.get(resource) for resource in resources),
    ]
