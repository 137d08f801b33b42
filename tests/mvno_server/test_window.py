"""Turns that overlap."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client import Mvno, Wallet
from tests.support.commands import run_json, wait_until
from tests.support.disk import Disk
from tests.support.markets import market, tenant
from tests.support.turn import Turn, channel_to

PATIENT = ("--turn-timeout", 600)


def test_a_prompt_tenant_is_served_while_ten_silent_ones_still_hold_quotes(serve):
    server = serve("--window", 32, *PATIENT)
    silent = [Turn(server.address) for _ in range(10)]
    assert [turn.quote() for turn in silent] == [[2]] * 10
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(), Wallet()).outcome == "admitted"
    assert (server.metric("dpos_quoted"), server.metric("dpos_waiting")) == (10, 0)


def test_every_quote_is_honoured_and_capacity_is_checked_at_the_purchase(serve, ledger):
    server = serve("--window", 3, *PATIENT, ledger=ledger)
    turns = [Turn(server.address) for _ in range(3)]
    assert [turn.quote() for turn in turns] == [[2]] * 3
    late = Turn(server.address)
    wait_until(lambda: server.metric("dpos_waiting") == 1)
    verdicts = []
    for turn in reversed(turns):
        turn.purchase("45")
        verdicts.append(turn.result().verdict)
    assert verdicts == [pb.VERDICT_SUCC, pb.VERDICT_SUCC, pb.VERDICT_FAIL]
    assert late.quote()[0] > 2
    assert [held["payment"] for held in server.slices()] == [90, 90]
    assert server.audit() == {"market": 1, "sale": 2, "no_capacity": 1}


def test_a_template_that_is_owed_holds_nobody_up(serve):
    server = serve(*PATIENT)
    slow = Turn(server.address)
    slow.quote(), slow.purchase(), slow.result()
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(), Wallet()).outcome == "admitted"
    slow.finish(template=pb.Template(latency_us=1))
    assert server.audit() == {"market": 1, "sale": 2, "template": 2}


def test_one_connection_gets_a_sixteenth_of_the_window(serve):
    server = serve("--window", 32, *PATIENT)
    with channel_to(server.address) as channel:
        greedy = [Turn(server.address, channel=channel) for _ in range(40)]
        wait_until(lambda: server.metric("dpos_waiting") == 38)
        with Mvno(server.address) as mvno:
            assert mvno.rent(tenant(), Wallet()).outcome == "admitted"
        assert (server.metric("dpos_quoted"), len(greedy)) == (2, 40)


def test_one_identity_gets_one_share_over_all_its_connections(serve, certs):
    server = serve("--window", 16, *PATIENT, "--tls", certs / "mvno")
    turns = [Turn(server.address, certs / "tenants/alice") for _ in range(2)]
    wait_until(lambda: server.metric("dpos_waiting") == 1)
    with Mvno(server.address, tls=certs / "tenants/bob") as mvno:
        assert mvno.rent(tenant(), Wallet()).outcome == "admitted"
    assert (server.metric("dpos_quoted"), len(turns)) == (1, 2)


def test_a_purchase_that_its_tenant_gave_up_on_cannot_arrive_late(serve):
    server = serve("--window", 2, *PATIENT)
    first, second = Turn(server.address), Turn(server.address, opens=False)
    first.quote()
    second.send(open=pb.Open(resume_key=first.key))
    second.quote()
    second.finish(decline=pb.Decline())
    first.purchase()
    assert first.refusal()[0] is grpc.StatusCode.CANCELLED
    assert server.slices() == []


def test_a_slow_disk_stops_neither_prices_nor_health_and_hides_its_sale(serve, tmp_path):
    disk = Disk(tmp_path)
    server = serve("--window", 8, *PATIENT, wrapper=disk.wrapper)
    buyer = Turn(server.address)
    buyer.quote()
    disk.stalls.touch()
    buyer.purchase("90")
    assert Turn(server.address).quote() == [2]
    with channel_to(server.address) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        wait_until(lambda: health.Check(health_pb2.HealthCheckRequest(), 5).status != 1)
        assert MarketServiceStub(channel).GetPrices(pb.GetPricesRequest(), 5).quote.prices == ["2"]
        assert "unknown" in buyer.refusal()[1]
        disk.stalls.unlink()
        wait_until(lambda: health.Check(health_pb2.HealthCheckRequest(), 5).status == 1)
    assert Turn(server.address).quote()[0] > 2


@pytest.mark.parametrize("pricing", ["dpos", "adaptive"])
@pytest.mark.slow
def test_a_crowd_goes_on_through_a_failover(serve, database, pricing):
    terms = market(capacity=400, pricing=pricing, expected_tenants=240)
    servers = [serve("--window", 8, terms=terms, ledger=database) for _ in range(2)]

    def shop(client):
        with Mvno(",".join(server.address for server in servers)) as mvno:
            for n in range(20):
                if (client, n) == (0, 8):
                    servers[0].process.send_signal(signal.SIGKILL)
                yield mvno.rent(tenant(f"t{client}-{n}", 6 + 7 * n % 40, 3), Wallet())

    with ThreadPoolExecutor(12) as pool:
        told = [r for some in pool.map(list, map(shop, range(12))) for r in some if r.slice_id]
    kept = {(held["slice_id"], held["payment"]) for held in servers[1].slices()}
    assert kept == {(rental.slice_id, rental.payment) for rental in told}
    assert 50 < servers[1].audit()["sale"] <= 400 / 3


def test_released_clients_share_a_window(serve, released, tmp_path):
    server = serve("--window", 4, *PATIENT)
    silent = Turn(server.address)
    silent.quote()

    def rent(n):
        file = tmp_path / f"{n}.toml"
        file.write_text(f'name="t{n}"\nvalue=999\n[demand]\ncpu=30\n')
        return run_json(released / "dpos-tenant", "rent", file, "--mvno", server.address)

    with ThreadPoolExecutor(3) as pool:
        paid = sorted(Decimal(str(receipt["payment"])) for receipt in pool.map(rent, range(3)))
    assert sorted(held["payment"] for held in server.slices()) == paid
    assert server.audit()["sale"] == 3


def test_each_silent_turn_ends_at_a_deadline_of_its_own(serve):
    server = serve("--window", 16, "--turn-timeout", 3)
    first = Turn(server.address)
    first.quote()
    time.sleep(2)
    buyer, last = Turn(server.address), Turn(server.address)
    buyer.quote(), last.quote()
    assert first.refusal()[0] is grpc.StatusCode.DEADLINE_EXCEEDED
    buyer.purchase()
    assert buyer.result().verdict == pb.VERDICT_SUCC
    assert [turn.refusal()[0] for turn in (last, buyer)] == [grpc.StatusCode.DEADLINE_EXCEEDED] * 2
    assert server.audit() == {"market": 1, "sale": 1}
