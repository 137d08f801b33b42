"""A study's file that sweeps a policy's parameter, or costs in tiers."""

import pytest

from dpos.errors import InputError
from orchestrator import api
from orchestrator.study.samples import Samples, Size
from orchestrator.study.study_file import read_study
from tests.support.commands import EXAMPLES
from tests.support.markets import market, scenario

LEARNER = f"{EXAMPLES}/learner.py:Learner"
TIERS = 'vary = "cost_tiers"\nvalues = [[], [[0.5, 2]]]'


class InProcess:
    def run(self, label, tasks):
        return {task.key: task.function(*task.arguments) for task in tasks}


def study_of(tmp_path, head, sweep):
    path = tmp_path / "study.toml"
    path.write_text(f"{head}\n[[sweeps]]\n{sweep}\n")
    return read_study(path)


def samples_of(study):
    return Samples(study.sweeps, Size(0, 3, 1), InProcess())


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
