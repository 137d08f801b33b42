"""Finding a period that a tenant could book, from the calendar alone.

A start inside a slot touches every slot that the start of that slot would, and maybe one more. So
only the earliest time allowed and the start of each later slot need trying. Running totals over
the slots judge each of those at once, so the search is linear in the slots, whatever the duration.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import accumulate, chain
from typing import NamedTuple

from dpos.amounts import EXACT, ZERO, bill, dot, to_text
from dpos.changes import Claim, reordered
from dpos.errors import InputError
from dpos.lengths import length_for_people
from dpos.periods import Period
from dpos.plumbing.times import for_people, timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.calendar import Calendar, Run
from tenant_client.model.tenant import Tenant, demand_for, requested_period, value_for
from tenant_client.rental import Finding
from tenant_client.turns.answers import amount_in, claim_of

_MINUTE = 60_000
_BY_PRICE_ALONE = "this market does not show what is free, so this goes by price and may not fit"


class Query(NamedTuple):
    """What to look for. Times are milliseconds since 1970."""

    tenant: Tenant
    after: int | None = None
    before: int | None = None
    cheapest: bool = False


class _Option(NamedTuple):
    start: int
    bill: Decimal
    fits: bool
    within_limit: bool


def find_period(
    query: Query, calendar: Calendar, held: Sequence[pb.Slice], balance: Decimal | None
) -> Finding:
    """`held` are the account's live slices, and `balance` its credit if the market is prepaid."""
    usual = calendar.posted.quote.period
    if not usual.slot_ms:
        raise InputError("this MVNO is not timed, so there is no period to find")
    length = requested_period(query.tenant).duration or usual.end_ms - usual.start_ms
    value = value_for(query.tenant, pb.Period(end_ms=length, slot_ms=usual.slot_ms))
    notes = (_BY_PRICE_ALONE,) if any(run.free is None for run in calendar.runs) else ()

    longest = calendar.posted.account_rules.longest_ms
    if longest and length > longest:
        reason = f"the limit longest_seconds allows no booking above {length_for_people(longest)}"
        return Finding(reason=reason)

    options = list(_options(query, calendar, held, length))
    if not options:
        return Finding(reason=_no_room(query, calendar, length))
    checks: list[tuple[Callable[[_Option], bool], str]] = [
        (lambda one: one.fits, "too little is free in every period"),
        (lambda one: one.within_limit, "the account would pass the limit per_account"),
    ]
    for passes, reason in checks:
        options = [option for option in options if passes(option)]
        if not options:
            return Finding(reason=reason, notes=notes)

    cheapest = min(options, key=lambda option: option.bill)
    most = value if balance is None else min(value, balance)
    if cheapest.bill > most:
        bound = "the value" if most == value else "the balance"
        reason = f"the lowest bill is {to_text(cheapest.bill)}, and {bound} is {to_text(most)}"
        return Finding(reason=reason, notes=notes)
    best = cheapest if query.cheapest else next(one for one in options if one.bill <= most)
    return Finding(
        starts_at=timestamp(best.start),
        expires_at=timestamp(best.start + length),
        bill=best.bill,
        notes=notes,
    )


def _options(
    query: Query, calendar: Calendar, held: Sequence[pb.Slice], length: int
) -> Iterator[_Option]:
    """Each start that is worth trying, earliest first."""
    names = list(calendar.posted.quote.resources)
    wanted = dict(zip(names, demand_for(query.tenant, names), strict=True))
    if not calendar.runs:
        return
    slot = calendar.posted.quote.period.slot_ms
    slots = range(calendar.runs[0].start // slot, calendar.runs[-1].end // slot)
    costs, shortages = _costs_and_shortages(calendar.runs, wanted, slot)
    excesses = _excesses(calendar.posted, wanted, held, slots)
    cost_before = list(accumulate(costs, EXACT.add, initial=ZERO))
    shortages_before = list(accumulate(shortages, initial=0))
    excesses_before = list(accumulate(excesses, initial=0))

    earliest, latest_end = _bounds(query, calendar)
    last_start = latest_end - length
    if earliest > last_start:
        return
    next_slot = earliest - earliest % slot + slot
    for start in chain([earliest], range(next_slot, last_start + 1, slot)):
        first = start // slot - slots.start
        stop = (start + length - 1) // slot + 1 - slots.start
        cost = EXACT.subtract(cost_before[stop], cost_before[first])
        yield _Option(
            start,
            bill=bill([cost], [Decimal(1)]),
            fits=shortages_before[stop] == shortages_before[first],
            within_limit=excesses_before[stop] == excesses_before[first],
        )


def _bounds(query: Query, calendar: Calendar) -> Period:
    """The earliest start and the latest end."""
    usual = calendar.posted.quote.period
    now = usual.start_ms
    earliest = query.after or now
    if earliest <= now:
        # A start of now would have passed before anyone could book it.
        in_a_minute_or_two = now - now % _MINUTE + 2 * _MINUTE
        next_slot = now - now % usual.slot_ms + usual.slot_ms
        earliest = min(in_a_minute_or_two, next_slot)
    last = calendar.runs[-1].end
    return Period(max(earliest, calendar.runs[0].start), min(query.before or last, last))


def _costs_and_shortages(
    runs: Sequence[Run], wanted: Mapping[str, Decimal], slot: int
) -> tuple[list[Decimal], list[bool]]:
    """For each slot, what the demand costs, and whether too little is free."""
    costs: list[Decimal] = []
    shortages: list[bool] = []
    for run in runs:
        count = (run.end - run.start) // slot
        cost = dot([run.prices.get(name, ZERO) for name in wanted], list(wanted.values()))
        free = wanted if run.free is None else run.free
        is_short = any(units > free.get(name, ZERO) for name, units in wanted.items())
        costs += [cost] * count
        shortages += [is_short] * count
    return costs, shortages


def _excesses(
    posted: pb.GetPricesResponse,
    wanted: Mapping[str, Decimal],
    held: Sequence[pb.Slice],
    slots: range,
) -> list[bool]:
    """For each slot, whether the demand would take the account past `per_account`."""
    claims = []
    for one in held:
        demand, its_slots = claim_of(one)
        claims.append(Claim(reordered(demand, one.quote.resources, list(wanted)), its_slots))
    excesses = [False] * len(slots)
    limits = posted.account_rules.per_account
    for place, (limit, units) in enumerate(zip(limits, wanted.values(), strict=False)):
        if not limit or not units:
            continue
        room = EXACT.subtract(amount_in(limit), units)
        for index, in_use in enumerate(_held_in_each(slots, claims, place)):
            excesses[index] = excesses[index] or in_use > room
    return excesses


def _held_in_each(slots: range, claims: Sequence[Claim], place: int) -> Iterator[Decimal]:
    changes = dict.fromkeys(slots, ZERO)
    for demand, its_slots in claims:
        for edge, change in ((its_slots.start, EXACT.add), (its_slots.stop, EXACT.subtract)):
            if edge < slots.stop:
                slot = max(edge, slots.start)
                changes[slot] = change(changes[slot], demand[place])
    return accumulate(changes.values(), EXACT.add)


def _no_room(query: Query, calendar: Calendar, length: int) -> str:
    if not calendar.runs:
        return "those times have passed, or lie beyond the market's horizon"
    earliest, latest_end = _bounds(query, calendar)
    bound = "" if latest_end == query.before else "the market's horizon at "
    return (
        f"there is less than {length_for_people(length)} between {for_people(earliest)} "
        f"and {bound}{for_people(latest_end)}"
    )
