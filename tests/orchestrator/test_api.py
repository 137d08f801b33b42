"""orchestrator.api, and the notebook that shows it."""

import shutil

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from dpos.pricing import Policy
from orchestrator import api
from tests.support.commands import EXAMPLES, TIMED, WORKED, files_of, run, run_json


class Cost(Policy):
    def prices(self, sold):
        return self.terms.cost


@pytest.fixture
def worked():
    return api.load_scenario(*map(str, files_of(WORKED)))


def test_a_result_is_what_the_command_prints(worked):
    result = api.simulate(worked, order="listed", pricing="guarded")
    options = ("--order", "listed", "--pricing", "guarded")
    assert result.to_dict() == run_json("dpos-market", "simulate", *files_of(WORKED), *options)
    table = pd.DataFrame(result.rows())
    assert table.payment.sum() == pytest.approx(result.revenue)
    assert table.dtypes[["value", "bill", "demand_cpu", "price_cpu"]].eq("float64").all()
    assert result.welfare <= result.optimum.value <= result.optimum.lp_bound


def test_a_class_of_ones_own_is_simulated_and_compared_but_not_served(worked, tmp_path):
    own, built_in = (api.simulate(worked, pricing=one) for one in (Cost, "at-cost"))
    assert (own.rows(), own.to_dict()["pricing"]) == (built_in.rows(), "Cost")
    scores = api.compare(worked, [Cost, "optimum"]).scores
    assert scores["Cost"].ratio == pytest.approx(scores["optimum"].welfare / own.welfare)
    with pytest.raises(api.InputError, match="save it in a file"):
        api.run(worked, out=tmp_path, pricing=Cost)


def test_arrays_give_the_scenario_that_files_do():
    table = pd.read_csv(TIMED / "tenants.csv")
    built = api.build_scenario(
        table.value,
        table[["cpu", "bandwidth"]],
        names=table.name,
        capacity=[100, 10_000],
        cost=[1, 0.01],
        floor=np.array([2, 0.02]),
        ceiling=(12, 0.2),
        slot_seconds=3600,
        arrivals=table.arrival,
        starts=table.start,
        durations=table.duration,
    )
    assert built.tenants == api.load_scenario(*files_of(TIMED)).tenants
    assert api.simulate(built, order="listed").welfare == 5674


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"values": [1, float("nan")]}, "values: must be a finite number"),
        ({"values": [1, 2, 3]}, "values must list 2"),
        ({"demands": [1, -1]}, r"demands\[1\]: must not be negative"),
        ({"names": ["a", "a"]}, "the name is taken"),
        ({"cost": 5}, "must be below its floor"),
        ({"slot_seconds": 60}, "go together"),
    ],
)
def test_wrong_arrays_are_refused_with_the_cause(changes, cause):
    given = {"values": [1, 2], "demands": [1, 1], "capacity": 5, "floor": 1, "ceiling": 2}
    with pytest.raises(api.InputError, match=cause):
        api.build_scenario(**given | changes)


@pytest.mark.parametrize(
    "wrong",
    [
        {"order": "list"},
        {"seed": -1},
        {"window": 0},
        {"pricing": int},
        {"pricing": "paced"},
        {"time_limit": 0},
    ],
)
def test_a_wrong_argument_is_an_input_error(worked, wrong):
    with pytest.raises(api.InputError):
        api.simulate(worked, **wrong)


def test_simulate_writes_the_files_of_run_and_both_export_charts(tmp_path):
    for command in ("run", "simulate"):
        run("dpos-market", command, *files_of(WORKED), "--out", tmp_path / command, "--charts")
    live, simulated = ({f.name for f in (tmp_path / c).glob("*.*")} for c in ("run", "simulate"))
    assert live == simulated
    for name in ("prices.csv", "welfare.csv", "figures/prices.pdf", "figures/sold.png"):
        assert (tmp_path / "run" / name).read_bytes() == (tmp_path / "simulate" / name).read_bytes()
    assert "no bytes were measured" in (tmp_path / "simulate/report.html").read_text()


@pytest.mark.slow
def test_a_study_draws_the_chosen_series_with_captions(tmp_path):
    study = ("dpos-market", "study", EXAMPLES / "study.toml", "--out", tmp_path, "--trials", 4)
    everyone = run_json(*study)
    assert everyone["figures"]["figures/load-welfare.pdf"] == "Welfare. By load."
    before = (tmp_path / "figures/load-welfare.pdf").stat().st_size
    assert run_json(*study, "--series", "dpos")["tables"] == everyone["tables"]
    assert (tmp_path / "figures/load-welfare.pdf").stat().st_size < before
    assert "did you mean 'dpos'" in run(*study, "--series", "dpso", code=2).stderr


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    for name in ("study.toml", "quadratic.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=200).execute(cwd=tmp_path)
    report, _, compared, live, study = (
        cell.outputs for cell in notebook.cells if cell.cell_type == "code"
    )
    assert "A market of 40 tenants" in report[-1].data["text/html"]
    assert all("Linear" in one[-1].data["text/html"] for one in (compared, study))
    said = "".join(out.text for out in live if out.get("name") == "stdout").split()
    assert (said[::2], float(said[1]) < float(said[3])) == (["True", "True"], True)
