"""Who is let in, and whose slice is whose."""

import json
import os
import shutil
import time

import grpc
import pytest

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client import DposError, Mvno, UnreachableError, Wallet
from tests.support.commands import EXAMPLES, fails, run, wait_until
from tests.support.markets import market, tenant
from tests.support.turn import Turn, channel_to

Status = grpc.StatusCode


@pytest.fixture
def alice(certs):
    return certs / "tenants" / "alice"


@pytest.fixture
def bob(certs):
    return certs / "tenants" / "bob"


@pytest.mark.parametrize("option", ["--listen", "--metrics"])
def test_plain_text_beyond_loopback_needs_consent(tmp_path, option):
    serve = ["serve", EXAMPLES / "market.toml", "--ledger", tmp_path / "l.db"]
    assert "--insecure" in fails("dpos-mvno", *serve, option, "0.0.0.0:0")
    assert not list(tmp_path.iterdir())


def test_mutual_tls_admits_only_its_own_authority(serve, certs, alice, tmp_path):
    server = serve("--tls", certs / "mvno")
    run("dpos-mvno", "certs", tmp_path / "other", "--tenant", "alice")
    forged, nameless = tmp_path / "other/tenants/alice", tmp_path / "nameless"
    nameless.mkdir()
    for folder in (forged, nameless):
        shutil.copy(certs / "ca.crt", folder)
    for tls in (None, nameless, forged):
        with Mvno(server.address, tls=tls, retry_for=0) as mvno, pytest.raises(DposError):
            mvno.rent(tenant(), Wallet())
    with Mvno(server.address, tls=alice) as mvno:
        mvno.rent(tenant("I am bob"), Wallet())
    assert [held["identity"] for held in server.slices()] == ["alice"]


def test_a_tenant_refuses_a_server_of_another_authority(serve, alice, tmp_path):
    run("dpos-mvno", "certs", tmp_path / "other")
    server = serve("--tls", tmp_path / "other/mvno", "--anonymous")
    doubting = Mvno(server.address, tls=alice, retry_for=0)
    with doubting, pytest.raises(UnreachableError, match="trust"):
        doubting.prices()
    with Mvno(server.address, tls=tmp_path / "other") as mvno:
        assert mvno.rent(tenant(), Wallet()).payment == 40


def test_a_stolen_key_is_no_use_to_another_certificate(serve, certs, alice, bob):
    server = serve("--tls", certs / "mvno")
    turn = Turn(server.address, alice)
    turn.quote()
    turn.purchase()
    turn.result()
    turn.hang_up()
    with channel_to(server.address, bob) as channel:
        stub = MarketServiceStub(channel)
        read = stub.GetSlice.future(pb.GetSliceRequest(key=turn.key))
        release = stub.ReleaseSlice.future(pb.ReleaseSliceRequest(key=turn.key))
        assert read.code() == release.code() == Status.PERMISSION_DENIED
    complete = Turn(server.address, bob, opens=False)
    complete.send(open=pb.Open(resume_key=turn.key))
    assert complete.refusal()[0] == Status.PERMISSION_DENIED
    assert server.audit() == {"market": 1, "sale": 1}


def test_without_tls_a_name_or_a_slice_id_opens_nothing(serve, tmp_path):
    server = serve()
    with Mvno(server.address) as mvno:
        mine = mvno.rent(tenant("acme"), Wallet(tmp_path / "wallet.json"))
        other = Wallet()
        namesake = mvno.rent(tenant("acme"), other)
        assert mvno.release(other).slice_id == namesake.slice_id != mine.slice_id
    key = json.loads((tmp_path / "wallet.json").read_text())["slices"][0]["key"]
    with channel_to(server.address) as channel:
        stub = MarketServiceStub(channel)
        for guess in (os.urandom(16), mine.slice_id.encode().ljust(16), key.encode()):
            call = stub.ReleaseSlice.future(pb.ReleaseSliceRequest(key=guess))
            assert call.code() == Status.NOT_FOUND
    assert [held["state"] for held in server.slices()] == ["active", "released"]


def test_one_identity_cannot_fill_the_queue(serve, certs, alice):
    server = serve("--tls", certs / "mvno", "--turn-timeout", 30)
    turns = [Turn(server.address, alice)]
    turns[0].quote()
    turns.append(Turn(server.address, alice))
    wait_until(lambda: server.metric("dpos_waiting") == 1)
    status, reason = Turn(server.address, alice).refusal()
    assert (status, "2 turns open" in reason) == (Status.RESOURCE_EXHAUSTED, True)
    for turn in turns:
        turn.hang_up()


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_tenant_that_keeps_stalling_is_barred(serve, certs, alice, bob, hangs_up):
    server = serve("--tls", certs / "mvno", "--turn-timeout", 1)
    for _ in range(2):
        turn = Turn(server.address, alice)
        turn.quote()
        if hangs_up:
            time.sleep(0.7)
            turn.hang_up()
        else:
            assert turn.refusal()[0] == Status.DEADLINE_EXCEEDED
    assert "barred" in Turn(server.address, alice).refusal()[1]
    with Mvno(server.address, tls=bob, retry_for=0) as mvno:
        assert mvno.rent(tenant(), Wallet()).payment == 40


def test_declining_again_does_not_lower_adaptive_prices(serve, certs, alice, bob):
    terms = market(pricing="adaptive", expected_tenants=50)
    server = serve("--tls", certs / "mvno", terms=terms)
    with Mvno(server.address, tls=bob) as mvno:
        mvno.rent(tenant(cpu=10), Wallet())
    with Mvno(server.address, tls=alice) as mvno:
        quotes = [mvno.rent(tenant(value=0), Wallet()).prices["cpu"] for _ in range(10)]
        server.restart()
        quotes += [mvno.rent(tenant(value=0), Wallet()).prices["cpu"] for _ in range(3)]
    assert quotes[1] < quotes[0]
    assert set(quotes[1:]) == {quotes[1]}
    assert server.audit()["decline"] == 13
