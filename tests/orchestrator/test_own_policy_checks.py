"""A user's policy meets the same checks, with the same messages, wherever it runs."""

import re
from decimal import Decimal

import numpy as np
import pytest

from dpos.admission import Inventory
from dpos.errors import InputError
from dpos.files.policy_file import read_policy
from dpos.outcome import Outcome
from dpos.pricing import Policy
from dpos.pricing.adaptive import Adaptive
from dpos.pricing.paced import Paced
from mvno_server.state.own_policy import PolicyError, policy_of
from orchestrator import api
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation.algorithms import algorithm_of
from orchestrator.study.measure import measure_batch
from tests.support.commands import TIMED, files_of
from tests.support.markets import market, scenario

SOURCE = """\
import numpy as np
from dpos.pricing import Policy
class Mine(Policy):
    def __init__(self, terms):
        super().__init__(terms)
        self.memory["price"] = terms.floor
        self.factor = 1
    def prices(self, sold):
        {prices}
        return self.memory["price"] * self.factor
    def learn(self, turn):
        {learn}
"""
CASE = scenario(market(), [(999, 10)] * 3)


def mine(tmp_path, prices="pass", learn="pass"):
    (tmp_path / "mine.py").write_text(SOURCE.format(prices=prices, learn=learn))
    return f"{tmp_path / 'mine.py'}:Mine"


def live_message(named):
    file = read_policy(named)
    terms = market().priced_by(file.id)
    inventory = Inventory(terms, policy_of(terms, [file]))
    turn = inventory.turn_if(Outcome.ADMITTED, (Decimal(10),), first_visit=True)
    with pytest.raises(PolicyError) as failure:
        inventory.quote() and inventory.policy.learned_from(turn)
    return str(failure.value)


def simulations(named):
    return [
        lambda: api.simulate(CASE, pricing=named, optimum=False),
        lambda: api.compare(CASE, [named]),
        lambda: measure_batch(CASE.as_trial(), 0, range(1), [algorithm_of(named)]),
    ]


@pytest.mark.parametrize(
    ("bug", "cause"),
    [
        ({"prices": "p = self.terms.cost; p += 1"}, "line 9: .*make a new array"),
        ({"prices": "sold *= 0.5"}, "line 9: .*make a new array"),
        ({"prices": "return np.ones(3)"}, r"line 8: .*the shape \(3,\)"),
        ({"prices": "return None"}, "line 8: .*None, which is no NumPy array"),
        ({"prices": "return sold * np.nan"}, "line 8: .*returned nan"),
        ({"prices": "raise SystemExit"}, "line 9: Mine failed: SystemExit"),
        ({"learn": "turn.sold[:] = 0"}, "line 12: .*make a new array"),
        ({"learn": "turn.declined[:] = 0"}, "line 12: .*make a new array"),
        ({"learn": "self.terms.floor[:] = 0"}, "line 12: .*make a new array"),
        ({"learn": "1 / 0"}, "line 12: Mine failed: ZeroDivisionError"),
    ],
)
def test_a_bug_stops_every_simulation_with_the_live_message(tmp_path, bug, cause):
    named = mine(tmp_path, **bug)
    message = live_message(named)
    assert re.search(rf"mine\.py, {cause}", message)
    for simulation in simulations(named):
        with pytest.raises(InputError, match=f"^{re.escape(message)}$"):
            simulation()


@pytest.mark.parametrize(
    "learn",
    [
        "self.memory['price'] *= 2",
        "self.factor *= 2",
        "self.memory['all'] = [1]; self.memory['price'] = self.memory['price'] * 2",
    ],
)
def test_what_only_a_ledger_forbids_is_a_warning_and_the_prices_are_right(tmp_path, learn):
    named = mine(tmp_path, learn=learn)
    results = []
    for simulation in simulations(named):
        with pytest.warns(UserWarning, match=f"would refuse.*{re.escape(live_message(named))}"):
            results.append(simulation())
    simulated, compared, studied = results
    revenue = 10 * (2 + 4 + 8)
    assert simulated.revenue == compared.scores["Mine"].revenue == revenue
    assert studied["algorithms"]["Mine"]["revenue"] == pytest.approx([revenue])


@pytest.mark.parametrize(
    "prices",
    ["self.cached = self.terms.floor", "return self.terms.floor[0]", "return [200]", "return 200"],
)
def test_prices_that_released_simulations_took_are_a_warning_and_are_right(tmp_path, prices):
    named = mine(tmp_path, prices=prices)
    results = []
    for simulation in simulations(named):
        with pytest.warns(UserWarning, match=f"would refuse.*{re.escape(live_message(named))}"):
            results.append(simulation())
    simulated, compared, studied = results
    assert simulated.revenue == compared.scores["Mine"].revenue == 3 * 10 * 2
    assert studied["algorithms"]["Mine"]["revenue"] == pytest.approx([3 * 10 * 2])


def test_a_policy_need_not_call_its_bases_init():
    class Own(Policy):
        def __init__(self, terms):
            self.terms = terms

        def prices(self, sold):
            return self.terms.floor

    assert api.simulate(CASE, pricing=Own, optimum=False).revenue == 3 * 10 * 2


def test_a_class_from_python_is_checked_too():
    class Markup(Policy):
        def prices(self, sold):
            return np.add(self.terms.cost, 1, out=self.terms.cost)

    with pytest.raises(InputError, match=r"checks\.py, line \d+: Markup failed: .*read-only"):
        api.simulate(CASE, pricing=Markup)


def test_the_checks_change_no_figure():
    class Copied(Adaptive):
        pass

    class Clocked(Paced):
        pass

    both = [algorithm_of("adaptive"), algorithm_of(Copied)]
    figures = measure_batch(Workload(tenants=20, load=3), 0, range(4), both)["algorithms"]
    assert figures["Copied"] == figures["adaptive"]
    timed = api.load_scenario(*files_of(TIMED))
    own, built_in = (api.simulate(timed, pricing=one, optimum=False) for one in (Clocked, "paced"))
    assert own.rows() == built_in.rows()


def test_a_file_without_its_class_is_told_what_to_add():
    with pytest.raises(InputError, match=r"FILE\.py:Class"):
        api.compare(CASE, "mine.py")
    with pytest.raises(InputError, match=r"FILE\.py:Class"):
        api.simulate(CASE, pricing="mine.py")
