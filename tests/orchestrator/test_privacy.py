"""Secrets stay home (docs/explanation/privacy.md)."""

import json
import signal
import struct
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w
from hyperframe.frame import DataFrame, Frame

from dpos.files.market_file import market_to_data
from tenant_client import ByQos, Flow, Identity, Mvno, Template, Tenant, Usage, Wallet
from tests.support.commands import command, need, run_json, wait_until
from tests.support.markets import TEMPLATE, market, tenant
from tests.support.proxy import Proxy


def application_bytes(address, someone, wallet_file):
    """All the DATA that a tenant sends, with its random key blanked."""
    with Proxy(address) as proxy, Mvno(proxy.address) as mvno:
        rental = mvno.rent(someone, Wallet(wallet_file))
    rest, sent = memoryview(bytes(proxy.recorded[0]["up"][24:])), b""
    while len(rest) >= 9:
        frame, length = Frame.parse_frame_header(rest[:9])
        sent += bytes(rest[9 : 9 + length]) if isinstance(frame, DataFrame) else b""
        rest = rest[9 + length :]
    for kept in json.loads(wallet_file.read_text())["slices"]:
        sent = sent.replace(bytes.fromhex(kept["key"]), b"KEY")
    return rental.outcome, sent


def test_tenants_that_differ_only_in_secrets_send_the_same_bytes(serve, tmp_path):
    twins = [
        Tenant.from_flows("acme", [Flow(3, 9, 2, 100)], Identity(7), {"cpu": Usage(0.2)}, TEMPLATE),
        Tenant.from_flows(
            "acme",
            [Flow(4, 1, 1, 30), Flow(8, 5, 0, 10)],
            ByQos({1: 2}),
            {"cpu": Usage(0, 0.1)},
            TEMPLATE,
        ),
        tenant("acme", value=1e15, cpu=20.0),
    ]
    assert len({twin.value for twin in twins}) == 3
    sent = {application_bytes(serve().address, t, tmp_path / str(n)) for n, t in enumerate(twins)}
    ((outcome, data),) = sent
    assert (outcome, b"acme" in data, b"KEY" in data) == ("admitted", True, True)


def test_all_declines_are_identical_and_empty(serve, tmp_path):
    address, shy = serve().address, [tenant("a", 1, 5), tenant("a much longer name", 100, 77.125)]
    sent = {application_bytes(address, one, tmp_path / one.name) for one in shy}
    assert sent == {("declined", b"\0\0\0\0\x02\x0a\0" + b"\0\0\0\0\x02\x1a\0")}


def test_the_template_holds_only_what_its_owner_wrote(serve):
    server = serve()
    with Mvno(server.address) as mvno:
        for template in (None, Template(isolation="physical")):
            usage = {"cpu": Usage(0.1)}
            mvno.rent(
                Tenant.from_flows("t", [Flow(9, 3, 2)], Identity(), usage, template), Wallet()
            )
    assert [held["template"] for held in server.slices()] == [{}, {"isolation": "physical"}]


@pytest.fixture
def planted(tmp_path):
    """A market's files, and each tenant's markers: as text, and as a double in either order."""
    (tmp_path / "market.toml").write_text(tomli_w.dumps(market_to_data(market())))
    markers = []
    for n in range(40):
        price, rate, latency = (float(f"{7100 + n}.{end}") for end in (918273, 564738, 102938))
        (home := tmp_path / "tenants" / f"t{n:02}").mkdir(parents=True)
        own = {"name": home.name, "flows": "flows.csv", "tariff": {"price": price}}
        (home / "tenant.toml").write_text(tomli_w.dumps(own | {"usage": {"cpu": {"per_flow": 1}}}))
        (home / "flows.csv").write_text(f"rate,latency,qos\n{rate},{latency},1\n")
        numbers = price, rate, latency, float(f"{price * rate:.12g}")
        spellings = (lambda x: str(x).encode(), struct.Struct("<d").pack, struct.Struct(">d").pack)
        markers.append([spell(number) for number in numbers for spell in spellings])
    return [tmp_path / "market.toml", tmp_path / "tenants", "--order", "listed"], markers


def all_that_it_holds(process):
    """A process's command line, environment and writable memory."""
    own = Path(f"/proc/{process.pid}")
    need(own.exists(), "/proc")
    parts = [(own / "cmdline").read_bytes(), (own / "environ").read_bytes()]
    with (own / "mem").open("rb", buffering=0) as memory:
        for region in (own / "maps").read_text().splitlines():
            span, rights = region.split()[:2]
            start, end = (int(address, 16) for address in span.split("-"))
            if rights.startswith("rw"):
                with suppress(OSError):
                    memory.seek(start)
                    parts.append(memory.read(end - start))
    data = b"".join(parts)
    return b"".join(
        page for at in range(0, len(data), 4096) if (page := data[at : at + 4096]) != bytes(4096)
    )


def whose(markers, data):
    return [n for n, own in enumerate(markers) if any(marker in data for marker in own)]


def test_no_marker_crosses_the_wire(serve, planted, tmp_path):
    files, markers = planted
    with Proxy(serve().address) as proxy:
        result = run_json("dpos-market", "run", *files, "--mvno", proxy.address, "--out", tmp_path)
    wire = b"".join(data for connection in proxy.recorded for data in connection.values())
    assert len(wire) == result["wire"]["tcp_payload"]
    assert b"t39" in wire
    assert whose(markers, wire) == []


@pytest.mark.slow
def test_no_marker_reaches_the_mvno(planted, tmp_path):
    files, markers = planted
    live = command("dpos-market", "run", *files, "--out", tmp_path)
    with subprocess.Popen(live, stderr=subprocess.PIPE) as orchestrator:
        orchestrator.stderr.readline()
        orchestrator.send_signal(signal.SIGSTOP)
        try:
            children = psutil.Process(orchestrator.pid).children()
            (mvno,) = [child for child in children if "mvno_server" in child.cmdline()]
            held = all_that_it_holds(mvno)
        finally:
            orchestrator.send_signal(signal.SIGCONT)
        orchestrator.stderr.read()
    kept = b"".join(file.read_bytes() for file in (tmp_path / "runs/1/mvno").iterdir())
    assert b"t03" in held
    assert b"t39" in kept
    assert whose(markers, held + kept) == []


@pytest.mark.slow
def test_a_tenant_holds_its_own_secrets_and_nobody_elses(serve, planted, tmp_path):
    files, markers = planted
    with Proxy(serve().address, lambda n, *_: "lose" if n == 3 else "pass") as proxy:
        live = command("dpos-market", "run", *files, "--mvno", proxy.address, "--out", tmp_path)
        with subprocess.Popen(live) as orchestrator:
            try:
                wait_until(lambda: len(proxy.recorded) == 4)
                processes = psutil.Process(orchestrator.pid).children(recursive=True)
                fork_server, *tenants = map(all_that_it_holds, processes)
            finally:
                orchestrator.terminate()
    assert whose(markers, fork_server) == []
    # The fourth is in its turn. The next two were started ahead, and may not have read their files.
    fourth, *ahead = sorted(filter(None, (whose(markers, held) for held in tenants)))
    assert fourth == [3]
    assert all(own in ([4], [5]) for own in ahead)
