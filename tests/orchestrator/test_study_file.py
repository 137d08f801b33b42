"""A study's file: its markets, its sweeps, and the tables that it concludes with."""

import json
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import ttest_rel

from dpos.errors import InputError
from orchestrator import api
from orchestrator.study.builtin.given_markets import given_markets
from orchestrator.study.catalog import Request, run_study
from orchestrator.study.samples import Samples, Size
from orchestrator.study.study_file import read_study
from tests.support.commands import EXAMPLES
from tests.support.markets import market, scenario

LEARNER = f"{EXAMPLES}/learner.py:Learner"
TIERS = 'vary = "cost_tiers"\nvalues = [[], [[0.5, 2]]]'
OWN = 'market = "market.toml"\ntenants = "tenants.csv"'
CPU = '[[resources]]\nname = "cpu"\ncapacity = 10\ncost = 0.5\nfloor = 1\nceiling = 9\n'
TENANTS = ["a,7,6", "b,40,5", "c,13,4"]


class InProcess:
    def run(self, label, tasks):
        return {task.key: task.function(*task.arguments) for task in tasks}


def study_of(tmp_path, head, sweep=None):
    path = tmp_path / "study.toml"
    path.write_text(f"{head}\n[[sweeps]]\n{sweep}\n" if sweep else head)
    return read_study(path)


def samples_of(study):
    return Samples(study.sweeps, Size(0, 3, 1), InProcess())


def write_own(folder, settings="", rows=TENANTS, header="name,value,cpu"):
    (folder / "market.toml").write_text(f"[market]\nexpected_tenants = 3\n{settings}\n{CPU}")
    (folder / "tenants.csv").write_text("\n".join([header, *rows]))
    return folder / "market.toml", folder / "tenants.csv"


def test_compare_and_simulate_set_a_parameter():
    case = scenario(market(expected_tenants=10), [(45, 20), (45, 20), (45, 20)])
    scores = api.compare(case, f"{LEARNER}:rate=0,{LEARNER}:rate=1").scores
    # At the floor of 2 all three buy. At a rate of 1, the first sale multiplies the price by e.
    assert scores["Learner:rate=0"].welfare == 75
    slow = api.simulate(case, pricing=f"{LEARNER}:rate=1")
    assert slow.to_dict()["tenants"][1]["prices"]["cpu"] == pytest.approx(2 * 2.718281828)
    assert slow.welfare == scores["Learner:rate=1"].welfare == 50


def test_a_swept_parameter_gives_what_setting_it_gives(tmp_path):
    head = f"algorithms = ['{LEARNER}']\n[workload]\nload = 3"
    swept = samples_of(study_of(tmp_path, head, 'vary = "Learner.rate"\nvalues = [0.2, 0]'))
    head = f"algorithms = ['{LEARNER}:rate=0', '{LEARNER}:rate=0.2']"
    named = samples_of(study_of(tmp_path, head, 'vary = "load"\nvalues = [3]')).at("load", 3)
    welfare = [swept.at("Learner.rate", x).algorithms["Learner"]["welfare"] for x in (0, 0.2)]
    assert welfare == [own["welfare"] for own in named.algorithms.values()]
    assert welfare[0] != welfare[1]


@pytest.mark.parametrize("head", ["[workload]\nload = 3", "[timed]\nslots = 20"])
def test_tiers_lower_the_bound_and_change_the_default_algorithms(tmp_path, head):
    (plain, without), (tiered, with_tiers) = samples_of(study_of(tmp_path, head, TIERS)).along(
        "cost_tiers"
    )
    assert (plain.x, tiered.x) == ("no tiers", "2× above 0.5")
    assert list(with_tiers.algorithms) == ["guarded", "at-cost"]
    assert (with_tiers.values("guarded", "welfare") <= with_tiers.market["lp_bound"]).all()
    assert sum(with_tiers.market["lp_bound"]) < sum(without.market["lp_bound"])


