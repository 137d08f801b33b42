"""The rules of a turn, against a live server."""

import asyncio
import os
import random
import signal
import time
from decimal import Decimal

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from dpos.amounts import bill
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client import Mvno, Wallet
from tests.support.commands import run, wait_until
from tests.support.markets import market, tenant
from tests.support.turn import Turn, channel_to

Status = grpc.StatusCode


def test_a_turn_sells_and_takes_the_template(serve, ledger):
    server = serve(ledger=ledger)
    turn = Turn(server.address)
    assert turn.quote() == [2]
    turn.purchase("20")
    result = turn.result()
    assert result.verdict == pb.VERDICT_SUCC
    assert [held["slice_id"] for held in server.slices()] == [result.slice_id]
    turn.finish(template=pb.Template(slice_type=pb.SLICE_TYPE_URLLC, latency_us=1500))
    assert server.slices()[0]["template"] == {"slice_type": "urllc", "latency_ms": 1.5}


def test_health_and_reflection_are_standard(serve):
    with channel_to(serve().address) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert health.status == health_pb2.HealthCheckResponse.SERVING
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert "dpos.v1.MarketService" in reflected.get_services()
        assert reflected.FindFileContainingSymbol("dpos.v1.Quote").package == "dpos.v1"


def test_reflection_v1_and_gzip_are_taken(serve):
    with channel_to(serve().address) as channel:
        ask = reflection_pb2.ServerReflectionRequest(list_services="").SerializeToString()
        reflect = channel.stream_stream("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo")
        assert b"dpos.v1.MarketService" in next(reflect(iter([ask])))
        request = pb.GetSliceRequest(key=bytes(64))
        call = MarketServiceStub(channel).GetSlice.future(
            request, compression=grpc.Compression.Gzip
        )
        assert call.code() == Status.NOT_FOUND


def test_a_client_with_doubles_is_charged_the_exact_bill_and_told(serve):
    server, dice, charged = serve(terms=market(capacity=400)), random.Random(0), []
    for _ in range(60):
        turn, cpu = Turn(server.address), f"{dice.uniform(1, 9):.6f}"
        payment = repr(float(turn.quote()[0]) * float(cpu))
        turn.purchase(cpu, payment=payment)
        charged.append(Decimal(turn.result().payment or payment))
        assert charged[-1] == bill(turn.prices, [Decimal(cpu)])
        turn.finish(template=pb.Template())
    assert [held["payment"] for held in server.slices()] == charged


def test_turns_come_one_at_a_time_in_order(serve):
    server = serve("--turn-timeout", 30)
    holder, waiting = Turn(server.address), []
    holder.quote()
    for n in range(1, 5):
        waiting.append(Turn(server.address))
        wait_until(lambda n=n: server.metric("dpos_waiting") == n)
    with Mvno(server.address) as mvno:
        assert mvno.prices() == {"cpu": 2}, "asking for prices takes no turn"
    holder.finish(decline=pb.Decline())
    for n, turn in enumerate(waiting):
        turn.quote()
        assert server.metric("dpos_waiting") == 3 - n
        turn.purchase(name=str(n))
        turn.result()
        turn.finish(template=pb.Template())
    assert [held["name"] for held in server.slices()] == list("0123")


def test_nonsense_is_refused_and_changes_nothing(serve):
    server = serve()
    wrong = [{"payment": text} for text in ("39.999", "40.001", "NaN", "4e1", "-40", "", "9" * 400)]
    wrong += [{"demand": d} for d in ([], ["20", "0"], ["-20"], ["inf"], ["1e999"], ["２０"])]
    wrong += [{"name": name} for name in ("", "x" * 65, "a\nb")]
    wrong += [{"key": b"short"}, {"key": bytes(65)}]
    for changes in wrong:
        turn = Turn(server.address)
        turn.quote()
        turn.purchase(**changes)
        status, reason = turn.refusal()
        assert (status, next(iter(changes)) in reason) == (Status.INVALID_ARGUMENT, True), changes
    for opens, step in (
        (False, {"purchase": pb.Purchase()}),
        (False, {}),
        (True, {"template": pb.Template()}),
        (True, {"open": pb.Open()}),
    ):
        turn = Turn(server.address, opens=opens)
        turn.send(**step)
        assert turn.refusal()[0] == Status.FAILED_PRECONDITION
    turn = Turn(server.address)
    turn.quote()
    turn.purchase(name="x" * 20_000)
    assert turn.refusal()[0] in (Status.RESOURCE_EXHAUSTED, Status.FAILED_PRECONDITION)
    with channel_to(server.address) as channel:
        call = channel.stream_stream("/dpos.v1.MarketService/Negotiate")(iter([b"\xff\xff\xff"]))
        assert call.code() == Status.FAILED_PRECONDITION
    assert server.audit() == {"market": 1}
    assert server.stop(signal.SIGTERM) == 0
    assert server.log_file.read_text().endswith("\n"), "the log is whole by now"
    assert all("event" in line for line in server.events())


def test_a_silent_tenant_loses_its_turn(serve):
    server = serve("--turn-timeout", 0.5)
    silent, mute = Turn(server.address), Turn(server.address, opens=False)
    silent.quote()
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(), Wallet()).payment == 40
    assert silent.refusal()[0] == mute.refusal()[0] == Status.DEADLINE_EXCEEDED
    assert server.audit() == {"market": 1, "sale": 1, "template": 1}


