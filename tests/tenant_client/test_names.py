"""What TLS is told of a name, and addresses that have a zone."""

import shutil
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from dpos.plumbing.address import Address, from_socket, listen_on, parse_address, resolve
from tenant_client import DposError, Mvno
from tests.support.commands import BIN, ROOT, run, run_json
from tests.support.markets import market
from tests.support.server import Server


@pytest.mark.parametrize(("host", "told"), [("localhost", "localhost"), ("127.0.0.1", None)])
def test_the_tls_server_name_is_a_name_with_no_port(certs, host, told):
    names, context = [], ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.sni_callback = lambda _, name, __: names.append(name)

    def greet(listener):
        with listener, listener.accept()[0] as client, suppress(ssl.SSLError):
            context.wrap_socket(client, server_side=True)

    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(30)
    address = f"{host}:{listener.getsockname()[1]}"
    with ThreadPoolExecutor(1) as pool:
        pool.submit(greet, listener)
        with pytest.raises(DposError), Mvno(address, tls=certs, retry_for=0) as mvno:
            mvno.prices()
    assert names == [told]


def test_a_link_local_address_keeps_its_zone():
    number, interface = socket.if_nameindex()[0]
    for zone in (interface, number):
        assert resolve(Address(f"fe80::5%{zone}", 1)) == [Address(f"fe80::5%{interface}", 1)]


def rent_over_a_link_local_address(folder):
    run("dpos-mvno", "certs", folder, "--tenant", "alice", "--host", "fe80::5")
    # In a URL, %be would be an escape.
    host = "fe80::5%be0"
    with listen_on(Address(host, 0)) as listener:
        assert from_socket(listener.getsockname()).host == host
    options = ("--listen", "[::]:0", "--tls", folder / "mvno")
    server = Server(folder / "server", market(), None, options, (), BIN)
    try:
        (file := folder / "t.toml").write_text('name = "t"\nvalue = 99\n[demand]\ncpu = 1')
        address = Address(host, parse_address(server.address).port)
        at = ("--mvno", address, "--tls", folder / "tenants/alice")
        for more in ((), ("--measure",)):
            assert run_json("dpos-tenant", "rent", file, *at, *more)["outcome"] == "admitted"
    finally:
        server.stop()


@pytest.mark.slow
def test_a_tenant_rents_over_a_link_local_address(tmp_path):
    network = "ip link set lo name be0 up && ip address add fe80::5/64 dev be0 nodad"
    inside = ["unshare", "--map-root-user", "--net", "sh", "-c", f'{network} && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], check=False).returncode:
        pytest.skip("it needs a network namespace of its own, with IPv6")
    program = [sys.executable, "-m", "tests.tenant_client.test_names", tmp_path]
    subprocess.run([*inside, *program], cwd=ROOT, check=True)


if __name__ == "__main__":
    rent_over_a_link_local_address(Path(sys.argv[1]))
