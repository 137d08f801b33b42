"""The paper's rivals, live."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.rivals import rivals_pb2 as lab
from orchestrator.rivals.disclosure import disclose, disclosed_value_and_demand
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.simulation.compare import figures_of
from tenant_client import ByQos, ByRateTier, Identity, Usage
from tenant_client.model.valuation import value_and_demand
from tests.support.commands import (
    EXAMPLES,
    ROOT,
    TIMED,
    WORKED,
    command,
    files_of,
    need,
    need_program,
    run,
    run_json,
)

# On a network of its own, tcpdump hears this market and nothing else.
CAPTURED = """
import json, sys, tempfile
from pathlib import Path
from dpos.meter.tally import Tally
from orchestrator.live.sizes import whole_run
from orchestrator.live.setup import Setup
from orchestrator.live.protocols import run_rival
from orchestrator.scenarios.scenario_files import read_scenario
from tests.support.tcpdump import capture_all

protocol, tls, folder = sys.argv[1], sys.argv[2] == "True", Path(sys.argv[3])
scenario = read_scenario(folder / "market.toml", folder / "tenants")
with capture_all(folder) as by_port:
    if protocol == "dpos":
        parts = whole_run(scenario, tls=tls)
    else:
        parts, _ = run_rival(protocol, scenario, Setup(folder / "state", tls=tls), 60)
