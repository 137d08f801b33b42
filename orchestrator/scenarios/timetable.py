"""The times of a timed scenario, from a table's cells or from Python, as people write them.

A point in time is seconds from the market's opening, a date, or seconds since 1970. With either of
the last two, the market opens with the slot of the first arrival. One scenario uses one form.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum

import numpy as np

from dpos.amounts import amount, to_text
from dpos.errors import excerpt
from dpos.files.dates import parse_moment
from dpos.files.times import parse_duration, parse_start
from dpos.lengths import length_for_people
from dpos.market import Market
from orchestrator.scenarios.sanity_checks import SPREADSHEET_DAYS
from orchestrator.scenarios.scenario import LATEST_SECONDS, Arrival, in_time

_POINTS = ("arrival", "start", "end")
_MOST_DAYS = 366
_YEAR_3000 = 32_503_680_000


class _Form(StrEnum):
    FROM_OPENING = "seconds from the market's opening"
    SINCE_1970 = "seconds since 1970"
    DATE = "a date"


@dataclass(frozen=True)
class Booking:
    """A tenant's times, in seconds on its scenario's own clock."""

    arrival: Decimal
    start: Decimal
    duration: Decimal


class Timetable:
    """Reads every tenant's times, and then places each in the market. Errors are ValueError."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._form: _Form | None = None
        self._first_point = ""
        self._first_arrival: Decimal | None = None
        self._first_end: Decimal | None = None
        self._all_like_days = True
        self._without_zone: str | None = None
        self._with_zone: str | None = None

    def read(self, given: Mapping[str, object]) -> Booking:
        """One tenant's arrival, start, duration and end. Those that it leaves out are absent."""
        if "arrival" not in given:
            raise ValueError("arrival: is empty; write a number or a date")
        points = {key: self._point(key, given[key]) for key in _POINTS if key in given}
        arrival = points["arrival"]
        start = points.get("start", arrival)
        if start < arrival:
            raise ValueError(f"start: {given['start']} is before the arrival at {given['arrival']}")
        if self._first_arrival is None or arrival < self._first_arrival:
            self._first_arrival = arrival
        self._all_like_days &= all(int(point) in SPREADSHEET_DAYS for point in points.values())
        if "end" not in given:
            if "duration" not in given:
                raise ValueError("duration: is empty; give a duration or an end")
            return Booking(arrival, start, _duration(given["duration"]))
        length = points["end"] - start
        self._first_end = self._first_end or points["end"]
        self._all_like_days &= length < _MOST_DAYS
        if length <= 0:
            began = given.get("start", given["arrival"])
            raise ValueError(f"end: {given['end']} is not after the start at {began}")
        if "duration" in given and round(1000 * _duration(given["duration"])) != round(
            1000 * length
        ):
            raise ValueError(
                f"the duration is {_in_words(_duration(given['duration']))}, but the end is "
                f"{_in_words(length)} after the start; make them agree, or give only one"
            )
        return Booking(arrival, start, length)

    def place(self, tenant: Arrival, booking: Booking) -> Arrival:
        """The tenant with its times. Call this once all are read, since they set the opening."""
        if self._all_like_days and self._first_end and self._market.slot_ms > 1000 * _MOST_DAYS:
            raise ValueError(
                f"end: {to_text(self._first_end)} looks like a spreadsheet's number for a date; "
                "format those cells as dates, or give durations if the times are seconds"
            )
        opening = (self.opens_at or 0) // 1000
        arrival = booking.arrival - opening
        return in_time(tenant, self._market, arrival, booking.duration, booking.start - opening)

    @property
    def opens_at(self) -> int | None:
        """The opening in milliseconds since 1970; None if the times count from the opening."""
        if self._form is _Form.FROM_OPENING or not self._first_arrival:
            return None
        slot = self._market.slot_seconds or 1
        return 1000 * slot * int(self._first_arrival // slot)

    @property
    def warning(self) -> str | None:
        """What was assumed, if anything."""
        if not self._without_zone:
            return None
        others = f", though {self._with_zone} names one" if self._with_zone else ""
        return (
            f"dates with no time zone, such as {self._without_zone}, were read as UTC{others}; "
            "to name a zone, write 2027-03-01 09:00 Europe/Vienna"
        )

    def _point(self, column: str, given: object) -> Decimal:
        try:
            seconds, form = self._seconds_and_form(given)
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None
        if self._form is None:
            self._form = form
            self._first_point = excerpt(str(given))
        if form is not self._form:
            raise ValueError(
                f"{column}: {excerpt(str(given))} is {form}, but {self._first_point} is "
                f"{self._form}; write all times in one form"
            )
        return seconds

    def _seconds_and_form(self, given: object) -> tuple[Decimal, _Form]:
        if isinstance(given, np.datetime64):
            given = given.astype("datetime64[us]").item()
        if isinstance(given, timedelta | np.timedelta64):
            given = _seconds_of(given)
        if isinstance(given, str):
            with suppress(ArithmeticError):
                given = Decimal(given)
        if isinstance(given, str | date):
            return self._date(given), _Form.DATE
        seconds = amount(given)  # type: ignore[arg-type]
        if seconds > _YEAR_3000:
            raise ValueError(f"{given} is too late for seconds since 1970; is it in milliseconds?")
        return seconds, _Form.SINCE_1970 if seconds > LATEST_SECONDS else _Form.FROM_OPENING

    def _date(self, given: str | date) -> Decimal:
        moment: object = given
        if isinstance(given, str):
            if not re.fullmatch(r"@[\d.]+", given):
                moment = parse_moment(" ".join(given.split()))
        elif not isinstance(given, datetime):
            moment = datetime.combine(given, time())
        if isinstance(moment, datetime) and moment.utcoffset() is None:
            self._without_zone = self._without_zone or excerpt(str(given))
            moment = moment.replace(tzinfo=UTC)
        else:
            self._with_zone = self._with_zone or excerpt(str(given))
        # This refuses a time that the clocks skip, or pass twice.
        exact = parse_start(moment)
        assert isinstance(exact, datetime)
        return Decimal(round(1000 * exact.timestamp())) / 1000


def _duration(given: object) -> Decimal:
    try:
        if isinstance(given, str):
            given = parse_duration(given)
        if isinstance(given, timedelta | np.timedelta64):
            given = _seconds_of(given)
        return amount(given)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"duration: {error}") from None


def _in_words(seconds: Decimal) -> str:
    return length_for_people(round(1000 * seconds))


def _seconds_of(length: timedelta | np.timedelta64) -> float:
    if isinstance(length, timedelta):
        return length.total_seconds()
    return float(length / np.timedelta64(1, "s"))
