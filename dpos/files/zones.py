"""Time zones, by name and by abbreviation. Errors are ValueError."""

from datetime import datetime, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from dpos.errors import excerpt, nearest

_UNIVERSAL = ("UTC", "GMT", "UT", "Z")


def zone_named(name: str) -> ZoneInfo:
    """A zone such as Europe/Vienna, in any case."""
    zones = _zone_names()
    if name.casefold() in zones:
        return ZoneInfo(zones[name.casefold()])
    # Only the cities are compared, since any two zones of one region look alike.
    region = name.casefold().partition("/")[0]
    nearby = [zone for folded, zone in zones.items() if folded.startswith(f"{region}/")]
    cities = {zone.rpartition("/")[2]: zone for zone in nearby or zones.values()}
    city = nearest(name.rpartition("/")[2], cities)
    hint = f"did you mean {cities[city]!r}?" if city else "write one such as Europe/Vienna"
    raise ValueError(f"unknown time zone {excerpt(name)}; {hint}")


def offsets_called(abbreviation: str, year: int) -> set[timedelta]:
    """Every offset from UTC that an abbreviation such as CST stands for, anywhere."""
    if abbreviation in _UNIVERSAL:
        return {timedelta(0)}
    return {offset for _, offset in _zones_by_abbreviation(year).get(abbreviation, ())}


def zone_abbreviated(abbreviation: str, local: datetime) -> timezone:
    """What an abbreviation such as CET means at a local time, if it can mean only one thing."""
    remedy = "write the zone, as Europe/Vienna, or the offset, as +01:00"
    offsets = offsets_called(abbreviation, local.year)
    if len(offsets) != 1:
        raise ValueError(f"{abbreviation} names no one time zone; {remedy}")
    (offset,) = offsets
    if abbreviation in _UNIVERSAL:
        return timezone(offset)
    moment = local.replace(tzinfo=timezone(offset))
    clocks = [
        moment.astimezone(zone) for zone, _ in _zones_by_abbreviation(local.year)[abbreviation]
    ]
    # People write CET all year round, and in July mostly mean CEST.
    if any(clock.replace(tzinfo=None) > local for clock in clocks):
        raise ValueError(f"places that use {abbreviation} are on summer time then; {remedy}")
    if all(clock.tzname() != abbreviation for clock in clocks):
        raise ValueError(f"{abbreviation} is not in use on {local:%Y-%m-%d}; {remedy}")
    return timezone(offset)


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones())}


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in _zone_names().values()]


@cache
def _zones_by_abbreviation(year: int) -> dict[str, set[tuple[ZoneInfo, timedelta]]]:
    """For each abbreviation, the zones that use it in winter or in summer, and for what offset."""
    users: dict[str, set[tuple[ZoneInfo, timedelta]]] = {}
    for zone in _zones():
        for month in (1, 7):
            day = datetime(year, month, 15, tzinfo=zone)
            use = zone, day.utcoffset() or timedelta(0)
            users.setdefault(str(day.tzname()).upper(), set()).add(use)
    return users
