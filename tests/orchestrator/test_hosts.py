"""Markets across hosts that share no network, disk or clock."""

import json
import re

import pytest

from tests.support.commands import ROOT, WORKED
from tests.support.dask_cluster import QUIET
from tests.support.hosts import hosts
from tests.support.tcpdump import capture

pytestmark = pytest.mark.slow
MVNO = "10.0.0.1"


def start_dask(network):
    quiet = " ".join(QUIET)
    network[MVNO].sh(f"dask scheduler --host {MVNO} {quiet} &")
    for address in network.keys() - {MVNO}:
        options = f"--host {address} --name {address} --no-nanny {quiet}"
        network[address].sh(f"dask worker tcp://{MVNO}:8786 {options} &")
    client = f"Client('tcp://{MVNO}:8786', timeout=60)"
    wait = f"from distributed import Client; {client}.wait_for_workers({len(network) - 1}, 60)"
    network[MVNO].sh(f'python -c "{wait}"')


def result_on(host):
    return json.loads((host.home / "out/result.json").read_text())


def test_the_papers_market_on_three_workers_equals_tcpdump_on_the_mvnos_link(tmp_path):
    workers = ["10.0.0.2", "10.0.0.3", "10.0.0.4"]
    with hosts(tmp_path, MVNO, *workers) as network:
        start_dask(network)
        here = network[MVNO]
        live = f"dpos-market run --no-optimum --scheduler tcp://{MVNO}:8786 --insecure"
        here.sh(f"{live} 2> refused || test $? = 2")
        assert f"error: pass --listen {MVNO}:50051, or" in (here.home / "refused").read_text()
        with capture(f"{MVNO}:50051", tmp_path, "eth0", here.on_its_network) as captured:
            here.sh(f"{live} --listen 0.0.0.0:50051")
        result = result_on(here)
        assert (result["outcomes"]["admitted"], round(result["welfare"])) == (54, 266_158_715)
        assert result["complete"]
        assert [tenant["host"] for tenant in result["tenants"]] == (workers * 34)[:100]
        wire = result["wire"]
        for way in ("up", "down"):
            assert wire[way]["tcp_payload"] == captured[way]["tcp_payload"] > 0
            # A connection's last acknowledgement may cross after the meter has closed it.
            assert 0 <= captured[way]["packets"] - wire[way]["packets"] <= wire["connections"]
        assert (wire["ip_bytes"], wire["link_rtt_ms"] > 0) == (None, True)
        assert sum(host["wire"]["packets"] for host in result["hosts"]) == wire["packets"]

        # One worker can still reach the scheduler, but no longer the MVNO's port.
        network["10.0.0.3"].sh("ip rule add ipproto tcp dport 50051 unreachable")
        files = f"{WORKED}/market.toml {WORKED}/tenants.csv --order listed --retry-for 0"
        here.sh(f"{live} {files} --listen {MVNO}:50051 || test $? = 1")
        result = result_on(here)
        assert (result["complete"], result["welfare"]) == (False, 3635)
        assert "worker 10.0.0.3 cannot reach the MVNO" in result["notes"][0]
        assert {tenant["host"] for tenant in result["tenants"]} == {"10.0.0.2", "10.0.0.4"}


def test_the_how_to_takes_three_hosts_to_a_report(tmp_path):
    page = (ROOT / "docs/how-to/cluster.md").read_text("utf-8")
    blocks = re.findall(r"^```sh\n# On (10[\d.]+)\n(.*?)^```", page, re.M | re.S)
    with hosts(tmp_path, MVNO, "10.0.0.2", "10.0.0.3") as network:
        for address, block in blocks:
            network[address].sh(block)
    result = result_on(network[MVNO])
    assert (result["outcomes"]["admitted"], result["tls"], result["complete"]) == (54, True, True)
    assert {host["name"]: host["tenants"] for host in result["hosts"]} == {"east": 50, "west": 50}
    assert "<bdi>east</bdi>" in (network[MVNO].home / "out/report.html").read_text()


def test_the_how_tos_settings_give_dask_tls(tmp_path):
    page = (ROOT / "docs/how-to/cluster.md").read_text("utf-8")
    (settings,) = re.findall(r"^```text\n(export .*?)^```", page, re.M | re.S)
    scheduler = f"tls://{MVNO}:8786"
    with hosts(tmp_path, MVNO) as network:
        network[MVNO].sh(f"""
            dpos-mvno certs dask-tls
            {settings}
            dask scheduler --host {MVNO} {" ".join(QUIET)} &
            dask worker {scheduler} --host {MVNO} --no-nanny {" ".join(QUIET)} &
            dpos-market run {WORKED}/market.toml {WORKED}/tenants.csv --scheduler {scheduler}
        """)
    result = result_on(network[MVNO])
    assert result["complete"]
    assert result["hosts"][0]["name"].startswith("tls://")
