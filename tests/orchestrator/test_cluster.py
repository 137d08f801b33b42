"""Tenants on the workers of a Dask cluster."""

import csv
import json
import shutil
import signal
import subprocess
from decimal import Decimal

import psutil
import pytest
import tomli_w

from dpos.files.market_file import market_to_data
from orchestrator import api
from orchestrator.live.hosts.parcel import pack, unpack
from orchestrator.live.jobs import Job
from orchestrator.live.protocols import protocols_table, run_rival
from orchestrator.live.setup import Setup, Where
from orchestrator.live.sizes import whole_run, with_fixed_workers
from orchestrator.rivals.server import RivalServer
from tenant_client import Mvno, Wallet, load_tenant
from tests.support.commands import (
    EXAMPLES,
    TIMED,
    WORKED,
    command,
    fails,
    files_of,
    free_port,
    run,
    run_json,
    wait_until,
)
from tests.support.dask_cluster import dask_cluster
from tests.support.markets import market
from tests.support.proxy import Proxy

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), "a", "b") as started:
        yield started


def outcomes(result):
    return [(t["name"], t["outcome"], t["payment"], t["prices"]) for t in result["tenants"]]


def left_on(cluster):
    """The processes and the files that runs have on its workers."""
    alive = [psutil.Process(one.pid) for one in cluster.workers.values() if one.poll() is None]
    processes = [child for worker in alive for child in worker.children(recursive=True)]
    return processes + list(cluster.scratch.glob("**/dpos-*"))


def table_of(folder, tenants):
    rows = "".join(f"t{n},999,1\n" for n in range(tenants))
    (folder / "t.csv").write_text(f"name,value,cpu\n{rows}")
    return folder / "t.csv"


def test_a_parcel_holds_one_tenants_files_wherever_its_flows_lie(tmp_path, certs):
    for name in ("home", "there"):
        (tmp_path / name).mkdir()
    (tmp_path / "shared.csv").write_text("rate,latency,qos\n3,9,1\n")
    (tmp_path / "home/neighbour.toml").write_text("secret")
    file = tmp_path / "home/own.toml"
    own = 'name = "Zoë"\nflows = "../shared.csv"\n[tariff]\nprice = 0.1\n[usage.cpu]\nper_flow = 1'
    file.write_text(own, "utf-16")
    parcel = pack(Job(file, tmp_path / "none.json", "m:1", tls=certs / "tenants/alice"))
    tls = {"tls/ca.crt", "tls/tls.crt", "tls/tls.key"}
    assert parcel.files.keys() == {"tenant.toml", "flows.csv", *tls}
    expected = load_tenant(file)
    (tmp_path / "shared.csv").unlink()
    assert load_tenant(unpack(parcel, tmp_path / "there").file) == expected
    assert expected.value == Decimal("0.3")


def test_what_cannot_work_is_refused_before_any_work(tmp_path):
    scenario = api.load_scenario(*files_of(WORKED))
    for options, cause in (
        ({"listen": "0.0.0.0:0"}, "pass --tls, or --insecure"),
        ({"listen": "127.0.0.1:0", "mvno": "127.0.0.1:1"}, "leave out --listen or --mvno"),
        ({"scheduler": "tcp://127.0.0.1:1", "pcap": True}, "run tcpdump"),
    ):
        with pytest.raises(api.InputError, match=cause):
            api.run(scenario, out=tmp_path, **options)
    assert list(tmp_path.iterdir()) == []


@slow
@pytest.mark.parametrize("kind", ["folders under tls", "timed", "at once", "own policy"])
def test_outcomes_equal_the_simulations_and_nothing_stays_behind(cluster, tmp_path, kind):
    options = {"scheduler": cluster.address, "out": tmp_path, "seed": 3, "optimum": False}
    if kind == "folders under tls":
        scenario = api.generate(tmp_path / "scenario", tenants=8)
        options |= {"tls": True, "window": 2}
    else:
        scenario = api.load_scenario(*files_of(TIMED if kind == "timed" else WORKED))
        options["at_once"] = 4 if kind == "at once" else 1
    pricing = f"{EXAMPLES / 'quadratic.py'}:Quadratic" if kind == "own policy" else None
    live = api.run(scenario, pricing=pricing, **options).to_dict()
    simulated = api.simulate(scenario, pricing=pricing, seed=3, optimum=False).to_dict()
    assert live["complete"]
    if kind == "at once":
        ledger = tmp_path / "runs/1/mvno/ledger.db"
        sales = run_json("dpos-mvno", "audit", "--ledger", ledger)["entries"]["sale"]
        assert sales == live["outcomes"]["admitted"] > 0
    else:
        assert outcomes(live) == outcomes(simulated)
        assert [tenant["host"] for tenant in live["tenants"]][:4] == ["a", "b", "a", "b"]
    with (tmp_path / "hosts.csv").open() as file:
        by_host = [int(row["tcp_payload"]) for row in csv.DictReader(file)]
    assert (len(by_host), sum(by_host)) == (2, live["wire"]["tcp_payload"])
    assert left_on(cluster) == []


