"""Finding a time, moving a start, ends, and the calendar, at a real MVNO."""

import shlex
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from dpos.plumbing.times import for_people
from tenant_client import DposError, InputError, Mvno, Wallet, load_tenant
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy
from tests.support.release import SECOND
from tests.support.zones import user_in

HOURLY = market(pricing="at-cost", slot_seconds=3600, horizon_seconds=10 * 86400)
SHOWN = replace(HOURLY, show_free=True, resources=(replace(HOURLY.resources[0], unit="cores"),))


def period(answer):
    return datetime.fromisoformat(answer.starts_at), datetime.fromisoformat(answer.expires_at)


def test_what_is_free_is_found_shown_and_named(serve, hour, cli, file):
    server = serve(terms=SHOWN)
    at = ("--mvno", server.address)
    with Mvno(server.address) as mvno:
        for start, end in ((3, 6), (8, 12)):
            mvno.rent(tenant(cpu=60, start=hour(start), end=hour(end)), Wallet())
        for hours, start in ((2, 6), (3, 12)):
            found = mvno.find(tenant(cpu=60, duration=f"{hours}h"), after=hour(3))
            assert (period(found), found.bill) == ((hour(start), hour(start + hours)), 60 * hours)
        short = mvno.rent(tenant(cpu=60, start=hour(6), duration="3h"), Wallet())
        assert short.reason.endswith(f"from {for_people(hour(8).isoformat())}: only 40 of cpu")
        spans = mvno.calendar(start=hour(2), end=hour(6.5))
        assert [span.free["cpu"] for span in spans] == [100, 40, 100]
        assert datetime.fromisoformat(spans[-1].end) == hour(7)
    assert len(server.slices()) == 2

    with user_in("Asia/Tokyo"):
        table = cli("prices", *at, "--from", hour(6), "--until", hour(72)).stdout
    legend, _, *rows = (" ".join(line.split()) for line in table.splitlines())
    assert legend.startswith("Times are in UTC+09:00.")
    assert legend.endswith("cpu in cores.")
    days = [f"{hour(24 * n):%a %Y-%m-%d}" for n in range(4)]
    assert rows == [
        "day from until cpu price free",
        f"{days[0]} 15:00 17:00 1 100",
        "17:00 21:00 1 40",
        "21:00 24:00 1 100",
        f"{days[1]} to {days[2]} 00:00 24:00 1 100",
        f"{days[3]} 00:00 09:00 1 100",
    ]
    data = cli("prices", *at, "--from", hour(3), "--until", hour(4), "--json").data
    assert (data["units"], data["calendar"][0]["free"]) == ({"cpu": "cores"}, {"cpu": 40})

    for count in (3, 4, 5):
        printed = cli("find", file, *at).stdout.splitlines()[-1]
        cli(*shlex.split(printed)[1:], "--start", hour(20))
        assert len(server.slices()) == count
    found = cli("find", file, *at, "--after", hour(30), "--json").data
    rented = cli(*shlex.split(found["command"])[1:], "--json").data
    assert all(rented[key] == found[key] for key in ("starts_at", "expires_at", "bill"))
    none = cli("find", file, *at, "--after", hour(1), "--before", hour(2), "--json", code=3).data
    assert (none["starts_at"], "less than 4h" in none["reason"]) == (None, True)


def test_a_start_moves_until_the_booking_begins_and_stays_if_it_cannot(serve, hour):
    server, wallet = serve(terms=HOURLY), Wallet()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(cpu=10, start=hour(4), duration="4h"), wallet)
        mvno.rent(tenant(cpu=100, start=hour(12), duration="1h"), Wallet())
        moved = mvno.change(tenant(cpu=10, start=hour(3)), wallet)
        assert (period(moved), moved.payment, moved.forfeit) == ((hour(3), hour(7)), 10, 10)
        assert mvno.change(tenant(cpu=10, start=hour(10)), wallet).outcome == "no_capacity"
        assert mvno.change(tenant(cpu=10, start=hour(20), value=89), wallet).outcome == "declined"
        assert period(mvno.status(wallet)) == (hour(3), hour(7))
        begun = mvno.change(tenant(cpu=10, start="now"), wallet)
        assert begun.state == "active"
        assert mvno.change(tenant(cpu=10, start="now"), wallet).repeated
        with pytest.raises(InputError, match=r"began at .* cannot move"):
            mvno.change(tenant(cpu=10, start=hour(3)), wallet)
    assert server.audit()["change"] == 2


