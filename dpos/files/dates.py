"""A date and a time in text. Errors are ValueError.

Each part is cut out of the text once: the zone's name, the time of day, the offset, the zone's
abbreviation and the weekday. What is left must be a date and nothing more. So no part can be
dropped, and those that say the same thing twice are checked against each other.
"""

import re
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

from dateutil import parser

from dpos.errors import excerpt
from dpos.files.zones import offsets_called, zone_abbreviated, zone_named

WITH_ZONE = 'as 2027-03-01T09:00:00+01:00 or "2027-03-01 09:00 Europe/Vienna"'

_WORDS = parser.parserinfo()
_FILLERS = ("at", "on", "of", "the", "t", "st", "nd", "rd", "th")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_HALF = r"(?P<half>[ap])(?:\.? ?m)?\.?(?![a-z])"
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_MONTH = r"(?:\d\d?|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DAY = r"\d\d?(?:st|nd|rd|th)?(?: of)?"
_GAP = r"(?:[-/., ]{1,2}|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_DATE = (
    rf"(?<!\d)(?:\d{{4}}(?!,? \d\d?[-/.]){_GAP}{_MONTH}{_GAP}\d\d?|\d{{8}}"
    rf"|(?:{_DAY}{_GAP}{_MONTH}|{_MONTH}{_GAP}{_DAY}){_GAP}\d{{4}})(?: \(?[a-z]{{3}}\)?)?"
)
# In each form of the time of day, the group `cut` is what is taken out of the text.
_CLOCKS = (
    # 9:00, 09:00:00.5, 9:00 pm; not the minutes of an offset such as +01:00
    rf"(?:^|[^\d:+-]|{_DATE}[:-])(?P<cut>(?P<hour>\d\d?):"
    r"(?P<minute>\d\d?(?:\.\d+)?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?(?![\d:])"
    rf"(?: ?{_HALF}| ?h(?![a-z]))?)",
    # 9am, 9.30 p.m.
    rf"(?<![\d.:])(?P<cut>(?P<hour>\d\d?)(?:\.(?P<minute>\d\d))? ?{_HALF})",
    # 9h, 9h30, 9h30m15s
    r"(?<![\d.:])(?P<cut>(?P<hour>\d\d?) ?h(?:ours?)?(?![a-y])"
    rf"(?: ?(?P<minute>\d\d?)(?: ?m(?:in)?(?: ?{_SECOND}s)?(?![a-y])|(?<=h\d\d)(?!\d)))?)",
    # T090000 or T09, as in ISO 8601; 0900 or 09 after a date; 0900 before one
    rf"(?:\dT|{_DATE}(?:[,;]? | ?T ?| - |[-/])|^\d{{8}}(?=\d{{4}})|\bat |^(?=[01]\d{{3}},? ))"
    rf"(?P<cut>(?P<hour>\d\d)(?:(?P<minute>\d\d){_SECOND}?)?)(?![\d:.])",
    r"(?P<cut>\b(?:12 ?)?(?P<noon>noon)\b)",
)
_ZONE = r"(?P<cut>\[!?(?P<bracketed>[^\]]+)\]|(?<![\w/])(?P<named>[a-z_]+(?:/[a-z_][\w+-]*)+))"
_OFFSET = (
    r"(?P<cut>(?:(?P<base>UTC|GMT) ?|(?<=[ |]))(?P<sign>[+-])(?P<hours>\d\d?)"
    r"(?::?(?P<minutes>\d\d))?(?![\d:])"
    # JavaScript adds the zone's name in words, as a comment on the offset.
    r"(?(base)(?: \([a-z ]+ Time\))?))"
)
_ABBREVIATION = r"(?<![a-z])(?P<cut>UTC?|Z|MSK|WIB|WITA|(?!sat|oct|sept)[a-z]{2,4}T)(?![a-z])"
_WEEKDAY = (
    r"(?P<cut>\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)(?![a-z]))"
)


class _Text:
    """What has not been read yet. A bar stands where a part was cut out."""

    def __init__(self, text: str) -> None:
        self.whole = text
        self.rest = re.sub(r"(?<=[a-z])(?=UTC|GMT)", " ", text, flags=re.IGNORECASE)

    def cut(self, *patterns: str) -> re.Match[str] | None:
        for pattern in patterns:
            found = re.search(pattern, self.rest, re.IGNORECASE | re.ASCII)
            if found:
                self.rest = f"{self.rest[: found.start('cut')]}|{self.rest[found.end('cut') :]}"
                return found
        return None

    def error(self, cause: str = "is not a time") -> ValueError:
        return ValueError(f"{excerpt(self.whole)} {cause}; write it {WITH_ZONE}")


