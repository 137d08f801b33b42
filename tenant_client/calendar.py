"""Reading a timed market's calendar, which comes in pages. It tells the MVNO of no demand."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, bill
from dpos.changes import Claim, reordered
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.network.connection import Connection
from tenant_client.rental import Span
from tenant_client.turns.answers import by_resource, protocol_error


class Run(NamedTuple):
    """Slots that are alike. Times are milliseconds since 1970."""

    start: int
    end: int
    prices: Mapping[str, Decimal]
    free: Mapping[str, Decimal] | None
    """None unless the market shows it."""


class Calendar(NamedTuple):
    """The runs in order, with no gap between them. There are none unless the market is timed."""

    runs: list[Run]
    posted: pb.GetPricesResponse
    """The first page, which also has the market's units, rules and clock."""


def read_calendar(
    connection: Connection,
    since: int = 0,
    until: int | None = None,
    limit: int | None = None,
    spread: Decimal = ZERO,
) -> Calendar:
    """The slots that lie between two times, in whole or in part, up to `limit` runs of them.

    Prices within a run may differ by the share `spread`. The run then has the highest of them.
    """
    posted = connection.get_prices(calendar_from_ms=since)
    if until is not None:
        slot = posted.quote.period.slot_ms or 1
        until += -until % slot
    runs: list[Run] = []
    lowest: Mapping[str, Decimal] = {}
    for run in _as_sent(connection, posted, until):
        if runs and runs[-1].end != run.start:
            runs.clear()  # They have passed since they were read.
        if runs and runs[-1].free == run.free and lowest.keys() == run.prices.keys():
            low = {name: min(price, lowest[name]) for name, price in run.prices.items()}
            high = {name: max(price, runs[-1].prices[name]) for name, price in run.prices.items()}
            if all(high[name] <= EXACT.multiply(low[name], 1 + spread) for name in low):
                runs[-1] = runs[-1]._replace(end=run.end, prices=high)
                lowest = low
                continue
        if len(runs) == limit:
            break
        runs.append(run)
        lowest = run.prices
    return Calendar(runs, posted)


def _as_sent(
    connection: Connection, first_page: pb.GetPricesResponse, until: int | None
) -> Iterator[Run]:
    """A page is asked for only when it is needed."""
    page = first_page
    since = 0
    while page.calendar:
        if page.calendar[-1].end_ms <= since:
            raise protocol_error("its calendar does not go on")
        since = page.calendar[-1].end_ms
        for span in page.calendar:
            if until is not None and span.start_ms >= until:
                return
            end = span.end_ms if until is None else min(span.end_ms, until)
            free = by_resource(page.quote, span.free) if span.free else None
            yield Run(span.start_ms, end, by_resource(page.quote, span.prices), free)
        page = connection.get_prices(calendar_from_ms=since)


def cost_of(calendar: Calendar, claims: Sequence[Claim], names: Sequence[str]) -> Decimal | None:
    """What claims on these resources cost in the slots to come. None if they pass the horizon."""
    slot = calendar.posted.quote.period.slot_ms
    last = max((claim.slots.stop for claim in claims if claim.slots), default=0)
    if not calendar.runs or calendar.runs[-1].end < last * slot:
        return None
    prices: list[Decimal] = []
    unit_slots: list[Decimal] = []
    for run in calendar.runs:
        for demand, slots in claims:
            shared = range(max(slots.start, run.start // slot), min(slots.stop, run.end // slot))
            prices += reordered(tuple(run.prices.values()), list(run.prices), names)
            unit_slots += [EXACT.multiply(units, len(shared)) for units in demand]
    return bill(prices, unit_slots)


def span_of(run: Run) -> Span:
    """A run as users get it."""
    span = Span(str(timestamp(run.start)), str(timestamp(run.end)), run.prices)
    span.free = run.free
    return span
