"""What an operator reads from a ledger, whether or not a server is running on it."""

from collections.abc import Iterator
from itertools import islice, takewhile
from typing import Any, TextIO

from dpos import templates
from dpos.amounts import Amounts
from dpos.calendar import Span
from dpos.files.output import stream_csv
from dpos.names import fold
from dpos.plumbing.command import to_json
from dpos.plumbing.times import timestamp
from mvno_server.admin.reader_time import state_at
from mvno_server.ledger.base import Ledger
from mvno_server.ledger.entries import Sale
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, slice_of

EXPORT_FORMAT = 1
_AT_ONCE = 500
_PLAIN = ("slice_id", "name", "identity", "state", "sold_at", "expires_at", "ended_at", "payment")


def status(ledger: Ledger, now: int) -> dict[str, Any]:
    """What is sold now. Leases that ran out while no server was running count as ended."""
    state = state_at(ledger, now)
    market, inventory, steps = state.market, state.inventory, state.clock_steps
    last = {"last_at": timestamp(steps.last_at), "last_seconds": steps.last_by / 1000}
    return {
        "slices": inventory.slices,
        "sold": dict(zip(market.names, inventory.sold, strict=True)),
        "revenue": inventory.revenue,
        "capacity": dict(zip(market.names, market.capacity, strict=True)),
        "prices": dict(zip(market.names, inventory.quote(), strict=True)),
        "pricing": market.pricing,
        "clock_steps": {"count": steps.times, **last} if steps.times else None,
        **(_over_time(state) if market.slot_ms else {}),
    }


def _over_time(state: MarketState) -> dict[str, Any]:
    market, spans = state.market, list(state.inventory.calendar.spans())
    return {
        "slot_seconds": market.slot_seconds,
        "scheduled": sum(span.ending * len(span.slots) for span in spans) - state.inventory.slices,
        "calendar": [
            {
                "start": timestamp(start * market.slot_ms),
                "end": timestamp(stop * market.slot_ms),
                "sold": dict(zip(market.names, sold, strict=True)),
            }
            for start, stop, sold in _sold_alike(spans)
        ],
    }


def _sold_alike(spans: list[Span]) -> list[tuple[int, int, Amounts]]:
    runs: list[tuple[int, int, Amounts]] = []
    for slots, sold, *_ in spans:
        joins = runs and runs[-1][1:] == (slots.start, sold)
        runs.append((runs.pop()[0] if joins else slots.start, slots.stop, sold))
    return runs


def all_slices(ledger: Ledger, state: MarketState) -> Iterator[Slice]:
    """Every slice ever sold, oldest first."""
    known = takewhile(lambda row: row.seq <= state.last.seq, ledger.rows())
    sales = (str(row.holder) for row in known if row.kind == Sale.kind)
    while holders := list(islice(sales, _AT_ONCE)):
        found = ledger.of_holders(holders)
        yield from (slice_of(found[holder], state, state.time) for holder in holders)


def slices(ledger: Ledger, now: int) -> Iterator[dict[str, Any]]:
    """Every slice as it is exported, with its template."""
    state = state_at(ledger, now)
    return (exported(held) for held in all_slices(ledger, state))


def exported(held: Slice) -> dict[str, Any]:
    """A slice as JSON data."""
    return {
        "format": EXPORT_FORMAT,
        "slice_id": held.sale.slice_id,
        "name": held.sale.name,
        "identity": held.sale.identity,
        "state": held.state,
        "sold_at": timestamp(held.sale.at),
        "starts_at": timestamp(held.sale.starts_at),
        "expires_at": timestamp(held.expires_at),
        "ended_at": timestamp(held.ended_at),
        "payment": held.paid,
        "demand": dict(zip(held.names, held.demand, strict=True)),
        "template": held.template,
        "changes": held.changes,
        "reason": held.reason,
    }


def export_jsonl(ledger: Ledger, now: int, out: TextIO) -> None:
    """Write the slices as JSON Lines."""
    for held in slices(ledger, now):
        out.write(to_json(held) + "\n")


def export_csv(ledger: Ledger, now: int, out: TextIO) -> None:
    """Write the slices as a table."""

    def row(held: dict[str, Any]) -> list[object]:
        template = dict(held["template"] or {})
        template["coverage"] = "; ".join(template.get("coverage", ()))
        demand = {fold(name): units for name, units in held["demand"].items()}
        return [
            *(held[key] for key in _PLAIN),
            *(demand.get(resource, 0) for resource in names),
            held["template"] is not None,
            *map(template.get, templates.FIELDS),
            *(held[key] for key in later),
        ]

    state = state_at(ledger, now)
    # New terms may spell a resource otherwise. It keeps its one column, under its first name.
    names: dict[str, str] = {}
    for version in state.terms_versions:
        for name in version.names:
            names.setdefault(fold(name), name)
    demands, later = (
        [f"demand_{name}" for name in names.values()],
        ("starts_at", "changes", "reason"),
    )
    header = [*_PLAIN, *demands, "has_template", *templates.FIELDS, *later]
    stream_csv(out, header, map(row, map(exported, all_slices(ledger, state))))
