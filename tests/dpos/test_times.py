import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from email.utils import format_datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.errors import InputError
from dpos.files.market_file import read_market
from dpos.files.times import parse_duration, parse_start, parse_time
from dpos.lengths import length_for_people
from dpos.plumbing.times import for_people
from tests.support.zones import user_in


@pytest.mark.parametrize(
    "given",
    [
        *(5400, 5400.0, Decimal(5400), "5400", "5.4e3", timedelta(minutes=90), time(1, 30)),
        *("90m", " 90 min ", "90 Minutes", "1h30m", "1H 30min", "1 hour and 30 minutes", "1.5h"),
        *("1,5 h", "01:30:00", "PT1H30M", "pt90m", "P0DT5400S", "0.0625d", "1\u00a0h, 1800 s"),
        *("1h30", "1 h 30", "1h30m0s", "0 days 01:30:00", "0-01:30:00", "P0Y0M0DT1H30M0S"),
    ],
)
def test_ninety_minutes_however_they_are_written(given):
    assert parse_duration(given) == timedelta(minutes=90)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("1:30", "hours or minutes"),
        ("1M", "no unit"),
        ("2 months", "no unit"),
        ("P1M", "not a duration"),
        ("P1Y0M1D", "not a duration"),
        ("1h5", "not a duration"),
        ("1h90", "not a duration"),
        ("1.5h30", "not a duration"),
        ("1d12", "not a duration"),
        ("2h-3h", "not a duration"),
        ("1 day, 2:00", "not a duration"),
        ("-1 day, 23:00:00", "not a duration"),
        ("1,500", "1,500"),
        ("", "not a duration"),
        (True, "not a duration"),
        *((number, "from 0.001") for number in (0, -5, "-5", float("nan"), 1e11)),
    ],
)
def test_a_doubtful_duration_is_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        parse_duration(given)


@pytest.mark.parametrize(
    "given",
    [
        datetime(2027, 3, 14, 9, tzinfo=ZoneInfo("Europe/Vienna")),
        *("2027-03-14T08:00:00Z", "2027-03-14 08:00 UTC", "2027-03-14t08:00:00.000z"),
        *("2027-03-14T09:00+01:00", "2027-03-14 09:00 +0100", "2027-03-14 09:00 UTC+1"),
        *("2027-03-14 03:00 GMT-5", "2027-03-14 09:00 europe/vienna", "2027/03/14 13:30 +05:30"),
        *("2027-03-14T09:00[Europe/Vienna]", "2027-03-14T09:00+01:00[Europe/Vienna]"),
        *("Sun, 14 Mar 2027 08:00:00 GMT", "March 14, 2027 9am Europe/Vienna"),
        *("14.03.2027 08:00 UTC", "3/14/2027 8:00 AM UTC", "2027-03-14 16:00 Etc/GMT-8"),
        *("Sun Mar 14 08:00:00 UTC 2027", "Sun Mar 14 09:00:00 CET 2027", "@1805011200"),
        *("Sun Mar 14 09:00:00 AM CET 2027", "Sun Mar 14 11:00:00 +03 2027"),
        *("2027-03-14 09:00:00 +0100 CET", "2027-03-14 08:00:00 +0000 UTC"),
        *("Sun, 14 Mar 2027 16:00:00 +0800 (CST)", "14/Mar/2027:09:00:00 +0100"),
        *("20270314T080000Z", "20270314T0900+01", "20270314080000Z", "2027-W10-7T08:00Z"),
        *("2027-073T08:00Z", "2027-03-13T24:00-08:00", "Saturday 13 March 2027 24:00 UTC-8"),
        *("2027-03-13T21:00-11:00", "2027-03-13 21:00:00-11:00", "2027-03-13 21:00 -11:00"),
        *("Sunday, the 14th of March 2027 at 9 a.m. Europe/Vienna", "14 March 2027 9h UTC+1"),
        *("2027-03-14 noon UTC+4", "2027-03-14 08 UTC", "2027-03-14 UTC-8"),
        *(
            "2027/03/14-08:00 UTC",
            "14 Mar 2027, 0800Z",
            "0800 14 March 2027 UTC",
            "14Mar2027 8amUTC",
        ),
        "Sun Mar 14 2027 09:00:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_one_moment_however_it_is_written(given):
    assert parse_start(given) == datetime(2027, 3, 14, 8, tzinfo=UTC)


def test_a_start_may_be_now_or_a_wait():
    waits = [parse_start(text) for text in ("Now", "+90m", "now + 1.5h", "in 90 minutes")]
    assert waits == [timedelta(0), *[timedelta(minutes=90)] * 3]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2027-03-14 09:00", "no time zone"),
        ("2027-03-14", "no time zone"),
        (datetime(2027, 3, 14), "no time zone"),
        (datetime(2027, 3, 14).date(), "no time zone"),
        ("2027-03-28 02:30 Europe/Vienna", "skipped when the clocks change"),
        ("2027-10-31 02:30 Europe/Vienna", "passed twice .* or 2027-10-31T02:30:00.01:00"),
        ("2027-03-14 09:00 CST", "CST names no one time zone"),
        ("2027-03-14 09:00 Europe/Viena", "did you mean"),
        ("2027-07-14T09:00+01:00[Europe/Vienna]", "does not have the offset"),
        ("03/04/2027 09:00 UTC", "more than one date"),
        ("14 March 09:00 UTC", "lacks its day, its month or its four-digit year"),
        ("09:00 UTC", "has no date"),
        ("17:00", "has no date"),
        ("Friday 14 March 2027 9am Europe/Vienna", "2027-03-14 is a Sunday, not a Friday"),
        ("Friday March 2027 9am UTC", "lacks its day"),
        ("Fri Sun 14 March 2027 9am UTC", "not a time"),
        *((f"2027-03-14 {hours}", "may be two times") for hours in ("09:00-11:00", "9:00-11")),
        ("2027-03-14 22:00-02:00", "may be two times"),
        ("2027-03-14 03:00-04:00 America/New_York", "may be two times"),
        ("2027-03-14 09:00 11:00 UTC", "not a time"),
        ("2027-03-14 9am - 11am UTC", "not a time"),
        ("2027-03-14 09:00 2h UTC", "not a time"),
        ("2030 12/25/2027 UTC", "not a time"),
        ("14-15 March 2027 UTC", "not a time"),
        ("2027-03-14 15:00 am UTC", "not a time"),
        ("2027-03-14 24:30 UTC", "not a time"),
        ("2027-03-14 09:00 +01:75", "not an offset"),
        ("2027-03-14 09:00 +0100 UTC", "does not have the offset"),
        ("2027-03-14 09:00 +0500 CET", "does not have the offset"),
        ("2027-07-14 09:00 CET", "summer time"),
        ("2027-01-14 09:00 CEST", "not in use"),
        ("2027-03-14 09:00 Europe/Graz", "unknown time zone 'Europe/Graz'; write"),
        ("tomorrow", "not a time"),
        (18, "must be a date"),
    ],
)
def test_a_doubtful_start_is_never_guessed(given, cause):
    with pytest.raises(ValueError, match=cause):
        parse_start(given)


