"""The operator's page."""

import html
import re
import shutil
from dataclasses import replace
from decimal import Decimal
from http.client import HTTPConnection

import pytest

from benchmarks.writer import open_writer, sell
from dpos.pages.render import render
from dpos.periods import Period
from dpos.plumbing.times import wall_clock
from mvno_server.ledger.base import Ledger
from mvno_server.watch.board import Board
from tenant_client import Mvno, Wallet
from tests.support.browser import dom_of, look_at
from tests.support.commands import command, fails, run, wait_until
from tests.support.markets import limited, market, tenant
from tests.support.postgres import own_postgres
from tests.support.proxy import Proxy
from tests.support.writer import HandClock, harness_for

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def watch(background):
    def start(ledger, *options):
        words = command(
            "dpos-mvno", "watch", "--ledger", ledger, "--listen", "127.0.0.1:0", *options
        )
        return background(*words).stdout.readline().split("/")[2]

    return start


def get(address, path="/", method="GET", **headers):
    connection = HTTPConnection(address, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read().decode()


def test_an_open_page_follows_the_ledger_and_keeps_names_as_text(serve, watch, ledger, tmp_path):
    server, sales = serve(terms=market(slot_seconds=3600), ledger=ledger), []

    def sell_once_the_page_is_open(_, direction, data):
        if data.startswith(b"GET /board") and not sales:
            with Mvno(server.address) as mvno:
                sales.append(mvno.rent(tenant(HOSTILE, start="+5h", duration="2h"), Wallet()))
            wait_until(lambda: sales[0].slice_id in get(address, "/board")[1])
        return "pass"

    address = watch(ledger)
    assert "No tenant has come yet" in get(address)[1]
    with Proxy(address, sell_once_the_page_is_open) as proxy:
        dom = dom_of(tmp_path, "--virtual-time-budget=2500", f"http://{proxy.address}/")
    assert all(text in dom for text in (sales[0].slice_id, "scheduled", "Calendar: share sold"))
    assert (html.escape(HOSTILE) in dom, "<img" in dom) == (True, False)


def test_it_answers_only_to_its_own_names_and_only_reads(serve, watch):
    ledger = serve().ledger
    address = watch(ledger, "--host", "Market.example.org")
    for host, status in (
        *((name, 200) for name in ("localhost:1", "[::1]:80", "market.example.org")),
        *((name, 403) for name in ("evil.example", "127.0.0.1.evil.example", "10.0.0.1", "", "[")),
    ):
        assert get(address, "/board", Host=host)[0] == status, host
    assert (get(address, "/../market.toml")[0], get(address, method="POST")[0]) == (404, 501)
    assert "--insecure" in fails("dpos-mvno", "watch", "--ledger", ledger, "--listen", "0.0.0.0:0")


def test_it_follows_new_terms_and_says_when_the_ledger_is_gone(serve, watch):
    server = serve()
    address = watch(server.ledger)
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(), Wallet())
    text = server.market_file.read_text()
    server.stop()
    wider = server.market_file.with_name("wider.toml")
    wider.write_text(text.replace('capacity = "100"', 'capacity = "400"'))
    run("dpos-mvno", "terms", wider, "--ledger", server.ledger)
    wait_until(lambda: " 5.0%" in get(address)[1])
    shutil.rmtree(wider.parent)
    wait_until(lambda: get(address, "/board")[0] == 503)
    wait_until(lambda: "no ledger" in get(address)[1])


def test_a_tenant_is_shown_by_its_certificate_not_by_the_name_that_it_claims(serve, certs):
    server = serve("--tls", certs / "mvno")
    with Mvno(server.address, tls=certs / "tenants" / "bob") as mvno:
        mvno.rent(tenant("alice"), Wallet())
    with Board(server.ledger) as board:
        page = board.html(None)
    assert (page.count("<bdi>bob</bdi>"), "alice" in page) == (2, False)


def test_a_booking_that_never_began_does_not_end_before_its_start(serve):
    server, wallet = serve(terms=market(slot_seconds=3600)), Wallet()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(start="+5h", duration="2h"), wallet)
        mvno.release(wallet)
    with Board(server.ledger) as board:
        slices = board.html(None).partition("Recent slices")[2]
    start, end = re.findall(r">(\d{4}-[^<]+)<", slices)
    assert start < end
    assert "released before it began" in slices


@pytest.mark.slow
def test_the_page_can_follow_a_replica(serve):
    with own_postgres() as primary:
        server = serve(ledger=f"postgresql://dpos@{primary.address}/postgres")
        with Mvno(server.address) as mvno:
            sale = mvno.rent(tenant(), Wallet())
        with (
            own_postgres(primary) as replica,
            Board(f"postgresql://dpos@{replica.address}/postgres") as board,
        ):
            assert sale.slice_id in board.html(None)
        server.stop()