def test_a_move_by_a_wait_that_lost_its_answer_happens_once(serve, tmp_path):
    server, path = serve(terms=HOURLY), tmp_path / "wallet.json"
    later = tenant(start="in 4 days")

    def rule(_, direction, data):
        return "cut" if direction == "down" and server.slices()[0].get("changes") else "pass"

    with Mvno(server.address) as mvno:
        mvno.rent(tenant(start="in 2 days"), Wallet(path))
        with (
            Proxy(server.address, rule) as proxy,
            Mvno(proxy.address, retry_for=0) as cut_off,
            pytest.raises(DposError, match="Changing again is safe"),
        ):
            cut_off.change(later, Wallet(path))
        assert mvno.change(later, Wallet(path)).repeated
        assert mvno.rent(later, Wallet(path)).differs == ()
    assert server.audit()["change"] == 1


def test_an_end_is_kept_exactly_and_extra_slots_are_told(serve, hour, cli, file):
    server, wallet = serve(terms=HOURLY), Wallet()
    with Mvno(server.address) as mvno:
        until = tenant(cpu=1, end=hour(0))
        assert period(mvno.rent(until, wallet))[1] == hour(0)
        assert mvno.rent(until, wallet).differs == ()
        assert period(mvno.change(tenant(cpu=1, end=hour(1)), wallet))[1] == hour(1)
        with pytest.raises(InputError, match="must be after the start"):
            mvno.rent(tenant(end=datetime.now(UTC) - timedelta(hours=1)), Wallet())

    def rent(label, start, *length):
        options = ("--label", label, "--start", hour(start), *length, "--json")
        return cli("rent", file, "--mvno", server.address, *options)

    nine = rent("nine", 0.5, "--duration", "8h")
    assert nine.data["bill"] == 90
    assert "touches 9 slots" in nine.stderr
    assert f"starting at {for_people(hour(1).isoformat())}, it would take 8" in nine.stderr
    assert rent("eight", 1, "--end", hour(9)).stderr == ""
    assert rent("two", 1.5, "--duration", "90m").stderr == ""
    assert "lasts 2s, but is billed for a whole slot of 1h" in rent("s", 1, "--duration", 2).stderr
    listed = cli("list", file, "--mvno", server.address).stdout.splitlines()
    assert [line.split()[0] for line in listed] == ["label", "nine", "eight", "s", "two"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--start", "1798098682"), '^--start: .*"@1798098682"'),
        (("--duration", "soon"), "^--duration: "),
        (("--end", "+2h"), "^--end: .*give a duration"),
        (("--end", "@1798098682", "--duration", "1h"), "give one of the two"),
        (("--end", "@1798098682", "--start", "@1798098683"), "^--end must be a later time"),
    ],
)
def test_a_bad_option_is_not_blamed_on_the_file(cli, file, options, cause):
    with pytest.raises(InputError, match=cause):
        cli("rent", file, *options)


def test_a_file_gives_an_end_or_a_duration_and_an_argument_replaces_either(file, hour):
    text = file.read_text()
    file.write_text(f"end = {hour(2).isoformat()}\n{text}")
    with pytest.raises(InputError, match=r"tenant\.toml: end: .*one of the two"):
        load_tenant(file)
    file.write_text(text.replace('duration = "4h"', f"end = {hour(2).isoformat()}"))
    assert load_tenant(file).end == hour(2)
    assert load_tenant(file, duration="1h").end is None


def test_a_released_server_moves_nothing_and_is_searched_by_price(serve, programs_of, hour):
    server, wallet = serve(terms=HOURLY, programs=programs_of(SECOND)), Wallet()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(start=hour(4), duration="4h"), wallet)
        for start in (hour(6), hour(-10)):
            with pytest.raises(DposError, match="earlier release, which cannot move"):
                mvno.change(tenant(start=start), wallet)
        assert period(mvno.status(wallet)) == (hour(4), hour(8))
        assert "goes by price" in mvno.find(tenant(), wallet).notes[0]
        with pytest.raises(DposError, match="not prepaid"):
            mvno.balance("acme")
        released = mvno.release(wallet)
        assert (released.refund, released.forfeit) == (0, 80)