def test_a_key_buys_once_even_without_resuming(serve):
    server = serve()
    first = Turn(server.address)
    first.quote()
    first.purchase()
    sold = first.result().slice_id
    first.finish(template=pb.Template())
    again = Turn(server.address)
    again.quote()
    again.purchase("5", key=first.key)
    result = again.result()
    again.hang_up()
    assert (result.slice_id, result.earlier.demand) == (sold, ["20"])
    assert len(server.slices()) == 1


def test_a_quote_is_honoured_though_a_release_has_moved_the_price(serve):
    server = serve("--turn-timeout", 30)
    with Mvno(server.address) as mvno:
        wallet = Wallet()
        mvno.rent(tenant(cpu=60), wallet)
        turn = Turn(server.address)
        assert turn.quote()[0] > 2
        assert (mvno.release(wallet).state, mvno.prices()) == ("released", {"cpu": 2})
        turn.purchase("10")
        assert turn.result().verdict == pb.VERDICT_SUCC
        turn.finish(template=pb.Template())
    assert server.audit()["sale"] == 2


def test_a_clock_that_was_a_day_ahead_does_not_stay_so(serve, tmp_path):
    wrong = str(tmp_path / "wrong")
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\nreal = time.time_ns\n"
        f"time.time_ns = lambda: real() + 86400 * 10**9 * os.path.exists({wrong!r})"
    )
    (tmp_path / "wrong").touch()
    server = serve(
        terms=market(lease_seconds=Decimal(3)), wrapper=["env", f"PYTHONPATH={tmp_path}"]
    )
    with Mvno(server.address) as mvno:
        mvno.rent(tenant("then"), Wallet())
        server.stop()
        (tmp_path / "wrong").unlink()
        server.start()
        mvno.rent(tenant("now"), Wallet())
    wait_until(lambda: server.audit().get("expiry") == 2)
    (step,) = [event for event in server.events() if event["event"] == "clock_step"]
    assert step["seconds"] == pytest.approx(-86400, abs=60)
    assert "Steps of the clock: 1" in run("dpos-mvno", "status", "--ledger", server.ledger).stdout


def test_a_lease_ends_by_itself_and_lowers_the_price(serve, ledger):
    server = serve(terms=market(lease_seconds=Decimal(2)), ledger=ledger)
    with Mvno(server.address) as mvno:
        wallet = Wallet()
        first = mvno.rent(tenant(cpu=60), wallet)
        assert first.expires_at
        assert mvno.prices()["cpu"] > 2
        server.restart()
        wait_until(lambda: mvno.prices() == {"cpu": 2})
        assert mvno.rent(tenant(cpu=60), wallet).slice_id != first.slice_id
    assert server.slices()[0]["state"] == "expired"


def test_sigterm_lets_the_turn_finish(serve):
    server = serve("--turn-timeout", 4)
    turn = Turn(server.address)
    turn.quote()
    behind = Turn(server.address)
    wait_until(lambda: server.metric("dpos_waiting") == 1)
    server.process.terminate()
    time.sleep(0.5)
    turn.purchase()
    turn.result()
    turn.finish(template=pb.Template())
    assert behind.refusal()[0] == Status.UNAVAILABLE
    assert server.stop(signal.SIGTERM) == 0
    assert server.audit()["template"] == 1


async def crowd(address, tenants, all_in):
    """Each on a connection of its own. Counts how many were served, and how many told to retry."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]

    async def one():
        async with grpc.aio.insecure_channel(address, options) as channel:
            call = MarketServiceStub(channel).Negotiate(timeout=120)
            try:
                await call.write(pb.NegotiateRequest(open=pb.Open()))
                await call.read()
                order = pb.Purchase(key=os.urandom(16), name="t", demand=["1"], payment="2")
                await call.write(pb.NegotiateRequest(purchase=order))
                assert (await call.read()).result.verdict == pb.VERDICT_SUCC
                await call.write(pb.NegotiateRequest(template=pb.Template()))
                await call.read()
            except grpc.RpcError as error:
                return f"{error.code().name}: {error.details().rpartition('; ')[2]}"
            return "served"

    ends = asyncio.gather(*(one() for _ in range(tenants)))
    await asyncio.to_thread(all_in)
    return await ends


@pytest.mark.parametrize(("queue", "served"), [(1024, 1000), (100, 100)])
@pytest.mark.slow
def test_1000_waiting_tenants_are_served_or_told_to_retry(serve, queue, served):
    resource = pytest.importorskip("resource")
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, hard), hard))
    server = serve("--turn-timeout", 100, "--queue", queue, terms=market(capacity=10**6))
    memory = psutil.Process(server.process.pid).memory_info
    holder, idle, grown = Turn(server.address), memory().rss, []
    holder.quote()

    def all_in():
        refused = {"name": "dpos_refusals_total", "status": "RESOURCE_EXHAUSTED"}
        wait_until(lambda: server.metric("dpos_waiting") + server.metric(**refused) == 1000)
        grown.append(memory().rss - idle)
        holder.finish(decline=pb.Decline())

    ends = asyncio.run(crowd(server.address, 1000, all_in))
    print(f"1,000 tenants took {grown[0] / 2**20:.0f} MiB")
    assert ends.count("served") == served == server.audit()["sale"]
    assert ends.count("RESOURCE_EXHAUSTED: retry later") == 1000 - served
    assert grown[0] < 150 * 2**20
