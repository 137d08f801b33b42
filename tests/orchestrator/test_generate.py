"""`generate` makes the market that a study with the same settings runs on."""

import numpy as np
import pytest
from typer.testing import CliRunner

from dpos.errors import InputError
from orchestrator import api
from orchestrator.api.scenarios import SETTINGS
from orchestrator.cli import app
from orchestrator.scenarios.workload import Workload, draw_trials
from tests.support.commands import files_of

TIERS = [[0.5, 2], [0.8, 6]]


def test_the_command_writes_a_studys_first_market(tmp_path):
    flags = (
        "--tenants 12 --resources 2 --load 3 --demand lognormal --cv 0.3 --zero-share 0.2 --seed 5 "
        "--pay 1,9 --cost 0.1,0.2 --floor literal --forecast 2 --cost-tiers 0.5:2,0.8:6"
    )
    done = CliRunner().invoke(app, ["generate", "--out", str(tmp_path), *flags.split()])
    assert done.exit_code == 0, done.output
    settings = {"tenants": 12, "resources": 2, "load": 3, "demand": "lognormal", "cv": 0.3}
    settings |= {"zero_share": 0.2, "pay": (1, 9), "cost": (0.1, 0.2), "floor": "literal"}
    settings |= {"forecast": 2, "cost_tiers": TIERS}
    scenario = api.load_scenario(*files_of(tmp_path))
    assert scenario == api.generate(seed=5, **settings)
    ours, studys = scenario.as_trial(), draw_trials(Workload(**settings), 5, range(1))
    assert ours.demands == pytest.approx(studys.demands, rel=1e-4)
    assert ours.demands.sum(axis=1).min() > 2
    assert ours.terms.expected_tenants == 24
    for part in ("cost", "floor", "ceiling"):
        given, wanted = (np.array(getattr(one.terms, part)) for one in (ours, studys))
        assert given == pytest.approx(wanted, rel=1e-4)
    assert len(ours.terms.tiers) == 2
    for given, wanted in zip(ours.terms.tiers, studys.terms.tiers, strict=True):
        assert given.above == pytest.approx(wanted.above)
        assert given.cost == pytest.approx(wanted.cost, rel=1e-4)


def test_tiers_change_a_timed_markets_costs_and_not_its_tenants(tmp_path):
    tiered = api.generate(tmp_path, timed="daily", slots=4, cost_tiers=TIERS)
    assert api.load_scenario(*files_of(tmp_path)) == tiered
    assert tiered.tenants == api.generate(timed="daily", slots=4).tenants
    cpu = tiered.market.resources[0]
    assert [[float(t.above), t.cost / cpu.floor] for t in cpu.cost_tiers] == TIERS


def test_every_setting_is_an_option_that_says_what_it_means():
    shown = CliRunner().invoke(app, ["generate", "--help"]).output
    for model in SETTINGS.values():
        for name, setting in model.model_fields.items():
            assert f"--{name.replace('_', '-')}" in shown
            assert setting.description


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lod": 3}, "did you mean 'load'"),
        ({"load": -1}, "load: must be greater than 0"),
        ({"swing": 0.5}, "`swing` goes with --timed"),
        ({"timed": "daily", "tenants": 5}, "`tenants` goes with the paper's"),
        ({"pay": "3"}, "pay: must be two numbers"),
        ({"cost_tiers": "0.5:3,0.8:2"}, "costs must rise"),
        ({"cost_tiers": "50:3"}, "shares of capacity"),
        ({"cost_tiers": [0.5, 3]}, "as a pair"),
        ({"timed": "daily", "trace": "log.swf"}, "not both"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_is_written(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        api.generate(tmp_path, **settings)
    assert not list(tmp_path.iterdir())
