"""Experiments on timed markets."""

import csv
import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.errors import InputError
from orchestrator.baselines.optimum import relax, solve
from orchestrator.baselines.packing import offline
from orchestrator.scenarios.generate import timed_scenario as drawn
from orchestrator.scenarios.scenario import Order
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.scenarios.timed_workload import WORKLOADS, draw_stream, workload_named
from tests.support.commands import EXAMPLES, TIMED, fails, files_of, run, run_json, shared
from tests.support.markets import market, timed_scenario

LISTED = ("--order", "listed")


def turns(result):
    keys = ("name", "outcome", "prices", "payment", "arrival", "start", "duration")
    return [[tenant[key] for key in keys] for tenant in result["tenants"]], result["welfare"]


def test_the_worked_example_simulated_and_live(tmp_path):
    simulated = run_json("dpos-market", "simulate", *files_of(TIMED), *LISTED)
    live = run_json("dpos-market", "run", *files_of(TIMED), *LISTED, "--out", tmp_path)
    with (TIMED / "expected.csv").open() as file:
        expected = [(r["name"], r["outcome"], float(r["payment"])) for r in csv.DictReader(file)]
    assert [(t["name"], t["outcome"], round(t["payment"], 4)) for t in live["tenants"]] == expected
    assert (live["welfare"], turns(live)) == (5674, turns(simulated))
    assert run_json("dpos-mvno", "audit", "--ledger", tmp_path / "runs/1/mvno/ledger.db")["ok"]
    assert "3600,cpu,1.0" in (tmp_path / "slots.csv").read_text()
    assert "Hours since the market opened" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "admitted", "welfare", "bound"),
    [("pods", 183, 291605.57, 502526.80), ("dlrm", 387, 2202334.81, 3951853.77)],
)
@pytest.mark.slow
def test_the_figures_of_the_traces(name, admitted, welfare, bound):
    files = files_of(shared(f"timed/{name}"))
    result = run_json("dpos-market", "simulate", *files, *LISTED, "--no-optimum")
    assert (result["outcomes"]["admitted"], round(result["welfare"], 2)) == (admitted, welfare)
    assert relax(*offline(read_scenario(*files)))[0] == pytest.approx(bound, abs=0.01)


@pytest.mark.slow
def test_a_month_under_paced_runs_live_as_it_is_simulated(tmp_path):
    run("dpos-market", "generate", "--out", tmp_path, "--timed", "large", "--seed", 2)
    terms, table = files_of(tmp_path)
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([header, *rows[:40], *rows[40::150]]))
    options = (terms, table, "--seed", 5, "--no-optimum")
    live = run_json("dpos-market", "run", *options, "--out", tmp_path)
    assert turns(live) == turns(run_json("dpos-market", "simulate", *options))
    assert (live["pricing"], live["tenants"][-1]["arrival"] > 28 * 86_400) == ("paced", True)
    assert min(live["outcomes"]["admitted"], live["outcomes"]["declined"]) > 5


def test_compare_gives_what_makes_sense_in_time_and_says_why_not_the_rest():
    done = run("dpos-market", "compare", *files_of(TIMED), *LISTED, "--json")
    rows = json.loads(done.stdout)["algorithms"]
    assert set(rows) == {
        "dpos",
        "guarded",
        "paced",
        "myopic",
        "at-cost",
        "optimum",
        "random",
        "fixed",
    }
    assert rows["at-cost"]["welfare"] < rows["fixed"]["welfare"] <= rows["optimum"]["welfare"]
    assert all(
        f"Leaving out {name}: {name}" in done.stderr for name in ("adaptive", "scpa", "genetic")
    )
    compare = ("dpos-market", "compare", "--algorithms")
    assert "use paced" in fails(*compare, "adaptive", *files_of(TIMED))
    assert "needs slot_seconds" in fails(*compare, "paced", *files_of(EXAMPLES))
    assert run_json(*compare, f"{EXAMPLES}/quadratic.py:Quadratic", *files_of(TIMED))["algorithms"]


@given(
    st.lists(
        st.tuples(*(st.integers(*r) for r in [(0, 900), (0, 5), (1, 4), (1, 99)])),
        min_size=1,
        max_size=7,
    )
)
def test_the_optimum_is_the_best_of_every_choice_that_fits_each_slot(rows):
    case = timed_scenario(market(slot_seconds=60), [(v, 0, *rest) for v, *rest in rows])
    best = 0
    for chosen in itertools.chain(*(itertools.combinations(rows, n + 1) for n in range(len(rows)))):
        if all(sum(d for _, s, n, d in chosen if s <= k < s + n) <= 100 for k in range(9)):
            best = max(best, sum(value - slots * units for value, _, slots, units in chosen))
    gains, uses = offline(case)
    assert gains[solve(gains, uses).chosen].sum() == pytest.approx(best)


@pytest.mark.parametrize("name", WORKLOADS)
def test_a_workload_asks_for_its_load_and_is_read_as_it_was_drawn(name, tmp_path):
    workload = workload_named(name)
    stream = draw_stream(workload, 1)
    asked = (stream.demands[:, 0] * stream.lengths).sum() / workload.slots
    assert asked == pytest.approx(workload.load, rel=0.1)
    run("dpos-market", "generate", "--out", tmp_path, "--timed", name, "--slots", 9)
    assert read_scenario(*files_of(tmp_path)) == drawn(workload_named(name, slots=9), 0)


def test_order_only_breaks_ties():
    case = read_scenario(*files_of(TIMED))
    orders = {"".join(t.name for t in case.in_order(Order.RANDOM, s).tenants) for s in range(60)}
    assert orders == {
        f"{x}cd{y}{z}i" for x in ("ab", "ba") for y in ("ef", "fe") for z in ("gh", "hg")
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("10,5,60", "before the arrival"),
        ("0,,0", "at least 0.001"),
        ("0,1,14400", "horizon"),
        ("1.8e9,,5", "from the market's opening"),
    ],
)
def test_a_period_that_cannot_be_booked_is_refused_with_its_line(tmp_path, row, cause):
    header = "name,value,Arrival (seconds),start,duration (s),cpu,bandwidth"
    (table := tmp_path / "t.csv").write_text(f"{header}\na,9,7,,60,1,1\nb,9,{row},1,1\n")
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        read_scenario(TIMED / "market.toml", table)


@pytest.mark.slow
def test_a_study_file_sweeps_a_timed_workload(tmp_path):
    (file := tmp_path / "study.toml").write_text(
        'algorithms = ["paced", "at-cost", "fixed"]\ntrials = 2\n[timed]\nslots = 80\nsize = 0.05\n'
        '[[sweeps]]\nvary = "load"\nvalues = [0.3, 5]\n'
    )
    study = run_json("dpos-market", "study", file, "--out", tmp_path, "--workers", 1)
    light, heavy = study["tables"]["ratios"]
    assert light["at-cost"] == pytest.approx(1, abs=0.01)
    assert max(heavy["paced"], heavy["fixed"]) < heavy["at-cost"]
