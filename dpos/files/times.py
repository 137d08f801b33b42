"""Starts and durations, as people write them. Nothing is guessed. Errors are ValueError."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import TypeVar

from dpos.errors import InputError, excerpt
from dpos.files.numbers import parse_number

_Parsed = TypeVar("_Parsed")
_UNITS: dict[str, Decimal | int] = {
    "ms|millisecond": Decimal("0.001"),
    "s|sec|second": 1,
    "m|min|minute": 60,
    "h|hr|hour": 3600,
    "d|day": 86400,
    "w|wk|week": 604800,
}
_NUMBER = r"\d+(?:[.,]\d+)*"
_PART = re.compile(rf"({_NUMBER}) ?([a-z]+)(?: ?, ?| and | )?", re.I)
_ISO = re.compile(rf"P(?:0+Y)?(?:0+M)?({_NUMBER}W)?({_NUMBER}D)?(?:T((?:{_NUMBER}[HMS])+))?", re.I)
# Days come before a clock as "1 day, " in Python, "1-" in Slurm and "1." in .NET.
_CLOCK = re.compile(
    r"(?:(\d{1,7})(?: ?d(?:ays?)?,? |[-.]))?(\d{1,7}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.I
)
_UNIT_LEFT_OUT = re.compile(r"(?<![\d.,])\d+ ?(?:(?P<hours>h|hr)|m|min) ?[0-5]\d$", re.I)
_LONGEST = 10**10


def parse_duration(given: object) -> timedelta:
    """Seconds, or text such as 90m, 1h 30min, 1.5 hours, 01:30:00 or PT1H30M."""
    if isinstance(given, time):
        given = given.isoformat()
    if isinstance(given, timedelta):
        seconds = Decimal(str(given.total_seconds()))
    elif isinstance(given, int | float | Decimal) and not isinstance(given, bool):
        seconds = Decimal(str(given))
    else:
        seconds = _seconds_in(" ".join(str(given).split()))
    if not (seconds.is_finite() and Decimal("0.001") <= seconds <= _LONGEST):
        raise ValueError(f"must be from 0.001 to 1e10 seconds, not {excerpt(given)}")
    return timedelta(milliseconds=round(seconds * 1000))


def parse_start(given: object) -> datetime | timedelta | None:
    """A time with its zone; a wait, as "+90m" or "in 2 hours"; or None if none is given.

    "now" is a wait of 0.
    """
    if given is None:
        return None
    if isinstance(given, timedelta):
        return parse_duration(given) if given else given
    # Most tenants name no start, and need not wait for the libraries of dates and zones.
    from dpos.files.dates import WITH_ZONE, check_year, parse_moment

    digits = str(given).strip()
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", digits):
        raise ValueError(f'{digits} is only a number; for seconds since 1970, write "@{digits}"')
    if not isinstance(given, date | str):
        raise ValueError(f"must be a date and a time with its zone, {WITH_ZONE}")
    if isinstance(given, str):
        text = " ".join(given.split())
        if text.casefold() == "now":
            return timedelta(0)
        wait = re.fullmatch(r"(?:(?:now ?)?\+ ?|in )(.*)", text, re.I)
        if wait:
            return parse_duration(wait[1])
        since_1970 = re.fullmatch(r"@([0-9]{1,11}(?:\.[0-9]+)?)", text)
        given = (
            datetime.fromtimestamp(float(since_1970[1]), UTC) if since_1970 else parse_moment(text)
        )
    if not isinstance(given, datetime) or given.utcoffset() is None:
        raise ValueError(f"{given} has no time zone; write it {WITH_ZONE}")
    check_year(given.year)
    early, late = (given.replace(fold=fold) for fold in (0, 1))
    if early.utcoffset() != late.utcoffset() and not given.fold:
        how = "skipped" if early.timestamp() > late.timestamp() else "passed twice"
        raise ValueError(
            f"{given:%Y-%m-%d %H:%M} is {how} when the clocks change in {given.tzinfo}; "
            f"write {early.isoformat()} or {late.isoformat()}"
        )
    return given.astimezone(UTC)


def parse_end(given: object) -> datetime:
    """A time with its zone. A wait is refused, since it would be another end at each reading."""
    end = parse_start(given)
    if not isinstance(end, datetime):
        raise ValueError("must be a date and a time with its zone; for a length, give a duration")
    return end


def parse_time(given: object) -> int:
    """Milliseconds since 1970, for anything that `parse_start` takes. A wait counts from now."""
    when = parse_start(given) or timedelta(0)
    if isinstance(when, timedelta):
        when = datetime.now(UTC) + when
    return round(1000 * when.timestamp())


def read_option(name: str, parse: Callable[[object], _Parsed], given: object) -> _Parsed | None:
    """Parse an option or an argument, if it is given. Its error is an InputError that names it."""
    try:
        return None if given is None else parse(given)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _seconds_in(text: str) -> Decimal:
    if re.fullmatch(r"[\d.,eE+-]+", text):
        return _number(text)
    clock = _CLOCK.fullmatch(text)
    if clock:
        days, hours, minutes, seconds = map(Decimal, clock.groups("0"))
        return 86400 * days + 3600 * hours + 60 * minutes + seconds
    if re.fullmatch(r"\d+:\d+", text):
        raise ValueError(f"{excerpt(text)} may be hours or minutes; write it as 1h30m or 1m30s")
    iso = _ISO.fullmatch(text)
    if iso:
        text = "".join(iso.groups("")).lower()
    spelled = _with_last_unit(text) if len(text) < 200 else ""
    parts = _PART.findall(spelled)
    left_over = _PART.sub("", spelled)
    if left_over or not parts:
        raise ValueError(f'{excerpt(text)} is not a duration; write seconds, or as "90m" or "2h"')
    return sum((_number(number) * _unit(word) for number, word in parts), Decimal(0))


def _with_last_unit(text: str) -> str:
    """1h30 is 1h30m, and 1m30 is 1m30s."""
    short = _UNIT_LEFT_OUT.search(text)
    if not short:
        return text
    return text + ("m" if short["hours"] else "s")


def _number(text: str) -> Decimal:
    return parse_number(text, None if "," in text else ".")


def _unit(word: str) -> Decimal | int:
    for names, seconds in _UNITS.items():
        # A capital M may be months, which have no one length.
        if word != "M" and re.fullmatch(f"({names})s?", word.lower()):
            return seconds
    raise ValueError(f"{excerpt(word)} is no unit of a duration; use s, m, h, d or w")
