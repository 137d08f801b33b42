"""Whole markets of real processes."""

import csv
import json
import os
import signal
import subprocess
from statistics import fmean

import psutil
import pytest

from dpos.files.market_file import read_market
from orchestrator.live.hosts.launcher import Launch, Launcher
from orchestrator.live.jobs import Job
from orchestrator.simulation.simulate import simulate
from tests.support.commands import (
    EXAMPLES,
    WORKED,
    command,
    fails,
    files_of,
    free_port,
    run,
    run_json,
    shared,
    wait_until,
)
from tests.support.markets import market, scenario
from tests.support.proxy import Proxy

LIVE_ONLY = ("pid", "host", "bytes_up", "bytes_down", "wire", "seconds")
LISTED = ("--order", "listed")


def without_processes(result):
    tenants = [{k: v for k, v in t.items() if k not in LIVE_ONLY} for t in result["tenants"]]
    return tenants, result["welfare"], result["revenue"], result["utilization"]


@pytest.mark.parametrize("launch", ["fork", "spawn"])
def test_the_worked_example(tmp_path, launch):
    options = ("--out", tmp_path, "--launch", launch, *LISTED)
    result = run_json("dpos-market", "run", *files_of(WORKED), *options)
    with (WORKED / "expected.csv").open() as file:
        expected = [tuple(row.values()) for row in csv.DictReader(file)]
    assert [(t["name"], t["outcome"], f"{t['payment']:.4f}") for t in result["tenants"]] == expected
    assert (result["welfare"], round(result["alpha"], 4)) == (3635, 4.2189)
    assert len({tenant["pid"] for tenant in result["tenants"]}) == 8
    assert json.loads((tmp_path / "result.json").read_text()) == result
    simulated = run_json("dpos-market", "simulate", *files_of(WORKED), *LISTED)
    assert without_processes(simulated) == without_processes(result)
    assert simulated["optimum"] == result["optimum"]
    assert (
        "agrees" in run("dpos-mvno", "audit", "--ledger", tmp_path / "runs/1/mvno/ledger.db").stdout
    )


@pytest.mark.slow
def test_the_figures_of_the_outside_markets(tmp_path):
    options = ("--no-optimum", *LISTED)
    knapsack, alibaba = files_of(shared("orlib/5.100-00")), files_of(shared("alibaba"))
    live = run_json("dpos-market", "run", *knapsack, "--out", tmp_path, *options)
    assert (live["outcomes"]["admitted"], live["welfare"]) == (8, 6505)
    simulated = run_json("dpos-market", "simulate", *knapsack, *options)
    assert without_processes(simulated) == without_processes(live)
    cluster = run_json("dpos-market", "simulate", *alibaba, "--time-limit", 0.01, *LISTED)
    assert (cluster["outcomes"]["admitted"], round(cluster["welfare"], 2)) == (367, 692261.24)
    assert cluster["optimum"]["stopped_early"]
    assert cluster["optimum"]["value"] <= cluster["optimum"]["bound"]
    assert cluster["optimum"]["lp_bound"] == pytest.approx(1443443.20, abs=0.01)


@pytest.mark.parametrize("pricing", ["dpos", "guarded", "adaptive", "myopic", "at-cost"])
@pytest.mark.slow
def test_live_and_simulated_agree_tenant_by_tenant(tmp_path, pricing):
    files = run_json("dpos-market", "generate", "--out", tmp_path, "--tenants", 25, "--seed", 4)
    options = ("--seed", 9, "--pricing", pricing, "--no-optimum")
    live = run_json(
        "dpos-market", "run", files["market"], files["tenants"], "--out", tmp_path, *options
    )
    simulated = run_json("dpos-market", "simulate", files["market"], files["table"], *options)
    assert without_processes(live) == without_processes(simulated)
    assert live["outcomes"]["admitted"] > 5