def parse_moment(given: str) -> datetime:
    """The time that a text names. It is naive if the text names no zone."""
    text = _Text(given)
    if len(given) > 200 or "|" in given:
        raise text.error()
    named = text.cut(_ZONE)
    zone = zone_named(named["bracketed"] or named["named"]) if named else None
    clock = text.cut(*_CLOCKS)
    time_of_day = _time_of_day(text, clock) if clock else timedelta(0)
    if clock and not (named and named["bracketed"]):
        _refuse_two_times(text, clock, time_of_day)
    offset = text.cut(_OFFSET)
    abbreviated = text.cut(_ABBREVIATION)
    # Go prints an offset twice where the zone has no abbreviation.
    if offset and not abbreviated:
        again = text.cut(_OFFSET)
        if again and _fixed_zone(again) != _fixed_zone(offset):
            raise text.error("has two offsets")
    local = _day(text) + time_of_day

    abbreviation = abbreviated["cut"].upper() if abbreviated else None
    if offset:
        fixed = _fixed_zone(offset)
        if abbreviation and fixed.utcoffset(None) not in offsets_called(abbreviation, local.year):
            raise ValueError(f"{abbreviation} does not have the offset {fixed}; give one")
    elif abbreviation:
        fixed = zone_abbreviated(abbreviation, local)
    else:
        return local.replace(tzinfo=zone)
    exact = local.replace(tzinfo=fixed)
    if zone and exact.astimezone(zone).utcoffset() != exact.utcoffset():
        raise ValueError(f"{zone} does not have the offset {fixed} then; give one")
    return exact


def check_year(year: int) -> None:
    """Refuse a year that can only be a slip."""
    if not 1971 <= year <= 9000:
        raise ValueError(f"the year {year} is out of range")


def _time_of_day(text: _Text, clock: re.Match[str]) -> timedelta:
    parts = clock.groupdict()
    if parts.get("noon"):
        return timedelta(hours=12)
    hour = int(parts["hour"])
    minute = Decimal(parts.get("minute") or 0)
    second = Decimal((parts.get("second") or "0").replace(",", "."))
    half = (parts.get("half") or "").lower()
    if (half == "a" and hour > 12) or (half == "p" and hour == 0):
        raise text.error()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute >= 60 or second >= 60 or seconds > 86400 or (minute % 1 and parts.get("second")):
        raise text.error()
    return timedelta(microseconds=int(seconds * 10**6))


def _refuse_two_times(text: _Text, clock: re.Match[str], start: timedelta) -> None:
    """09:00-11:00 has the form of a time with an offset, but people mean from nine to eleven."""
    dash = re.search(r"\|-(\d\d?)(?::?(\d\d))?", text.rest)
    by_a_program = clock.groupdict().get("second") or re.search(r"\dT\|", text.rest, re.IGNORECASE)
    if by_a_program or not dash:
        return
    end = timedelta(hours=int(dash[1]), minutes=int(dash[2] or 0))
    half_a_day = timedelta(hours=12)
    overnight = start - end >= half_a_day
    on_a_12_hour_clock = len(dash[1]) == 1 or clock.groupdict().get("half")
    if end > min(start, half_a_day) or overnight or on_a_12_hour_clock:
        raise ValueError(
            f"{excerpt(text.whole)} may be two times of day, or one with an offset; "
            f"write the start alone, {WITH_ZONE}, and the length as a duration"
        )


def _fixed_zone(offset: re.Match[str]) -> timezone:
    hours, minutes = int(offset["hours"]), int(offset["minutes"] or 0)
    if hours >= 24 or minutes >= 60:
        raise ValueError(f"{excerpt(offset[0])} is not an offset from UTC; write one as +01:00")
    east = timedelta(hours=hours, minutes=minutes)
    return timezone(-east if offset["sign"] == "-" else east)


def _day(text: _Text) -> datetime:
    """The start of the day that the rest of the text names."""
    weekday = text.cut(_WEEKDAY)
    if re.search(r"[^\w|,./;()' -]", text.rest.replace(":|", "|"), re.ASCII):
        raise text.error()
    words = re.findall(r"\d+|[a-z]+", text.rest.lower())
    day = _date(text, [word for word in words if word not in _FILLERS])
    check_year(day.year)
    if weekday:
        said = next(name for name in _WEEKDAYS if name[:3] == weekday[0][:3].title())
        if said != _WEEKDAYS[day.weekday()]:
            raise ValueError(
                f"{day} is a {_WEEKDAYS[day.weekday()]}, not a {said}; write the one that you mean"
            )
    return datetime(day.year, day.month, day.day)


def _date(text: _Text, words: list[str]) -> date:
    if not all(word.isdecimal() or word == "w" or _WORDS.month(word) for word in words):
        raise text.error()
    try:
        readings = _readings(words)
    except (ValueError, ArithmeticError):
        raise text.error() from None
    if not words:
        raise text.error("has no date")
    if not readings:
        raise text.error("lacks its day, its month or its four-digit year")
    if len(readings) > 1:
        raise text.error("may be more than one date")
    return readings.pop()


def _readings(words: list[str]) -> set[date]:
    """Each date that some words may be. There is none if the year or the day is left out."""
    joined = " ".join(words)
    if re.fullmatch(r"\d{8}|\d{4} w \d\d ?\d", joined):
        return {date.fromisoformat("".join(words).upper())}
    if re.fullmatch(r"\d{4} ?\d{3}", joined):
        day = datetime.strptime("".join(words), "%Y%j").date()
        if day.year != int(joined[:4]):
            raise ValueError("the year has no such day")
        return {day}
    if len(words) > 3 or "w" in words:
        raise ValueError("there is more than a date")
    years = [word for word in words if word.isdecimal() and len(word) == 4]
    if len(words) < 3 or not years:
        return set()
    day_first = {False} if words[0] in years else {False, True}
    readings = {parser.parse("/".join(words), dayfirst=first).date() for first in day_first}
    numbers = sorted(int(word) if word.isdecimal() else _WORDS.month(word) or 0 for word in words)
    if any(sorted([day.year, day.month, day.day]) != numbers for day in readings):
        raise ValueError("a word was read as something else")
    return readings
