"""A live run under a user's own policy."""

import json

import pytest

from dpos.files.policy_file import read_policy
from orchestrator import api
from tests.support.commands import EXAMPLES, TIMED, fails, files_of, run, run_json

QUADRATIC = f"{EXAMPLES / 'quadratic.py'}:Quadratic"
LEARNER = f"{EXAMPLES / 'learner.py'}:Learner"
BUGGY = """\
from dpos.pricing import Policy
print("loaded")
class Mine(Policy):
    def prices(self, sold):
        print("asked", end="")
        if sold.max() > 0:
            {prices}
        return self.terms.floor
    def learn(self, turn):
        if turn.sale.max() > 0.28:
            {learn}
"""


def turns_of(result):
    keys = ("name", "outcome", "prices", "bill", "payment")
    return [[tenant[key] for key in keys] for tenant in result["tenants"]]


def buggy(folder, prices="pass", learn="pass"):
    (folder / "mine.py").write_text(BUGGY.format(prices=prices, learn=learn))
    return "--pricing", "mine.py:Mine"


@pytest.mark.parametrize(
    ("policy", "folder"),
    [(QUADRATIC, EXAMPLES), (f"{LEARNER}:rate=0.3", EXAMPLES), (QUADRATIC, TIMED)],
    ids=["quadratic", "learner", "timed"],
)
@pytest.mark.slow
def test_a_run_equals_its_simulation_has_bytes_and_passes_its_audit(tmp_path, policy, folder):
    arguments = (*files_of(folder), "--pricing", policy, "--no-optimum")
    live = run_json("dpos-market", "run", *arguments, "--out", tmp_path)
    scenario = api.load_scenario(*files_of(folder))
    simulated = api.simulate(scenario, pricing=policy, optimum=False).to_dict()
    assert turns_of(live) == turns_of(simulated)
    assert turns_of(live) != turns_of(api.simulate(scenario, optimum=False).to_dict())
    for key in ("pricing", "welfare", "revenue", "complete"):
        assert live[key] == simulated[key]
    assert all(tenant["bytes_up"] and tenant["bytes_down"] for tenant in live["tenants"])
    mvno = tmp_path / "runs" / "1" / "mvno"
    kept = f"{mvno / 'policy.py'}:{live['pricing']}"
    assert read_policy(kept).id == read_policy(policy).id
    audit = run_json("dpos-mvno", "audit", "--ledger", mvno / "ledger.db", "--policy", policy)
    assert audit["entries"]["sale"] == live["outcomes"]["admitted"]


@pytest.mark.parametrize(
    ("bug", "cause"),
    [
        ({"prices": "return -sold"}, "mine.py, line 4: Mine.prices returned -0."),
        ({"learn": "1 / 0"}, "mine.py, line 11: Mine failed: ZeroDivisionError"),
    ],
)
def test_a_policy_that_fails_names_its_line_and_the_sales_stand(tmp_path, bug, cause):
    arguments = (*files_of(EXAMPLES), *buggy(tmp_path, **bug), "--order", "listed", "--json")
    done = run("dpos-market", "run", *arguments, code=1, cwd=tmp_path)
    result = json.loads(done.stdout)
    assert cause in done.stderr.splitlines()[-1]
    assert cause in result["policy_error"]
    assert cause in (tmp_path / "out" / "report.html").read_text()
    assert not result["complete"]
    audit = ("audit", "--ledger", "out/runs/1/mvno/ledger.db", "--policy", "mine.py:Mine")
    sales = run_json("dpos-mvno", *audit, cwd=tmp_path)["entries"]["sale"]
    assert sales == result["outcomes"]["admitted"] > 0


def test_what_a_policy_prints_stays_out_of_the_json(tmp_path):
    option, policy = buggy(tmp_path)
    for command in (("simulate", option), ("compare", "--algorithms")):
        done = run("dpos-market", *command, policy, *files_of(EXAMPLES), "--json", cwd=tmp_path)
        assert json.loads(done.stdout)
        assert "asked" in done.stderr


def test_the_policy_in_the_market_file_need_not_fit(tmp_path):
    market, tenants = files_of(EXAMPLES)
    tiered = tmp_path / "market.toml"
    tiered.write_text(market.read_text() + "cost_tiers = [{ above = 5000, cost = 0.015 }]\n")
    assert "cannot take cost_tiers" in fails("dpos-market", "simulate", tiered, tenants)
    result = run_json("dpos-market", "simulate", tiered, tenants, "--pricing", LEARNER)
    assert result["pricing"] == "Learner"
    compared = run_json("dpos-market", "compare", tiered, tenants, "--algorithms", "guarded")
    assert list(compared["algorithms"]) == ["guarded"]


def test_a_policy_that_cannot_be_served_is_refused_before_anything_is_written(tmp_path):
    out = tmp_path / "out"
    with pytest.raises(api.InputError, match=r"learner\.py: .*timed market"):
        api.run(api.load_scenario(*files_of(TIMED)), pricing=LEARNER, out=out)
    with pytest.raises(api.InputError, match="must define Cubic"):
        api.run(pricing=f"{EXAMPLES / 'quadratic.py'}:Cubic", out=out)
    assert not out.exists()