@pytest.mark.parametrize(("window", "launch"), [(1, "fork"), (8, "fork"), (2, "spawn")])
@pytest.mark.slow
def test_tenants_at_once_are_listed_as_served_each_with_its_own_bytes(
    serve, tmp_path, window, launch
):
    server, table = serve("--window", window), tmp_path / "t.csv"
    rows = {f"t{n}-{'x' * n}": f"{9 + 7 * n % 30},5" for n in range(24 if launch == "fork" else 6)}

    def listed(names):
        table.write_text("name,value,cpu\n" + "".join(f"{name},{rows[name]}\n" for name in names))
        return server.market_file, table, *LISTED

    with Proxy(server.address) as proxy:
        options = ("--mvno", proxy.address, "--out", tmp_path, "--at-once", 8, "--launch", launch)
        result = run_json("dpos-market", "run", *listed(rows), *options)
    crossed = [(len(one["up"]), len(one["down"])) for one in proxy.recorded]
    assert sorted(crossed) == sorted((t["bytes_up"], t["bytes_down"]) for t in result["tenants"])
    for one in result["tenants"]:
        if one["outcome"] == "admitted":
            (own,) = [c for c in proxy.recorded if one["name"].encode() + b"\x1a" in c["up"]]
            assert len(own["up"]) == one["bytes_up"]
    assert server.audit()["sale"] == result["outcomes"]["admitted"] > 3
    if window == 1:
        simulated = run_json(
            "dpos-market", "simulate", *listed(t["name"] for t in result["tenants"])
        )
        assert without_processes(simulated) == without_processes(result)


def test_a_simulated_window_quotes_each_tenant_from_that_many_turns_back():
    rows = [(1000, 20)] * 6
    alone, lagging = (
        [t.prices for t in simulate(scenario(market(), rows), window=w)] for w in (1, 3)
    )
    assert lagging == [alone[0]] * 2 + alone[:4]
    assert alone[3] > alone[2] > alone[0]


@pytest.mark.slow
def test_one_seed_gives_one_result(tmp_path):
    def result(seed):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        run("dpos-market", "generate", "--out", out, "--seed", seed)
        return run_json("dpos-market", "simulate", *files_of(out), "--seed", seed)

    first, other = result(1), result(2)
    assert result(1) == first
    assert [t["name"] for t in other["tenants"]] != [t["name"] for t in first["tenants"]]


def test_a_tenant_that_crashes_is_an_error_and_the_market_goes_on(serve, tmp_path):
    server = serve(terms=market())
    (table := tmp_path / "t.csv").write_text("name,value,cpu\na,99,1\nb,99,1\nc,99,1\n")
    with Proxy(server.address, lambda n, *_: "lose" if n == 1 else "pass") as proxy:
        options = ("--mvno", proxy.address, "--out", tmp_path, "--json", *LISTED)
        live = command("dpos-market", "run", server.market_file, table, *options)
        with subprocess.Popen(live, stdout=subprocess.PIPE) as orchestrator:
            wait_until(lambda: len(proxy.recorded) == 2)
            (fork_server,) = psutil.Process(orchestrator.pid).children()
            (trading,) = [one for one in fork_server.children() if one.net_connections()]
            trading.kill()
            tenants = json.loads(orchestrator.stdout.read())["tenants"]
    assert [tenant["outcome"] for tenant in tenants] == ["admitted", "error", "admitted"]
    assert tenants[1]["error"] == "its process was killed by signal 9"


def test_a_run_counts_what_the_receipts_hold(serve, tmp_path):
    server, table = serve(), tmp_path / "t.csv"
    live = ("dpos-market", "run", server.market_file, table, "--mvno", server.address, *LISTED)
    results = []
    for row in ("100,10", "900,90"):
        table.write_text(f"name,value,cpu\na,{row}\nb,{row}\n")
        results.append(run_json(*live, "--out", tmp_path, "--state", tmp_path / "state"))
    first, second = results
    assert (second["utilization"], second["welfare"], second["complete"]) == (
        {"cpu": 0.2},
        180,
        True,
    )
    assert second["optimum"] == first["optimum"]
    assert any("differ from their slices" in note for note in second["notes"])


def test_only_the_first_tenant_calls_a_standby_and_the_report_says_so(serve, database, tmp_path):
    terms = read_market(WORKED / "market.toml")
    leader, standby = serve(terms=terms, ledger=database), serve(terms=terms, ledger=database)
    options = ("--mvno", f"{standby.address},{leader.address}", "--out", tmp_path, "--no-optimum")
    result = run_json("dpos-market", "run", *files_of(WORKED), *options)
    assert [tenant["wire"]["connections"] for tenant in result["tenants"]] == [2] + [1] * 7
    others = fmean(tenant["wire"]["tcp_payload"] for tenant in result["tenants"][1:])
    (note,) = result["notes"]
    assert "1 of 8 tenants" in note and "refused" in note and f"{others:,.0f} B" in note
    assert note in (tmp_path / "report.html").read_text()


