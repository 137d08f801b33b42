import csv
import json
import re

import pytest

from orchestrator import api
from tests.support.browser import look_at
from tests.support.commands import EXAMPLES, run, run_json

NAMES = ["<script>document.title='x'</script>", "=1+1", "../../切片", "شبكة", "w" * 64]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    rows = "".join(f"{name},400,15,1000\n" for name in NAMES)
    (out / "t.csv").write_text(f"name,value,cpu,bandwidth\n{rows}", "utf-8")
    files = EXAMPLES / "market.toml", out / "t.csv"
    run_json("dpos-market", "run", *files, "--out", out, "--order", "listed", "--tls")
    return out


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_tables_agree_with_the_result_and_keep_names_as_text(out):
    result = json.loads((out / "result.json").read_text())
    outcomes = rows_of(out / "outcomes.csv")
    assert [row["name"] for row in outcomes] == [n.replace("=1", "'=1") for n in NAMES]
    assert {row["outcome"] for row in outcomes} == {"admitted"}
    sent = sum(int(row["tcp_payload"]) for row in rows_of(out / "bytes.csv"))
    assert sent == result["wire"]["tcp_payload"]
    assert (
        float(rows_of(out / "prices.csv")[-2]["share_sold_after"]) == result["utilization"]["cpu"]
    )
    assert {"optimum", "dpos", "at-cost"} <= {r["algorithm"] for r in rows_of(out / "welfare.csv")}
    steps = [row["step"] for row in rows_of(out / "transcript.csv")]
    assert steps == ["open", "quote", "purchase", "result", "template"]
    assert len(list((out / "runs/1/tenants").iterdir())) == len(NAMES)


def test_the_page_is_self_contained_and_shows_no_key(out):
    page = (out / "report.html").read_text("utf-8")
    assert not re.search(r"\b(src|href)=|url\(|@import", page)
    for wallet in out.glob("runs/1/tenants/*/slices.json"):
        assert json.loads(wallet.read_text())["slices"][0]["key"] not in page
    assert "(secret)" in page


@pytest.mark.parametrize("width", [360, 1200])
def test_the_page_fits_and_draws_in_chromium(out, width):
    seen = look_at(out / "report.html", width)
    assert seen["scripts"] == 0
    assert all(name in seen["text"] for name in NAMES)
    assert len(seen["lines"]) == 6
    assert min(seen["lines"]) >= 1000
    assert seen["ticks"] == [["0", "1", "2", "3", "4", "5"]] * 2
    assert seen["pointed_at"][1] == "Arrival 3\ncpu: 45%\nbandwidth: 30%"


def test_the_page_opens_with_what_happened(out):
    result = json.loads((out / "result.json").read_text())
    lead = re.search('class="lead">(.*)</p>', (out / "report.html").read_text("utf-8"))[1]
    assert lead.startswith("Of 5 tenants, 5 bought a slice. Welfare (")
    assert f"came to {result['welfare']:,.0f}, against" in lead
    assert "a ratio of 1.000" in lead
    assert f"exchanged {result['wire']['tcp_payload'] / 5:,.0f} bytes" in lead


def test_a_profit_that_is_only_rounding_is_shown_as_nothing(tmp_path):
    scarce = ("--tenants", 200, "--load", 3, "--demand", "lognormal")
    run("dpos-market", "generate", *scarce, "--out", tmp_path)
    scenario = api.load_scenario(tmp_path / "market.toml", tmp_path / "tenants.csv")
    comparison = api.compare(scenario, algorithms=["at-cost"])
    assert 0 < abs(comparison.scores["at-cost"].profit) < 0.001
    header, row = (line.split() for line in repr(comparison).splitlines()[:2])
    assert row[header.index("profit")] == "0"
    assert '<td data-label="profit">0</td>' in comparison._repr_html_()
    files = (tmp_path / "market.toml", tmp_path / "tenants.csv")
    at_cost = ("--pricing", "at-cost", "--no-optimum", "--out", tmp_path)
    assert "; profit 0\n" in run("dpos-market", "simulate", *files, *at_cost).stdout


@pytest.mark.slow
def test_a_study_shows_its_intervals_and_names_only_what_ran(tmp_path):
    (tmp_path / "study.toml").write_text(
        'algorithms = ["dpos", "at-cost", "optimum"]\ntrials = 5\nslow_trials = 0\n'
        '[[sweeps]]\nvary = "tenants"\nvalues = [10, 20]\n'
    )
    printed = run("dpos-market", "study", tmp_path / "study.toml", "--out", tmp_path).stdout
    dpos = next(
        row
        for row in rows_of(tmp_path / "compared.csv")
        if (row["x"], row["algorithm"], row["measure"]) == ("10", "dpos", "ratio")
    )
    mean = float(dpos["mean"])
    cell = f"{mean:.3f} ± {float(dpos['high']) - mean:.3f}"
    seen = look_at(tmp_path / "report.html", 390)
    for text in (printed, seen["text"]):
        assert (cell in text, "optimum" in text, "genetic" in text) == (True, False, False)
    assert f"dpos: {cell}" in seen["pointed_at"][1]
    assert float(rows_of(tmp_path / "ratios.csv")[0]["dpos"]) == pytest.approx(mean)