def test_a_long_ledger_is_not_read_through(tmp_path, monkeypatch):
    with open_writer(tmp_path / "long.db", synced=False) as writer:
        sell(writer, 5000, 250, declines=True)
    read, select = [], Ledger._select
    monkeypatch.setattr(Ledger, "_select", lambda *a: read.extend(rows := select(*a)) or rows)
    with Board(str(tmp_path / "long.db")) as board:
        assert ">5,000<" in board.html(None)
        assert len(read) < 1500
        read.clear()
        board.html(None)
        assert len(read) < 50


def test_it_waits_for_the_ledger_of_a_first_serve(background, tmp_path):
    ledger = tmp_path / "first.db"
    watching = background(
        *command("dpos-mvno", "watch", "--ledger", ledger, "--listen=127.0.0.1:0")
    )
    wait_until(lambda: "waiting: there is no ledger" in watching.log.read_text())
    with open_writer(ledger, synced=False):
        assert "listening" in watching.stdout.readline()


def test_it_lists_the_accounts_with_the_lowest_balances_and_what_they_hold(tmp_path):
    terms = limited(market(prepaid=True, opening_balance=Decimal(500)), 30)
    with harness_for(tmp_path / "market.db", terms) as harness:
        for n in range(20):
            harness.buy(1, f"small{n}")
        harness.buy(25, HOSTILE)
        balance = harness.balance(HOSTILE)
    with Board(str(tmp_path / "market.db")) as board:
        accounts = board.html(None).partition("<h2>Accounts")[2].partition("<h2>")[0]
    rows = re.findall(r"<bdi>(.*)</bdi></td><td .*>(.*)</td>\s*<td .*?>(.*?)</td>", accounts)
    assert (len(rows), "These are 15 of 21." in accounts) == (15, True)
    assert rows[0] == (html.escape(HOSTILE), f"{balance:.2f}", "25 of 30")


def test_it_fits_a_phone_and_its_calendar_has_dates(tmp_path):
    terms = market(slot_seconds=3600, prepaid=True, opening_balance=Decimal(10**9))
    tomorrow = (wall_clock() // 3_600_000 + 24) * 3_600_000
    with harness_for(tmp_path / "market.db", terms, HandClock(wall_clock())) as harness:
        assert harness.buy(20, "w" * 64, period=Period(tomorrow, tomorrow + 72 * 3_600_000))
    with Board(str(tmp_path / "market.db")) as board:
        page = render("mvno_server.watch", "watch.html", board=board.html(None), problem="")
    (tmp_path / "page.html").write_text(page, "utf-8")
    seen = look_at(tmp_path / "page.html", 390)
    _, sold, prices = seen["ticks"]
    assert sold == prices
    assert re.fullmatch(r"\d+ [A-Z][a-z]{2}", sold[0])
    assert "cpu: 20%" in seen["pointed_at"][1]


def test_a_phone_shows_the_limits_and_the_times_of_quotes_that_came_seconds_apart(tmp_path):
    cpu = replace(market().resources[0], per_account=Decimal(30))
    terms = replace(market(), resources=(cpu, replace(cpu, name="link", per_account=Decimal(7))))
    clock = HandClock(wall_clock() // 60_000 * 60_000 - 60_000)
    with harness_for(tmp_path / "market.db", replace(terms, resources=(cpu,)), clock) as harness:
        harness.buy(4)
        harness.put_in_force(terms)
        harness.wait(47_000)
        harness.decline("acme")
    with Board(str(tmp_path / "market.db")) as board:
        page = render("mvno_server.watch", "watch.html", board=board.html(None), problem="")
    (tmp_path / "page.html").write_text(page, "utf-8")
    seen = look_at(tmp_path / "page.html", 390)
    assert [label[-3:] for label in seen["ticks"][0]] == [":00", ":20", ":40"]
    assert ("4 of 30" in seen["text"], "0 of 7" in seen["text"]) == (True, True)


def test_a_quote_is_charted_against_the_floor_of_its_time(tmp_path):
    with harness_for(tmp_path / "market.db", market(floor=2)) as harness:
        assert harness.buy(1).paid == 2
        harness.wait(60_000)
        harness.put_in_force(market(floor=3))
        assert harness.buy(1).paid == 3
    with Board(str(tmp_path / "market.db")) as board:
        page = board.html(None)
    assert re.findall(r"<bdi>cpu</bdi>: ([^<]+)", page) == ["1×", "1×"]
    assert "A floor has changed" in page
