"""Reading a timed market's calendar, which comes in pages. It tells the MVNO of no demand."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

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
    connection: Connection, since: int = 0, until: int | None = None, limit: int | None = None
) -> Calendar:
    """The slots that lie between two times, in whole or in part, up to `limit` runs of them."""
    posted = page = connection.get_prices(calendar_from_ms=since)
    if until is not None:
        slot = posted.quote.period.slot_ms or 1
        until += -until % slot
    runs: list[Run] = []
    while page.calendar:
        if page.calendar[-1].end_ms <= since:
            raise protocol_error("its calendar does not go on")
        since = page.calendar[-1].end_ms
        for span in page.calendar:
            if until is not None and span.start_ms >= until:
                return Calendar(runs, posted)
            if runs and runs[-1].end != span.start_ms:
                runs.clear()  # They have passed since they were read.
            start = span.start_ms
            end = span.end_ms if until is None else min(span.end_ms, until)
            prices = by_resource(page.quote, span.prices)
            free = by_resource(page.quote, span.free) if span.free else None
            if runs and runs[-1].prices == prices and runs[-1].free == free:
                start = runs.pop().start
            elif len(runs) == limit:
                return Calendar(runs, posted)
            runs.append(Run(start, end, prices, free))
        page = connection.get_prices(calendar_from_ms=since)
    return Calendar(runs, posted)


def span_of(run: Run) -> Span:
    """A run as users get it."""
    span = Span(str(timestamp(run.start)), str(timestamp(run.end)), run.prices)
    span.free = run.free
    return span
