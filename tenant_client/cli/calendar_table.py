"""A timed market's calendar for people: runs of like slots, by day, in the user's time zone."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from decimal import ROUND_UP, Context, Decimal
from itertools import islice

from dpos.amounts import ZERO
from dpos.lengths import length_for_people
from dpos.plumbing.command import columns, figure
from dpos.plumbing.times import for_people, local_time, time_of_day, zone_of
from tenant_client.calendar import Calendar, Run

MOST_ROWS = 48
SPREAD = Decimal("0.05")
"""Under `paced` no two slots cost the same, so those within this share are shown as one."""
_FOUR_DIGITS = Context(prec=4, rounding=ROUND_UP)
_DAY = "%a %Y-%m-%d"


def describe_calendar(calendar: Calendar, *, in_full: bool) -> str:
    """Unless it is asked for in full, it stops after MOST_ROWS and says how to go on."""
    if not calendar.runs:
        return "No slot can be booked then: those times have passed, or lie beyond the horizon."
    pieces = list(islice(_by_day(calendar.runs), None if in_full else MOST_ROWS + 1))
    shown = pieces if in_full else pieces[:MOST_ROWS]
    names = list(calendar.runs[0].prices)
    zone = zone_of(local_time(shown[0].start))

    header = ["day", "from", "until"]
    for name in names:
        header += [f"{name} price", "free"] if shown[0].free else [f"{name} price"]
    rows = [header]
    last_day = None
    for piece in shown:
        day, start, end = _when(piece, zone)
        row = ["" if day == last_day else day, start, end]
        for name in names:
            row.append(figure(_FOUR_DIGITS.plus(piece.prices.get(name, ZERO))))
            if shown[0].free:
                row.append(figure(piece.free.get(name, 0)) if piece.free else "")
        rows.append(row)
        last_day = day

    lines = [_legend(calendar, zone), columns(rows)]
    if len(pieces) > len(shown):
        rest = for_people(shown[-1].end)
        lines.append(f'For more, add --from "{rest}", or --until, or --json.')
    return "\n".join(lines)


def _legend(calendar: Calendar, zone: str) -> str:
    quote = calendar.posted.quote
    slot = length_for_people(quote.period.slot_ms)
    prices = (
        f"A price is for one unit for {slot}: the row's highest, within {SPREAD:.0%} of the rest."
    )
    named = zip(quote.resources, calendar.posted.units, strict=False)
    units = [f"{name} in {unit}" for name, unit in named if unit]
    in_units = f" Units: {', '.join(units)}." if units else ""
    return f"Times are in {zone}.{in_units}\n{prices}"


def _by_day(runs: Sequence[Run]) -> Iterator[Run]:
    """Cut each run at its first and last midnight, so that its whole days stay in one row."""
    for run in runs:
        first_midnight = _midnight(run.start - 1, days_later=1)
        last_midnight = _midnight(run.end)
        cuts = {cut for cut in (first_midnight, last_midnight) if run.start < cut < run.end}
        start = run.start
        for end in (*sorted(cuts), run.end):
            yield run._replace(start=start, end=end)
            start = end


def _midnight(when: int, days_later: int = 0) -> int:
    day = local_time(when).date() + timedelta(days=days_later)
    return round(1000 * datetime.combine(day, time()).timestamp())


def _when(piece: Run, zone: str) -> tuple[str, str, str]:
    """A row's days, start and end. After the clocks change, a time names its own zone."""
    start, end = local_time(piece.start), local_time(piece.end)
    last = local_time(piece.end - 1)
    days = f"{start:{_DAY}}" if last.date() == start.date() else f"{start:{_DAY}} to {last:{_DAY}}"
    start_text = time_of_day(start)
    end_text = time_of_day(end) if end.date() == last.date() else "24:00"
    if zone_of(start) != zone:
        start_text += f" {zone_of(start)}"
    if zone_of(end) != zone:
        end_text += f" {zone_of(end)}"
    return days, start_text, end_text