def test_a_run_that_loses_its_mvno_is_incomplete_and_fails(serve, tmp_path):
    server = serve()
    (table := tmp_path / "t.csv").write_text(
        "name,value,cpu\n" + "".join(f"t{n},99,1\n" for n in range(9))
    )
    with Proxy(server.address, lambda n, *_: "cut" if n >= 2 else "pass") as proxy:
        options = ("--mvno", proxy.address, "--out", tmp_path, "--retry-for", 0.5)
        done = run("dpos-market", "run", server.market_file, table, *options, code=1)
    assert ("(incomplete)" in done.stdout, "ratio" in done.stdout) == (True, False)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["complete"], result["outcomes"]["admitted"], result["outcomes"]["error"]) == (
        False,
        2,
        7,
    )
    page = (tmp_path / "report.html").read_text()
    assert ("Incomplete: the MVNO was lost" in page, "optimum / welfare" in page) == (True, False)


def test_a_tenant_that_hangs_is_killed_and_the_next_one_runs(tmp_path, monkeypatch):
    os.mkfifo(silent := tmp_path / "silent.toml")
    with Launcher(Launch.FORK) as launcher:
        absent = Job(tmp_path / "absent.toml", tmp_path / "slices.json", "127.0.0.1:1")
        hanging = Job(silent, tmp_path / "slices.json", "127.0.0.1:1")
        assert "No such file" in launcher.run(launcher.start(absent), {}).result.error
        with monkeypatch.context() as patch:
            patch.setattr("orchestrator.live.hosts.launcher._TENANT_SECONDS", 2)
            assert "killed by signal 9" in launcher.run(launcher.start(hanging), {}).result.error
        assert "No such file" in launcher.run(launcher.start(absent), {}).result.error


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_process(tmp_path, how):
    live = command("dpos-market", "run", "--out", tmp_path)
    with subprocess.Popen(live, stderr=subprocess.PIPE, text=True) as orchestrator:
        assert orchestrator.stderr.readline().startswith("tenants: ")
        children = psutil.Process(orchestrator.pid).children(recursive=True)
        orchestrator.send_signal(how)
        said = orchestrator.stderr.read()
    assert "Traceback" not in said
    assert (str(tmp_path / "runs/1/mvno/ledger.db") in said) == (how != signal.SIGKILL)
    assert len(children) >= 2
    assert orchestrator.returncode != 0
    wait_until(lambda: all(not c.is_running() or c.status() == "zombie" for c in children))


def test_an_interrupted_run_says_what_was_sold_and_how_to_go_on(serve, tmp_path):
    server = serve()
    (table := tmp_path / "t.csv").write_text("name,value,cpu\na,99,1\nb,0,1\nc,99,1\nd,99,1\n")
    with Proxy(server.address, lambda n, *_: "lose" if n == 3 else "pass") as proxy:
        options = ("--mvno", proxy.address, "--out", tmp_path, "--no-optimum", *LISTED)
        live = ("dpos-market", "run", server.market_file, table, *options)
        with subprocess.Popen(command(*live), stderr=subprocess.PIPE, text=True) as orchestrator:
            wait_until(lambda: len(proxy.recorded) == 4)
            orchestrator.send_signal(signal.SIGINT)
            said = orchestrator.stderr.read()
        assert (orchestrator.returncode, "after 3 of 4 tenants: 2 admitted" in said) == (130, True)
        again = run_json(*live, *said.split()[-2:])
    assert again["outcomes"]["admitted"] == server.audit()["sale"] == 3
    assert "2 tenants held a slice from an earlier purchase" in again["notes"][0]


def test_bad_input_gets_one_message(tmp_path):
    live = ("dpos-market", "run", "--out", tmp_path / "out")
    assert "both MARKET and TENANTS" in fails(*live, EXAMPLES / "market.toml")
    assert "No such file" in fails(*live, EXAMPLES / "market.toml", tmp_path / "absent.csv")
    assert "did you mean 'dpos'" in fails(*live, *files_of(EXAMPLES), "--pricing", "dpso")
    nobody = f"127.0.0.1:{free_port()}"
    assert nobody in fails(*live, *files_of(EXAMPLES), "--mvno", nobody, "--retry-for", 0, code=1)
    (tmp_path / "market.toml").write_text("mine")
    assert "was not generated" in fails("dpos-market", "generate", "--out", tmp_path)
    assert (tmp_path / "market.toml").read_text() == "mine"
