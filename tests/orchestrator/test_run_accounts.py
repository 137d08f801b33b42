"""A live market with credit, limits, and accounts that book more than once."""

import json

import pytest

from orchestrator import api
from tests.support.commands import run

MARKET = """
[market]
slot_seconds = 3600
horizon_seconds = 36000
prepaid = true
opening_balance = 200

[[resources]]
name = "cpu"
capacity = 100
cost = 1
floor = 2
ceiling = 12
per_account = 30
"""
BOOKINGS = """name,value,arrival,start,duration,cpu
vision,900,0,3600,3600,20
vision,900,10,3600,3600,20
vision,900,20,7200,3600,20
speech,900,30,3600,3600,10
vision,9000,40,10800,14400,30
speech,1,50,3600,3600,10
"""
EXPECTED = ["admitted", "over_limit", "admitted", "admitted", "no_credit", "declined"]


@pytest.mark.parametrize("tls", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_run_equals_simulate_with_credit_limits_and_repeated_names(tmp_path, tls):
    (tmp_path / "market.toml").write_text(MARKET)
    (tmp_path / "tenants.csv").write_text(BOOKINGS)
    scenario = api.load_scenario(tmp_path / "market.toml", tmp_path / "tenants.csv")
    live = api.run(scenario, out=tmp_path, tls=tls, optimum=False).to_dict()
    simulated = api.simulate(scenario, optimum=False).to_dict()
    assert [tenant["outcome"] for tenant in live["tenants"]] == EXPECTED
    for ours, expected in zip(live["tenants"], simulated["tenants"], strict=True):
        assert {key: ours.get(key) for key in expected} == expected
        assert ours["bytes_up"] > 0 < ours["wire"]["paper_model"]
    for key in ("welfare", "revenue", "outcomes", "complete"):
        assert live[key] == simulated[key]
    page = (tmp_path / "report.html").read_text()
    assert "1 no credit" in page and "1 over limit" in page
    assert live["tenants"][4]["reason"] in (tmp_path / "outcomes.csv").read_text()
    exported = run("dpos-mvno", "export", "--ledger", tmp_path / "runs/1/mvno/ledger.db").stdout
    sold = [json.loads(line) for line in exported.splitlines()]
    assert sorted(held["name"] for held in sold) == ["speech", "vision", "vision"]