@slow
def test_wallets_come_back_so_that_a_second_run_buys_nothing(cluster, serve, tmp_path):
    server = serve()
    scenario = api.load_scenario(server.market_file, table_of(tmp_path, 4))
    options = {"mvno": server.address, "state": tmp_path / "state", "out": tmp_path}
    for _ in range(2):
        result = api.run(scenario, scheduler=cluster.address, optimum=False, **options)
        assert result.outcomes["admitted"] == server.audit()["sale"] == 4


@slow
def test_rivals_run_on_the_cluster(cluster, tmp_path):
    files = files_of(WORKED)
    refused = fails("dpos-market", "sizes", *files, "--rivals", "--tls", "--listen", "0.0.0.0:0")
    assert "pass --insecure, since `sizes` measures plain text too" in refused
    where = ("--scheduler", cluster.address, "--listen", f"127.0.0.1:{free_port()}")
    protocols = run_json("dpos-market", "sizes", *files, "--rivals", *where)["protocols"]
    best = api.simulate(api.load_scenario(*files)).optimum.value
    assert (protocols["sealed-bid"]["welfare"], protocols["scpa"]["connections"]) == (best, 8)
    table = [line.split() for line in protocols_table(protocols).splitlines()]
    for name in ("dpos", "sealed-bid", "scpa"):
        whole = protocols[name]
        a, b = whole["hosts"]
        assert (a["name"], a["tenants"], b["name"], b["tenants"]) == ("a", 4, "b", 4)
        assert a["wire"]["tcp_payload"] + b["wire"]["tcp_payload"] == whole["tcp_payload"]
        assert min(a["seconds"], b["seconds"], whole["seconds"]) > 0
        (row,) = [row for row in table if row[:3] == [name, "on", "b"]]
        assert row[3:5] == ["4", f"{b['wire']['tcp_payload']:,}"]
        assert float(row[-1].replace(",", "")) == round(1000 * b["seconds"], 1)


@slow
def test_runs_that_are_compared_fail_if_a_worker_is_lost_in_one_or_between(tmp_path, monkeypatch):
    scenario = api.load_scenario(*files_of(WORKED))
    lost = "worker b was lost. Figures from other workers would not compare"
    hold_auction = RivalServer.hold_auction
    with dask_cluster(tmp_path, "a", "b") as cluster:

        def lose_a_worker_first(server):
            cluster.workers["b"].kill()
            hold_auction(server)

        monkeypatch.setattr(RivalServer, "hold_auction", lose_a_worker_first)
        where = with_fixed_workers(Where(cluster.address))
        for protocol in ("scpa", "sealed-bid"):
            with pytest.raises(api.DposError, match=lost):
                run_rival(protocol, scenario, Setup(tmp_path / protocol, where=where), 60)
        with pytest.raises(api.DposError, match=lost):
            whole_run(scenario, tls=False, where=where)


@slow
def test_a_run_prints_its_workers_and_their_figures(cluster, tmp_path):
    options = ("--scheduler", cluster.address, "--out", tmp_path, "--no-optimum")
    done = run("dpos-market", "run", *files_of(WORKED), *options)
    assert done.stderr.startswith("on 2 workers: a, b\n")
    assert str(tmp_path / "hosts.csv") in done.stderr
    for host in json.loads((tmp_path / "result.json").read_text())["hosts"]:
        start = f"worker      {host['name']}: 4 tenants, {host['wire']['tcp_payload']:,} B"
        (line,) = [line for line in done.stdout.splitlines() if line.startswith(start)]
        assert line.endswith(f"median {1000 * host['seconds']:,.1f} ms to an outcome")


