"""No call waits for ever, and every error names its real cause."""

import multiprocessing
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceServicer, add_MarketServiceServicer_to_server
from tenant_client import DposError, Mvno, UnreachableError, Wallet
from tests.support.commands import EXAMPLES, command, fails, free_port, in_own_mounts, run
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy
from tests.support.turn import Turn


@pytest.mark.parametrize(("options", "late"), [((), 1), (("--retry-for", 60), 7)])
def test_a_tenant_waits_for_a_server_that_is_starting(serve, options, late):
    """A proxy opens the port, since on a busy host a server's start takes any time."""
    server, port = serve(), free_port()
    prices = command("dpos-tenant", "prices", "--mvno", f"127.0.0.1:{port}", *options)
    with subprocess.Popen(prices) as client:
        time.sleep(late)
        with Proxy(server.address, port=port):
            assert client.wait() == 0


@pytest.fixture
def stand_in():
    """Serves a servicer with gRPC's default settings."""
    server = grpc.server(ThreadPoolExecutor(4))

    def start(servicer):
        add_MarketServiceServicer_to_server(servicer, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        return f"127.0.0.1:{port}"

    yield start
    server.stop(0)


class Slow(MarketServiceServicer):
    """Keeps a tenant in line for longer than gRPC would put up with pings."""

    def Negotiate(self, requests, context):
        next(requests)
        time.sleep(11)
        yield pb.NegotiateResponse(quote=pb.Quote(resources=["cpu"], prices=["999"]))
        next(requests)


class Stalled(MarketServiceServicer):
    """gRPC still answers pings beneath it."""

    def GetPrices(self, request, context):
        while context.is_active():
            time.sleep(0.1)
        return pb.GetPricesResponse()

    def Negotiate(self, requests, context):
        yield from [self.GetPrices(None, context)] * 0


@pytest.mark.slow
def test_a_server_with_default_settings_keeps_a_waiting_tenant(stand_in):
    with Mvno(stand_in(Slow()), retry_for=0) as mvno:
        assert mvno.rent(tenant(), Wallet()).outcome == "declined"


@pytest.mark.slow
def test_a_stalled_server_is_given_up_on(stand_in):
    with Mvno(stand_in(Stalled()), retry_for=0) as mvno:
        for call in (mvno.prices, lambda: mvno.rent(tenant(), Wallet())):
            with pytest.raises(DposError, match="no answer in"):
                call()


@pytest.mark.slow
def test_a_long_queue_is_waited_for(serve):
    server = serve("--turn-timeout", 7)
    silent = Turn(server.address)
    silent.quote()
    with Mvno(server.address, retry_for=0) as mvno:
        assert mvno.rent(tenant(), Wallet()).payment == 40
    silent.hang_up()


def test_a_forked_child_is_told_to_use_spawn(serve):
    address = serve().address

    def child(told):
        try:
            Mvno(address).prices()
        except DposError as error:
            told.send(str(error))

    with Mvno(address) as mvno:
        mvno.prices()
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=child, args=[theirs], daemon=True)
    process.start()
    try:
        assert ours.poll(30)
        assert "spawn" in ours.recv()
    finally:
        process.kill()


@pytest.mark.parametrize("measured", [False, True])
def test_one_name_for_standby_and_leader_reaches_the_leader(serve, database, tmp_path, measured):
    port, servers = free_port(), []
    for host in ("127.0.0.3", "127.0.0.2"):
        servers.append(serve("--listen", f"{host}:{port}", ledger=database))
    (hosts := tmp_path / "hosts").write_text("127.0.0.2 pair.test\n127.0.0.3 pair.test\n")
    (file := tmp_path / "t.toml").write_text('name = "t"\nvalue = 99\n[demand]\ncpu = 1')
    rent = command("dpos-tenant", "rent", file, "--mvno", f"pair.test:{port}", "--retry-for", 0)
    wrapper = in_own_mounts('mount --bind "$0" /etc/hosts', hosts)
    subprocess.run([*wrapper, *rent, *["--measure"] * measured], check=True)
    assert servers[1].metric("dpos_refusals_total", status="UNAVAILABLE") == 1
    assert len(servers[0].slices()) == 1


def test_each_failure_to_connect_names_its_cause(serve, certs, tmp_path):
    plain, secure = serve().address, serve("--tls", certs / "mvno").address
    run("dpos-mvno", "certs", other := tmp_path / "other", "--tenant", "alice")
    alice, forged = (
        certs / "tenants/alice",
        shutil.copytree(other / "tenants/alice", tmp_path / "f"),
    )
    shutil.copy(certs / "ca.crt", forged)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for address, tls, cause in (
            (secure, None, "it speaks TLS; pass --tls"),
            (plain, alice, "it does not speak TLS"),
            (secure, other / "tenants/alice", "not from the authority that you trust"),
            (secure, forged, "it does not accept"),
            (secure, certs, "it asks for a certificate"),
            (
                serve("--tls", certs / "mvno", "--listen", "127.0.0.2:0").address,
                alice,
                "not for 127.0.0.2.*dpos-mvno certs DIR --host 127.0.0.2",
            ),
            (f"127.0.0.1:{mute.getsockname()[1]}", None, "it does not answer"),
        ):
            with pytest.raises(UnreachableError, match=cause):
                Mvno(address, tls=tls, retry_for=0).prices()


@pytest.mark.parametrize("options", [(), ("--measure",)])
def test_a_closed_port_or_an_unknown_name_does_not_advise_tls(tmp_path, options):
    rent = ("dpos-tenant", "rent", EXAMPLES / "acme.toml", "--state", tmp_path, "--retry-for", 0)
    # A name with an empty label fails before any resolver is asked.
    for address, cause in (
        (f"127.0.0.1:{free_port()}", "refused"),
        ("a..test:1", "cannot look up"),
    ):
        told = fails(*rent, "--mvno", address, *options, code=1)
        assert (cause in told, "tls" in told.lower()) == (True, False)


def test_a_demand_that_does_not_fit_is_told_what_is_short(serve):
    with Mvno(serve(terms=market(2)).address) as mvno:
        mvno.rent(tenant(cpu=60), Wallet())
        assert "too little left of cpu" in mvno.rent(tenant(value=1e6, cpu=50), Wallet()).reason
        assert "more cpu than" in mvno.rent(tenant(value=1e6, cpu=101), Wallet()).reason
