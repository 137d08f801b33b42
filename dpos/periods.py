"""When a slice runs. Times are milliseconds since 1970, and slot k is [k·S, (k + 1)·S).

A market that is not timed has one slot, number 0, which never passes.
"""

from typing import NamedTuple

from dpos.lengths import length_for_people
from dpos.market import Market

ALWAYS = range(1)
_GRACE = 5000
"""A start may lie this far back, or one slot if less: clocks differ, and calls take time."""


class Period(NamedTuple):
    """From a start up to an end."""

    start: int
    end: int


class Wish(NamedTuple):
    """The period that a tenant asks for. What is None is left to the market."""

    start: int | None = None
    duration: int | None = None


NO_WISH = Wish()


class BeyondHorizonError(ValueError):
    """A period ends too late. The message names no date, since a scenario may have none."""

    def __init__(self, market: Market, period: Period, now: int, latest_end: int) -> None:
        super().__init__(
            f"the period ends in {_in_whole_seconds(period.end - now)}, "
            f"beyond the market's horizon of {length_for_people(market.horizon_ms)}"
        )
        self.latest_end = latest_end


def _in_whole_seconds(milliseconds: int) -> str:
    """Rounded up, so that what is past a limit never reads as the limit."""
    return length_for_people(milliseconds + -milliseconds % 1000)


def slot_at(market: Market, time: int) -> int:
    """The slot that a time lies in."""
    return time // market.slot_ms if market.slot_ms else 0


def slots_of(market: Market, period: Period | None) -> range:
    """Every slot that a period touches."""
    if period is None:
        return ALWAYS
    return range(slot_at(market, period.start), slot_at(market, period.end - 1) + 1)


def bookable_slots(market: Market, now: int) -> range:
    """The slots that can be booked up to their ends. The horizon may cut through the next."""
    return range(slot_at(market, now), slot_at(market, now + market.horizon_ms))


def from_slot(first: int, slots: range) -> range:
    """Those of some slots that are not before `first`."""
    return slots if slots.start >= first else range(first, max(first, slots.stop))


def period_of(market: Market, wish: Wish, now: int) -> Period | None:
    """What a wish comes to; None in a market that is not timed."""
    if not market.slot_ms:
        return None
    start = now if wish.start is None else wish.start
    return Period(start, start + (wish.duration or market.lease_ms or market.slot_ms))


def check_wish(market: Market, wish: Wish, now: int) -> None:
    """Raise ValueError if a market does not book this period now."""
    period = period_of(market, wish, now)
    if period is None:
        if wish != NO_WISH:
            raise ValueError("this market is not timed, so it takes no start and no duration")
    else:
        check_start(market, period, now)
        check_end(market, period, now)


def check_start(market: Market, period: Period, now: int) -> None:
    """Raise ValueError if a period starts in the past."""
    if period.start < now - min(_GRACE, market.slot_ms):
        raise ValueError(f"the start is {_in_whole_seconds(now - period.start)} in the past")


def check_end(market: Market, period: Period, now: int, granted: int = 0) -> None:
    """Raise ValueError if a period is over, or ends beyond both the horizon and what is granted."""
    if period.end <= now:
        raise ValueError("the period has ended already")
    if period.end <= period.start:
        raise ValueError("the period must end after its start")
    latest_end = max(now + market.horizon_ms, granted)
    if period.end > latest_end:
        raise BeyondHorizonError(market, period, now, latest_end)