@slow
@pytest.mark.parametrize("on_workers", [False, True])
def test_errors_name_the_users_files_and_the_runs_options(
    cluster, serve, certs, tmp_path, on_workers
):
    run("dpos-mvno", "certs", other := tmp_path / "other", "--tenant", "t0")
    suspicious = shutil.copytree(certs / "mvno", tmp_path / "suspicious")
    shutil.copy(other / "ca.crt", suspicious)
    server = serve("--tls", suspicious)
    scenario = api.load_scenario(server.market_file, table_of(tmp_path, 1))
    options = {"mvno": server.address, "retry_for": 0, "out": tmp_path}
    options["scheduler"] = cluster.address if on_workers else None
    for tls, ending in (
        ({}, "pass --tls with its --authority DIR, or --certificates DIR"),
        ({"authority": other}, f"the authority that you trust, {other}/ca.crt"),
        ({"certificates": other / "tenants"}, f"that you trust, {other}/tenants/t0/ca.crt"),
        ({"authority": certs}, f"signed by {certs}; get one from the MVNO's authority"),
    ):
        with pytest.raises(api.DposError) as raised:
            api.run(scenario, tls=bool(tls), **tls, **options)
        assert str(raised.value).endswith(ending)
    server.stop()
    with pytest.raises(api.DposError, match="connection refused") as raised:
        api.run(scenario, **options)
    assert ("Workers need an address" in str(raised.value)) == on_workers


@slow
@pytest.mark.parametrize(("how", "said"), [("SIGKILL", "was lost"), ("SIGSTOP", "gave no answer")])
def test_a_worker_lost_just_after_a_sale_loses_no_sale_and_doubles_none(serve, tmp_path, how, said):
    server = serve()

    def lose_the_fourth_receipt(connection, way, _):
        unheard = connection == 3 and way == "down" and b"t3" in proxy.recorded[3]["up"]
        return "lose" if unheard else "pass"

    with (
        dask_cluster(tmp_path, "a", "b") as cluster,
        Proxy(server.address, lose_the_fourth_receipt) as proxy,
    ):
        options = ("--mvno", proxy.address, "--scheduler", cluster.address, "--order", "listed")
        files = (server.market_file, table_of(tmp_path, 8), "--out", tmp_path, "--no-optimum")
        with subprocess.Popen(command("dpos-market", "run", *files, *options)) as orchestrator:
            wait_until(lambda: len(proxy.recorded) == 4 and len(server.slices()) == 4)
            its_own = psutil.Process(cluster.workers["b"].pid).children(recursive=True)
            cluster.workers["b"].send_signal(getattr(signal, how))
        cluster.workers["b"].send_signal(signal.SIGCONT)
        wait_until(lambda: all(not p.is_running() or p.status() == "zombie" for p in its_own))
        wait_until(lambda: not left_on(cluster))
    result = json.loads((tmp_path / "result.json").read_text())
    assert (orchestrator.returncode, result["complete"]) == (1, False)
    assert f"worker b {said}" in result["notes"][0]
    assert [tenant["host"] for tenant in result["tenants"]] == list("abaaaaaa")
    assert "1 tenant started again after a worker failed: t3 on a." in result["notes"][1]
    assert "earlier purchase" not in str(result["notes"])
    # t5 had been waiting on the lost worker. It looks nothing up, so it sends what t4 does.
    sent = [tenant["wire"]["up"]["protobuf"] for tenant in result["tenants"]]
    assert sent[5] == sent[4]
    sold = {held["name"]: held["slice_id"] for held in server.slices()}
    assert result["outcomes"]["admitted"] == server.audit()["sale"] == len(sold) == 8
    with Mvno(server.address) as mvno:
        wallet = Wallet(tmp_path / "runs/1/tenants/t3/slices.json")
        assert mvno.status(wallet).slice_id == sold["t3"]


@slow
def test_a_killed_run_leaves_nothing_on_the_workers(cluster, tmp_path):
    (tmp_path / "market.toml").write_text(tomli_w.dumps(market_to_data(market())))
    files = tmp_path / "market.toml", table_of(tmp_path, 30)
    live = command("dpos-market", "run", *files, "--out", tmp_path, "--scheduler", cluster.address)
    with subprocess.Popen(live, stderr=subprocess.PIPE, text=True) as orchestrator:
        next(line for line in orchestrator.stderr if line.startswith("tenants: "))
        assert left_on(cluster)
        orchestrator.kill()
    wait_until(lambda: not left_on(cluster))
