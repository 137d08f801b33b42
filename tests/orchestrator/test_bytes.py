"""Our byte counts, against tcpdump's."""

import csv
import json
import signal
import subprocess

import pytest

from dpos.files.market_file import read_market
from dpos.meter.tally import LAYERS
from tenant_client import Mvno, Wallet
from tests.support.commands import WORKED, command, files_of, need, need_program, run_json
from tests.support.markets import tenant
from tests.support.tcpdump import capture


def assert_adds_up(wire):
    for part in (wire, wire["up"], wire["down"]):
        assert sum(part[layer] or 0 for layer in LAYERS) == part["tcp_payload"]
        assert min(part[layer] or 0 for layer in LAYERS) == part["unparsed"] == 0
        for layer, frames in (part["http2_frames"] or {}).items():
            assert sum(frames.values()) == part[layer]


@pytest.mark.parametrize("tls", [False, True])
def test_a_runs_tcp_payload_equals_the_captures(serve, certs, tmp_path, tls):
    terms = read_market(WORKED / "market.toml")
    server = serve(*(("--tls", certs / "mvno") if tls else ()), terms=terms)
    options = ["--mvno", server.address, *(("--tls", "--authority", certs) if tls else ())]
    with capture(server.address, tmp_path) as captured:
        result = run_json("dpos-market", "run", *files_of(WORKED), "--out", tmp_path, *options)
    wire = result["wire"]
    for way in ("up", "down"):
        assert sum(t[f"bytes_{way}"] for t in result["tenants"]) == captured[way]["tcp_payload"] > 0
        assert wire[way]["tcp_payload"] == captured[way]["tcp_payload"]
    for each in (wire, *(t["wire"] for t in result["tenants"])):
        assert_adds_up(each)
    assert (wire["http2_turn"] is None) == (wire["hidden"] > 0) == tls
    assert wire["paper_model"] == 8 * 4 * (4 + 3)


@pytest.mark.parametrize("tls", [False, True])
def test_the_standalone_meter_equals_the_capture(serve, certs, tmp_path, tls):
    server = serve(*(("--tls", certs / "mvno") if tls else ()))
    start = command(
        "dpos-market", "meter", "--listen=127.0.0.1:0", "--mvno", server.address, "--json"
    )
    table = tmp_path / ("connections.json" if tls else "connections.csv")
    start += ["--out", str(table)]
    as_a_background_job = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    with subprocess.Popen(
        [*as_a_background_job, *start], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as meter:
        try:
            address = meter.stderr.readline().split()[2].rstrip(",")
            with capture(address, tmp_path) as captured:
                for name in "abc":
                    with Mvno(address, tls=certs / "tenants/alice" if tls else None) as mvno:
                        mvno.rent(tenant(name), Wallet())
            meter.send_signal(signal.SIGINT)
            measured = json.loads(meter.communicate(timeout=60)[0])
        finally:
            meter.kill()
    wire = measured["wire"]
    assert_adds_up(wire)
    if tls:
        assert json.loads(table.read_text()) == measured
    else:
        sizes = [int(row["tcp_payload"]) for row in csv.DictReader(table.read_text().splitlines())]
        assert (len(sizes), sum(sizes)) == (6, wire["tcp_payload"])
    assert len(measured["connections"]) == 3
    assert (wire["protobuf"] is None) == tls, "the meter alone cannot see through TLS"
    for way, counts in captured.items():
        assert {key: wire[way][key] for key in counts} == counts


@pytest.mark.slow
def test_the_default_market_is_small():
    sizes = run_json("dpos-market", "sizes")["sizes"]
    assert sizes["plain"]["connections"] == 100
    assert sizes["plain"]["tcp_payload"] <= 750 * 100
    assert sizes["plain"]["protobuf"] <= 150 * 100
    assert sizes["warm"]["connections"] == 1
    assert sizes["plain"]["protobuf"] == sizes["tls"]["protobuf"] == sizes["warm"]["protobuf"]
    # One certificate pays for all 54 buyers, so each answer names it: a tag, a length and the name.
    account_bytes = 54 * (2 + len("every tenant"))
    assert sizes["warm_tls"]["protobuf"] == sizes["plain"]["protobuf"] + account_bytes


def test_packets_are_not_reported_where_they_cannot_be_counted(tmp_path):
    unprivileged = [need_program("unshare"), "--user"]
    need(subprocess.run([*unprivileged, "true"]).returncode == 0, "user namespaces")
    live = command("dpos-market", "run", *files_of(WORKED), "--out", tmp_path, "--json")
    wire = json.loads(subprocess.check_output([*unprivileged, *live]))["wire"]
    assert wire["packets"] is wire["ip_bytes"] is None
    assert "not measured" in wire["notes"][0]