@pytest.mark.parametrize(
    ("algorithm", "sweep", "message"),
    [
        ("dpos", TIERS, "algorithms: dpos .* cannot take cost_tiers"),
        ("scpa", TIERS, "algorithms: scpa .* cannot take cost_tiers"),
        ("dpos", 'vary = "Learner.rate"\nvalues = [1]', "no policy of your own named 'Learner'"),
        (LEARNER, 'vary = "rate"\nvalues = [1]', "did you mean 'Learner.rate'"),
        (LEARNER, 'vary = "learner.rate"\nvalues = [1]', "did you mean 'Learner.rate'"),
        (LEARNER, 'vary = "lod"\nvalues = [1]', "did you mean 'load'"),
        ("learner.py", TIERS, "write FILE.py:Class"),
        (LEARNER, 'vary = "Learner.rat"\nvalues = [1]', "did you mean 'rate'"),
        (LEARNER, 'vary = "Learner.rate"\nvalues = [1, "x"]', "rate must be a finite number"),
        (LEARNER, 'vary = "Learner.rate"\nvalues = [[1]]', "a parameter is a number"),
        (f"{LEARNER}:rate=1", 'vary = "Learner.rate"\nvalues = [1]', "set in algorithms too"),
    ],
)
def test_what_cannot_run_is_refused_as_the_file_is_read(tmp_path, algorithm, sweep, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, f"algorithms = ['{algorithm}']", sweep)


def test_own_trials_are_the_orders_that_compare_could_be_given(tmp_path):
    names = ["dpos", "adaptive", "at-cost"]
    exact = set()
    for rows in permutations(TENANTS):
        case = api.load_scenario(*write_own(tmp_path, rows=rows))
        scores = api.compare(case, ",".join(names), order="listed").scores
        exact.add(tuple(round(float(scores[name].welfare), 6) for name in names))
    study = study_of(tmp_path, f"algorithms = {names}\n{OWN}")
    ((_, sample),) = Samples(study.sweeps, Size(0, 100, 0), InProcess()).along("as-given")
    trials = np.array([sample.values(name, "welfare") for name in names]).T.round(6)
    assert len(trials) == 100
    assert set(map(tuple, trials)) == exact
    assert len(exact) > 1


def test_an_order_depends_on_the_seed_and_not_on_the_chunks(tmp_path):
    own = f"market = '{EXAMPLES}/market.toml'\ntenants = '{EXAMPLES}/tenants.csv'"
    sweeps = study_of(tmp_path, f"algorithms = ['dpos', 'optimum']\n{own}").sweeps
    whole, split, other = (
        Samples(sweeps, size, InProcess()).at("as-given", "as given")
        for size in (Size(0, 20, 2), Size(0, 20, 2, chunk=3), Size(1, 20, 2))
    )
    assert whole.algorithms["dpos"] == split.algorithms["dpos"] != other.algorithms["dpos"]
    assert whole.values("optimum", "welfare") == pytest.approx([3533, 3533])


def test_a_parameter_is_swept_on_a_folder_of_tenants(tmp_path):
    api.generate(tmp_path, tenants=8, load=3)
    head = f"algorithms = ['{LEARNER}']\nmarket = 'market.toml'\ntenants = 'tenants'"
    samples = samples_of(study_of(tmp_path, head, 'vary = "Learner.rate"\nvalues = [0, 2]'))
    still, quick = (sample for _, sample in samples.along("Learner.rate"))
    assert still.market["lp_bound"] == pytest.approx(quick.market["lp_bound"][:1] * 3)
    assert still.algorithms["Learner"]["revenue"] != quick.algorithms["Learner"]["revenue"]


