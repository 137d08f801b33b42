"""Accounts, moves and what is free, as they are on the wire."""

from dataclasses import replace
from decimal import Decimal

import grpc
import pytest

from dpos.errors import InputError
from dpos.plumbing.times import wall_clock
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from mvno_server.admin.send_directive import send_directive
from mvno_server.ledger import open_ledger
from mvno_server.writer.directives import GiveCredit, PutInForce
from mvno_server.writer.leadership import Leadership
from tenant_client import Mvno, Wallet
from tests.support.commands import fails, wait_until
from tests.support.markets import limited, market, prepaid, tenant
from tests.support.turn import Turn, channel_to
from tests.support.writer import HandClock, harness_for

HOUR = 3_600_000
FLAT = market(pricing="at-cost")


def balance(server, name, tls=None):
    with channel_to(server.address, tls) as channel:
        answer = MarketServiceStub(channel).GetBalance(pb.GetBalanceRequest(name=name))
    return answer.account, answer.balance


def outcome_of(turn):
    try:
        turn.result()
    except grpc.RpcError as refusal:
        assert refusal.code() is grpc.StatusCode.FAILED_PRECONDITION
        return dict(refusal.trailing_metadata())["dpos-outcome"]
    finally:
        turn.hang_up()
    return "admitted"


def test_many_purchases_at_once_never_pass_a_balance_or_a_limit(serve, ledger):
    server = serve(
        "--insecure",
        "--window",
        "64",
        "--turn-timeout",
        "30",
        ledger=ledger,
        terms=prepaid(limited(FLAT, 45), 35),
    )
    send_directive(ledger, GiveCredit("rich", Decimal(1000), "a grant"))
    turns = [(name, Turn(server.address)) for name in ("poor", "rich") * 20]
    for _, turn in turns:
        turn.quote()
    for name, turn in turns:
        turn.purchase("10", name=name)
    outcomes = sorted((name, outcome_of(turn)) for name, turn in turns)
    assert outcomes == (
        [("poor", "admitted")] * 3
        + [("poor", "no_credit")] * 17
        + [("rich", "admitted")] * 4
        + [("rich", "over_limit")] * 16
    )
    assert server.metric("dpos_turns_total", outcome="no_credit") == 17
    wait_until(lambda: {event.get("account") for event in server.events()} >= {"poor", "rich"})
    server.restart()
    assert (balance(server, "poor"), balance(server, "rich")) == (("poor", "5"), ("rich", "995"))
    assert server.audit() == {"market": 1, "credit": 1, "sale": 7}


def test_under_mutual_tls_a_tenant_reads_its_own_balance_alone(serve, certs):
    server = serve("--tls", certs / "mvno", terms=prepaid(FLAT, 5))
    send_directive(server.ledger, GiveCredit("bob", Decimal(70), "a grant"))
    assert balance(server, "bob", certs / "tenants/alice") == ("alice", "5")
    assert balance(server, "", certs / "tenants/bob") == ("bob", "75")


def test_a_prepaid_market_needs_names_that_are_proven_or_trusted(serve):
    server = serve(terms=FLAT)
    directive = PutInForce(prepaid(FLAT), 1)
    with pytest.raises(InputError, match=r"mutual TLS.*--insecure"):
        send_directive(server.ledger, directive)
    with pytest.raises(grpc.RpcError, match="not prepaid"):
        balance(server, "acme")
    server.stop()
    text = server.market_file.read_text()
    server.market_file.write_text(text.replace("[market]", "[market]\nprepaid = true"))
    assert "--insecure" in fails("dpos-mvno", "serve", server.market_file, "--ledger", "unused.db")


def test_a_standby_that_cannot_prove_names_does_not_take_over_a_prepaid_market(database):
    with open_ledger(database, writer=True) as ledger:
        standby = Leadership(ledger, FLAT, HandClock(), lambda *_, **__: None, trusts_names=False)
        with harness_for(database, FLAT) as leader:
            assert standby.start().committed is None
            leader.put_in_force(prepaid(FLAT))
            leader.ledger._run("SELECT pg_advisory_unlock_all()")
        with pytest.raises(InputError, match="mutual TLS"):
            standby.work([])


@pytest.mark.parametrize("show_free", [False, True])
def test_a_timed_market_tells_its_rules_moves_a_start_and_may_show_what_is_free(serve, show_free):
    terms = limited(replace(FLAT, slot_seconds=3600, horizon_seconds=24 * 3600), 70)
    terms = replace(terms, resources=(replace(terms.resources[0], unit="core"),))
    server = serve(terms=replace(terms, show_free=show_free, refund=Decimal("0.5")))
    start = (wall_clock() // HOUR + 5) * HOUR
    first = Turn(server.address, start_ms=start, duration_ms=HOUR)
    first.quote()
    first.purchase("60")
    first.result()
    first.finish(template=pb.Template())

    in_the_past = pb.Change(key=first.key, number=1, start_ms=start - 9 * HOUR)
    assert "in the past" in Turn(server.address, change=in_the_past).refusal()[1]
    later = pb.Change(key=first.key, number=1, start_ms=start + HOUR, end_ms=start + 3 * HOUR)
    move = Turn(server.address, change=later)
    move.quote()
    move.send(amendment=pb.Amendment(demand=["60"], payment="120"))
    moved = move.result().earlier
    move.hang_up()
    assert (moved.quote.period.start_ms, moved.payment) == (start + HOUR, "180")
    assert (moved.refunded, moved.refund_share, moved.lowest_prices) == ("30", "0.5", ["1"])

    second = Turn(server.address, start_ms=start, duration_ms=4 * HOUR)
    second.quote()
    second.purchase("50", name="other")
    short = second.result()
    second.hang_up()
    assert (short.short_at_ms, short.free) == ((start + HOUR, ["40"]) if show_free else (0, []))

    with channel_to(server.address) as channel:
        prices = MarketServiceStub(channel).GetPrices(pb.GetPricesRequest(calendar_from_ms=start))
    assert (prices.units, prices.account_rules) == (["core"], pb.AccountRules(per_account=["70"]))
    spans = [(span.start_ms - start, span.free) for span in prices.calendar]
    free = [(0, ["100"]), (HOUR, ["40"]), (3 * HOUR, ["100"])]
    assert spans == (free if show_free else [(0, [])])
    assert server.audit()["change"] == 1


def test_a_booking_that_is_too_long_reaches_the_log_and_the_metrics(serve):
    server = serve(terms=market(slot_seconds=3600, longest_seconds=7200))
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(duration="3h"), Wallet()).outcome == "over_limit"
    (logged,) = wait_until(lambda: [one for one in server.events() if one["event"] == "refused"])
    assert (logged["outcome"], logged["account"]) == ("over_limit", "acme")
    assert server.metric("dpos_turns_total", outcome="over_limit") == 1