@pytest.mark.parametrize("fraction", [".5", ",5", ".50", ".500000000"])
def test_a_fraction_of_a_second_has_any_length(fraction):
    moment = datetime(2027, 3, 14, 8, 0, 0, 500_000, tzinfo=UTC)
    assert parse_start(f"2027-03-14T09:00:00{fraction}+01:00") == moment


def test_an_offset_that_is_no_likely_end_is_read():
    assert parse_start("2027-03-14 09:00-05:00") == datetime(2027, 3, 14, 14, tzinfo=UTC)


ZONES = (
    *("UTC", "Europe/Vienna", "Europe/Dublin", "America/New_York", "America/Chicago"),
    *("America/St_Johns", "America/Port-au-Prince", "Asia/Kolkata", "Asia/Shanghai"),
    *("Asia/Manila", "Asia/Kathmandu", "Australia/Lord_Howe", "Pacific/Pago_Pago"),
)
MOMENTS = st.builds(
    lambda minutes, zone: datetime.fromtimestamp(60 * minutes, ZoneInfo(zone)),
    st.integers(29_500_000, 31_000_000),
    st.sampled_from(ZONES),
)
DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%G-W%V-%u", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y"),
    *("%d %B %Y", "%A, %B %d, %Y", "%a %d-%b-%Y", "%d %b"),
)
CLOCKS = (" %H:%M", "T%H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " at %I:%M%p", "T%H%M", " %Hh%M")
ENDINGS = ("%z", " %z", " %Z", " %z %Z", " UTC%z", " {zone}", "[{zone}]", "%z[{zone}]", "")


@settings(max_examples=300)
@given(MOMENTS, st.sampled_from(DATES), st.sampled_from(CLOCKS), st.sampled_from(ENDINGS))
def test_a_known_moment_is_read_rightly_or_refused(moment, day, clock, ending):
    text = moment.strftime(day + clock + ending).format(zone=moment.tzinfo)
    with suppress(ValueError):
        assert parse_start(text) == moment.astimezone(UTC)


@given(MOMENTS)
def test_what_standards_print_is_never_refused(moment):
    texts = (
        *(moment.isoformat(), str(moment), moment.isoformat(timespec="minutes")),
        *(format_datetime(moment), f"{moment.isoformat()}[{moment.tzinfo}]"),
        *(f"{moment:%Y%m%dT%H%M%S%z}", f"{moment:%Y-%m-%d %H:%M:%S %z %Z}"),
        f"{moment.astimezone(UTC):%a %b %d %H:%M:%S %Z %Y}",
    )
    assert {parse_start(text) for text in texts} == {moment.astimezone(UTC)}


@given(
    MOMENTS, st.integers(1, 6), st.sampled_from(("{:%A}", "{:%H:%M}", "{:%Y}", "{:%B}", "{:%d}"))
)
def test_a_part_too_many_is_never_dropped(moment, days, part):
    extra, whole = part.format(moment + timedelta(days)), f"{moment:%d %B %Y %H:%M}"
    for text in (f"{extra} {whole} UTC", f"{whole} {extra} UTC", f"{whole} UTC {extra}"):
        with pytest.raises(ValueError, match=r"not a"):
            parse_start(text)


@given(st.integers(1, 10**9))
def test_a_known_duration_is_read_as_programs_print_it(seconds):
    length = timedelta(seconds=seconds)
    days, clock = length.days, f"{datetime.min + timedelta(seconds=length.seconds):%H:%M:%S}"
    texts = (
        *(str(length), f"{days} days {clock}", f"{days}-{clock}", f"{days}.{clock}"),
        *(f"P{days}DT{length.seconds}S", f"{seconds // 60}m{seconds % 60:02}"),
    )
    assert {parse_duration(text) for text in texts} == {length}


SCRAPS = (
    *("2027", "03", "14", "0", "24", "60", "9999", "9" * 30, "1e999", "٣", "²", "nan", "inf"),
    *("2027-03-14", "0001-01-01", "9999-12-31", "09:00", "24:00", "March", "Sun", "am", "UTC"),
    *("CET", "Europe/Vienna", "in ", "now", "day", "\0", "İ", "ſ", *"-+:.,/ TZPWhmsd@[]()"),
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(SCRAPS), max_size=9).map("".join) | st.text())
def test_any_text_is_read_or_refused_in_our_own_words(text):
    for read in (parse_start, parse_duration):
        try:
            assert isinstance(read(text), datetime | timedelta)
        except ValueError as error:
            assert re.search(
                "write|must be|use s, m|out of range|give one|did you mean", str(error)
            )


