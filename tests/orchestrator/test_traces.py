"""From a public trace to a market, and on to a study."""

import gzip
import re
import shlex
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from dpos.errors import InputError
from orchestrator import api
from orchestrator.cli import app
from orchestrator.study.builtin.pricing import pricing_study
from orchestrator.study.builtin.timed import time_study
from tests.support.commands import ROOT, files_of, shared

pytestmark = pytest.mark.filterwarnings("ignore:.*Values are synthetic", "ignore:.*left out")


def job(number, submit, run, processors, requested=-1, status=1, user=7):
    return (
        f"{number} {submit} -1 {run} {processors} -1 -1 {requested} -1 -1 {status} {user}"
        + " -1" * 6
    )


LOG = "\n".join(
    [
        "; Computer: a small one",
        job(1, 1000, 600, 8),
        job(2, 1100, -1, 4),
        job(3, 1200, 0, 4),
        job(4, 1300, 9000, -1, requested=2, user=-1),
        job(5, 1300, 50, 2, status=2),
        job(6, 1600, 300, 4),
        "",
    ]
)
PODS = """name,cpu_milli,memory_mib,num_gpu,gpu_milli,qos,creation_time,deletion_time,scheduled_time
a,1500,2048,2,1000,LS,100,700,160
b,1000,1024,1,250,BE,130,190,
c,4000,512,1,250,BE,400,460,400
"""
DLRM = """instance_sn,app_name,cpu_request,gpu_request,rdma_request,memory_request,\
creation_time,scheduled_time,deletion_time
i0,app_0,8,0,25,40.0,,,90.0
i1,app_1,8,0,25,40.0,10.0,12.0,72.0
i2,app_1,2,0,1,16.5,70.0000000001,71.0,
"""


@pytest.fixture
def convert(tmp_path):
    def convert(text, out=None, **settings):
        (tmp_path / "trace").write_bytes(text.encode() if isinstance(text, str) else text)
        return api.generate(out, trace=tmp_path / "trace", **settings)

    return convert


def bookings(scenario):
    return [
        (t.name, t.period.start / 1000, t.period.end / 1000, *t.demand) for t in scenario.tenants
    ]


def test_a_log_becomes_bookings_and_the_rest_is_accounted_for(convert, tmp_path):
    with pytest.warns(UserWarning, match="Read 6 rows, and left out 3") as said:
        scenario = convert(LOG, tmp_path / "out", cut_seconds="1h", speedup=2, load=0.1)
    for line in ("1 had an unknown run time", "1 ran for no time", "1 repeated a part", "Cut 1 "):
        assert line in str(said[0].message)
    assert bookings(scenario) == [
        ("user-7", 0, 600, 8),
        ("job-4", 150, 3750, 2),
        ("user-7", 300, 600, 4),
    ]
    # 8·2 + 2·13 + 4·1 processors over 13 slots, at a load of 0.1, are 35.4.
    assert scenario.market.capacity == (36,)
    assert api.load_scenario(*files_of(tmp_path / "out")) == scenario


def test_both_of_alibabas_traces_are_read_in_their_units(convert):
    assert bookings(convert(PODS)) == [("a", 0, 540, 1.5, 2048, 2), ("c", 300, 360, 4, 512, 0.25)]
    dlrm = convert(DLRM, cut_seconds=600)
    assert dlrm.market.names == ("cpu", "memory", "rdma")
    assert bookings(dlrm) == [("app_1", 0, 60, 8, 40, 25), ("app_1", 60, 660, 2, 16.5, 1)]


def test_the_first_rows_give_one_market_whatever_follows_them(convert):
    whole = (LOG + job(7, 0, 5000, 512) + "\nnot a row\n" * 9).replace("\n", "\r\n").encode()
    assert convert(whole, rows=6) == convert(gzip.compress(whole), rows=6) == convert(LOG)
    assert [one.name for one in convert(whole, skip=3, rows=2).tenants] == ["job-4"]