def test_a_timed_market_is_one_trial_and_says_why(tmp_path):
    rows = [f"{row},{60 * n},600" for n, row in enumerate(TENANTS)]
    files = write_own(tmp_path, "slot_seconds = 60", rows, "name,value,cpu,arrival,duration")
    study = study_of(tmp_path, f"algorithms = ['at-cost']\n{OWN}")
    welfare = samples_of(study).at("as-given", "as given").values("at-cost", "welfare")
    assert welfare.tolist() == [api.simulate(api.load_scenario(*files), pricing="at-cost").welfare]
    assert "order of arrival is fixed" in study.notes[0]
    assert [table.name for table in study.conclude(samples_of(study))] == ["ratios"]


@pytest.mark.parametrize(
    ("settings", "head", "sweep", "message"),
    [
        ("", 'market = "market.toml"', None, "tenants: is missing"),
        ("", 'tenants = "tenants.csv"', None, "market: is missing"),
        ("", "tenants = 40", None, r"tenants: .* move it below \[workload\]"),
        ("", f"{OWN}\n[workload]\nload = 3", None, "or a workload, not both"),
        ("", OWN.replace("tenants.csv", "other.csv"), None, "other.csv"),
        ("", OWN, 'vary = "load"\nvalues = [1]', "'load' cannot be varied in your own market"),
        ("", f"algorithms = ['fixed']\n{OWN}", None, "algorithms: fixed is a baseline for"),
        ("prepaid = true\nopening_balance = 50", OWN, None, "does not check credit"),
    ],
)
def test_a_wrong_use_of_an_own_market_is_refused(tmp_path, settings, head, sweep, message):
    write_own(tmp_path, settings)
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, head, sweep)


def test_a_difference_is_paired_and_from_the_first_algorithm_that_ran(tmp_path):
    head = "algorithms = ['optimum', 'dpos', 'guarded']\n[workload]\ntenants = 20\nload = 3"
    study = study_of(tmp_path, head)
    samples = Samples(study.sweeps, Size(0, 200, 0), InProcess())
    _, differences = study.conclude(samples)
    (row,) = differences.data
    sample = samples.at("as-given", "as given")
    first, other = (sample.values(name, "welfare") for name in ("dpos", "guarded"))
    low, high = 100 * np.array(ttest_rel(other, first).confidence_interval()) / first.mean()
    assert differences.keys == ["point", "against", "guarded"]
    assert row["against"] == "dpos"
    assert row["guarded"] == pytest.approx((low + high) / 2)
    # The t-test leaves out the doubt about the first's own mean, and so differs a little.
    assert row["guarded high"] - row["guarded low"] == pytest.approx(high - low, rel=0.2)


@pytest.mark.parametrize(
    ("head", "data", "words"),
    [
        (
            'workload = { demand = "lognormal", tenants = 40 }',
            {"demand": "lognormal", "tenants": 40, "load": 1},
            "tenants = 40; resources = 3; load = 1; demand = lognormal",
        ),
        (OWN, {"market": "market.toml", "tenants": "tenants.csv"}, "3 tenants from tenants.csv"),
    ],
)
def test_the_output_says_which_markets_were_studied(tmp_path, head, data, words):
    write_own(tmp_path)
    (tmp_path / "study.toml").write_text(head)
    _, text = run_study(Request(str(tmp_path / "study.toml"), trials=3), InProcess(), tmp_path)
    assert json.loads((tmp_path / "study.json").read_bytes())["workload"].items() >= data.items()
    assert words in (tmp_path / "report.html").read_text("utf-8")
    assert words in text


def test_an_empty_file_is_no_study(tmp_path):
    (tmp_path / "study.toml").write_text("# nothing yet\n")
    with pytest.raises(InputError, match="it is empty"):
        read_study(tmp_path / "study.toml")


def test_a_built_in_study_does_not_ignore_the_credit_of_a_given_market(tmp_path):
    (folder := tmp_path / "alibaba").mkdir()
    write_own(folder, "prepaid = true\nopening_balance = 50")
    with pytest.raises(InputError, match="does not check credit"):
        given_markets(tmp_path, timed=False)