@pytest.mark.parametrize(
    ("zone", "shown"),
    [
        ("UTC", "2027-03-14 08:00 UTC"),
        ("Europe/Vienna", "2027-03-14 09:00 UTC+01:00"),
        ("America/St_Johns", "2027-03-14 05:30 UTC-02:30"),
    ],
)
def test_a_time_for_people_names_the_users_zone_and_can_be_typed_back(zone, shown):
    with user_in(zone):
        assert for_people(1805011200_000) == shown
    assert parse_time(shown) == 1805011200_000


@pytest.mark.parametrize("milliseconds", [1, 2000, 5_400_000, 90_061_001])
def test_a_length_for_people_can_be_typed_back(milliseconds):
    assert parse_duration(length_for_people(milliseconds)) == timedelta(milliseconds=milliseconds)


@pytest.mark.parametrize("given", [1798098682, "1798098682"])
def test_seconds_since_1970_get_the_hint_to_add_an_at_sign(given):
    with pytest.raises(ValueError, match="@1798098682"):
        parse_start(given)


def test_a_key_that_ends_in_seconds_takes_a_duration(tmp_path):
    file = tmp_path / "market.toml"
    resource = '[[resources]]\nname="a"\ncapacity=1\ncost=0\nfloor=1\nceiling=2\n'
    settings = 'horizon_seconds="4w"\nlease_seconds=01:30:00\nlongest_seconds="14d"\n'
    file.write_text(f'{resource}[market]\n{settings}slot_seconds="1h"')
    market = read_market(file)
    assert (market.slot_seconds, market.horizon_seconds) == (3600, 28 * 86400)
    assert (market.lease_seconds, market.longest_seconds) == (5400, 14 * 86400)
    for slot, cause in (("1500ms", "must be a whole number"), ("soon", "is not a duration")):
        file.write_text(f'{resource}[market]\nslot_seconds="{slot}"')
        with pytest.raises(InputError, match=f"slot_seconds: .*{cause}"):
            read_market(file)