def test_the_seed_changes_only_values_and_capacity_changes_none(convert):
    plain, reseeded = convert(LOG), convert(LOG, seed=1)
    stated = convert(LOG, capacity="Processors=12.5")
    assert bookings(plain) == bookings(reseeded)
    assert plain.tenants != reseeded.tenants
    assert (stated.tenants, stated.market.capacity) == (plain.tenants, (Decimal("12.5"),))
    assert plain.market.capacity == (8,)


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("name,value\na,1", {}, "neither a Standard Workload Format"),
        (LOG + "7 1700 -1", {}, "line 8: it has 3 fields"),
        (PODS.replace("1500", "many"), {}, "line 2: cpu_milli: must be a number"),
        (PODS.replace("num_gpu", "gpus"), {}, "lacks the column 'num_gpu'"),
        (gzip.compress(LOG.encode(), mtime=0)[:-20], {}, "cut short"),
        (DLRM, {"rows": 1}, "hold no request; 1 began before the trace"),
        (LOG, {"capacity": {"cpu": 4}}, "unknown resource 'cpu'"),
        (LOG, {"capacity": 128}, "name each resource"),
        (LOG, {"slot_seconds": 1}, "lower cut_seconds"),
    ],
)
def test_a_trace_that_cannot_be_used_is_refused_with_the_cause(convert, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        convert(text, **settings)


def test_studies_take_what_generate_writes(convert, tmp_path):
    data = tmp_path / "data"
    for study in (time_study, pricing_study):
        with pytest.raises(InputError, match="generate --trace"):
            study(data)
    log = convert(LOG, data / "log")
    convert(PODS, data / "pods", untimed=True)
    assert time_study(data).sweeps[0].points[-1].x == "log"
    assert "pods" in [point.x for point in pricing_study(data).sweeps[0].points]
    tables = api.study("traces", data=data, out=tmp_path / "out", workers=1).to_dict()["tables"]
    paced = api.simulate(log, order="listed").to_dict()
    ratio = paced["optimum"]["lp_bound"] / paced["welfare"]
    assert tables["welfare"][0]["paced"] == pytest.approx(float(ratio))
    assert {row["workload"] for row in tables["untimed"]} == {"pods"}


@pytest.mark.slow
def test_the_docs_commands_give_its_figures_from_longer_files(tmp_path, monkeypatch):
    for sample in shared("raw").glob("*.*"):
        text = sample.read_bytes()
        longer = text + text.splitlines(keepends=True)[-1] * 500
        if sample.suffix == ".swf":
            (tmp_path / "NASA-iPSC-1993-3.1-cln.swf.gz").write_bytes(gzip.compress(longer))
        else:
            (tmp_path / sample.name).write_bytes(longer)
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/how-to/traces.md").read_text("utf-8")
    for command in re.findall(r"^dpos-market (generate .*)", page, re.M):
        assert CliRunner().invoke(app, shlex.split(command)).exit_code == 0
    tables = api.study("traces", data="traces", out="out").to_dict()["tables"]
    for row in tables["welfare"]:
        (line,) = re.findall(rf"^\| `{row.pop('workload')}` \|.*", page, re.M)
        assert sorted(re.findall(r"\d+\.\d{3}", line)) == sorted(f"{r:.3f}" for r in row.values())
    for row in tables["untimed"]:
        assert f"{row['ratio']:.3f}" in page


def test_a_request_that_can_never_fit_is_warned_of(convert):
    with pytest.warns(UserWarning, match="never fit: it asks for 8 .* the load counts them"):
        convert(LOG, capacity="processors=4")


@pytest.mark.parametrize(
    "settings",
    [
        {"untimed": True, "speedup": 4},
        {"untimed": True, "slot_seconds": 60},
        {"untimed": True, "cut_seconds": 60},
        {"capacity": "processors=8", "load": 2},
    ],
)
def test_a_setting_that_would_have_no_effect_is_refused(convert, settings):
    with pytest.raises(InputError, match=f"{list(settings)[1]} has no effect"):
        convert(LOG, **settings)