print(json.dumps([Tally.total(part.tally for part in parts).to_data(), list(by_port.values())]))
"""


@pytest.fixture
def scarce(tmp_path):
    """Tenants with flows, of whom half fit."""
    run("dpos-market", "generate", "--out", tmp_path, "--tenants", 12, "--seed", 3)
    file = tmp_path / "market.toml"
    file.write_text(file.read_text().replace("capacity = 1.0", "capacity = 0.55"))
    return file, tmp_path / "tenants"


@pytest.mark.slow
def test_each_rival_reaches_the_allocation_of_its_offline_twin(scarce):
    protocols = run_json("dpos-market", "sizes", *scarce, "--rivals", "--order", "listed")[
        "protocols"
    ]
    case = read_scenario(*scarce)
    twins = {"dpos": "dpos", "sealed-bid": "optimum", "full-disclosure": "optimum", "scpa": "scpa"}
    for name, twin in twins.items():
        welfare = figures_of(case, Algorithm(twin), 0, 60, known := [])["welfare"]
        assert protocols[name]["welfare"] == float(welfare)
        assert 0 < protocols[name]["admitted"] < 12
        for admitted in known:
            assert protocols[name]["winners"] == [
                t.name for t, on in zip(case.tenants, admitted, strict=True) if on
            ]
    assert [protocols[name]["most_round_trips"] for name in twins] == [
        2,
        1,
        1,
        protocols["scpa"]["admitted"] + 1,
    ]
    assert protocols["sealed-bid"]["messages"] == 24
    assert all(one["seconds"] > 0 and one["hosts"] == [] for one in protocols.values())


@pytest.mark.parametrize(
    ("folder", "absent"), [(WORKED, ["full-disclosure"]), (TIMED, ["full-disclosure", "scpa"])]
)
@pytest.mark.slow
def test_a_rival_that_cannot_run_says_why_and_has_no_figures(folder, absent):
    protocols = run_json("dpos-market", "sizes", *files_of(folder), "--rivals")["protocols"]
    assert [name for name, one in protocols.items() if one["tcp_payload"] is None] == absent
    assert "no flows to disclose" in protocols["full-disclosure"]["reason"]
    offline = run_json("dpos-market", "compare", *files_of(folder))["algorithms"]
    assert protocols["sealed-bid"]["welfare"] == offline["optimum"]["welfare"]


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("protocol", ["dpos", "sealed-bid", "full-disclosure", "scpa"])
@pytest.mark.slow
def test_tcp_payload_equals_a_captures(scarce, protocol, tls):
    need_program("tcpdump")
    need(subprocess.run([need_program("unshare"), "--net", "true"]).returncode == 0, "root")
    alone = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable]
    program = [*alone, "-c", CAPTURED, protocol, str(tls), scarce[0].parent]
    wire, ports = json.loads(subprocess.check_output(program, cwd=ROOT))
    # Each byte crosses loopback twice: to or from a meter's port, and the MVNO's, which is second.
    mvno, *meters = ports[1:2] + ports[:1] + ports[2:]
    for way in ("up", "down"):
        assert wire[way]["tcp_payload"] == sum(meter[way] for meter in meters) > 0
    assert (wire["unparsed"], wire["connections"], mvno["up"] > 0) == (0, 12, True)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.1, 2.5, 1 / 3]),
            st.floats(1, 99),
            st.integers(0, 2),
            st.integers(0, 9),
        ),
        min_size=1,
        max_size=9,
    ),
    st.sampled_from([Identity(0.7), ByQos({1: 0.2, 2: 1 / 7}), ByRateTier({1: 3, 9: 4})]),
)
def test_what_is_disclosed_gives_the_tenants_own_value_and_demand(tmp_path_factory, rows, tariff):
    file = tmp_path_factory.getbasetemp() / "disclosed.csv"
    np.savetxt(file, rows, "%.17g", ",", header="rate,latency,qos,count", comments="")
    usage = {"cpu": Usage(per_urgency=0.3), "none": Usage()}
    value, demand = disclosed_value_and_demand(
        lab.Model.FromString(disclose(file, tariff, usage).SerializeToString())
    )
    own, wanted = value_and_demand(file, tariff, usage)
    assert [*map(float, (value, demand["cpu"], demand["none"]))] == pytest.approx(
        [float(own), float(wanted["cpu"]), 0], rel=1e-11
    )


@pytest.mark.slow
def test_a_round_trip_delays_each_answer_and_changes_no_outcome(tmp_path):
    live = ("dpos-market", "run", *files_of(WORKED), "--out", tmp_path, "--no-optimum")
    near, far = run_json(*live), run_json(*live, "--round-trip", 80)
    assert [t["payment"] for t in near["tenants"]] == [t["payment"] for t in far["tenants"]]
    for tenant in far["tenants"]:
        assert tenant["seconds"] >= 0.08 * (1 if tenant["outcome"] == "declined" else 2)
    assert "round trip of 80 ms" in (tmp_path / "report.html").read_text()


def test_the_docs_tshark_command_decodes_a_runs_capture(tmp_path):
    need_program("tshark")
    result = run_json(
        "dpos-market",
        "run",
        *files_of(EXAMPLES),
        "--out",
        tmp_path / "out",
        "--pcap",
        "--at-once",
        3,
    )
    (tmp_path / "protos").symlink_to(ROOT / "protos")
    (decode,) = re.findall(
        r"^tshark .*?[^\\]$", (ROOT / "docs/how-to/measuring.md").read_text(), re.M | re.S
    )
    decoded = subprocess.check_output(["sh", "-c", decode], cwd=tmp_path, text=True)
    for tenant in result["tenants"]:
        assert (f"name = {tenant['name']} " in decoded) == (tenant["outcome"] != "declined")
    fields = ["-Y", "!tcp.analysis.retransmission", "-T", "fields", "-e", "tcp.len"]
    sizes = subprocess.check_output(["tshark", "-r", tmp_path / "out/capture.pcap", *fields])
    assert sum(map(int, sizes.split())) == result["wire"]["tcp_payload"]


def test_a_capture_that_the_host_does_not_allow_is_refused_before_any_tenant(tmp_path):
    need(subprocess.run([need_program("unshare"), "--user", "true"]).returncode == 0, "namespaces")
    live = command("dpos-market", "run", *files_of(WORKED), "--out", tmp_path, "--pcap")
    done = subprocess.run(["unshare", "--user", *live], capture_output=True, text=True)
    assert (done.returncode, "CAP_NET_RAW" in done.stderr) == (1, True)
    assert not [*tmp_path.glob("capture.pcap"), *tmp_path.glob("runs/1/tenants")]
