"""What `terms` warns of."""

from dataclasses import replace
from decimal import Decimal

import pytest
import tomli_w

from dpos.files.market_file import market_to_data
from dpos.files.policy_file import read_policy
from dpos.periods import Period
from mvno_server.admin.cautions import cautions
from tests.support.commands import EXAMPLES, run
from tests.support.markets import market
from tests.support.writer import harness_for

HOUR = 3_600_000


def in_unit(unit):
    (resource,) = market().resources
    return replace(market(), resources=(replace(resource, unit=unit),))


def test_a_new_unit_is_warned_of_even_in_a_dry_run(tmp_path):
    ledger, file = tmp_path / "market.db", tmp_path / "new.toml"
    with harness_for(ledger, in_unit("Mbit/s")) as harness:
        assert cautions(harness.writer.state, in_unit("Mbit/s")) == []
    file.write_text(tomli_w.dumps(market_to_data(in_unit("Gbit/s"))))
    done = run("dpos-mvno", "terms", file, "--ledger", ledger, "--dry-run")
    assert "will be read in Gbit/s, not Mbit/s" in done.stderr


def test_bookings_beyond_a_shorter_horizon_are_warned_of(tmp_path):
    terms = market(slot_seconds=3600)
    with harness_for(tmp_path / "market.db", terms) as harness:
        state = harness.writer.state
        harness.buy(1, period=Period(state.time + 48 * HOUR, state.time + 50 * HOUR))
        (caution,) = cautions(state, replace(terms, horizon_seconds=24 * 3600))
        assert "beyond the new horizon" in caution
        assert cautions(state, replace(terms, horizon_seconds=50 * 3600)) == []


@pytest.mark.parametrize("own", [False, True])
def test_more_capacity_keeps_a_learned_multiple_and_warns_of_a_users_memory(tmp_path, own):
    policy = read_policy(f"{EXAMPLES / 'learner.py'}:Learner")
    terms = market(pricing="adaptive", expected_tenants=10)
    terms = terms.priced_by(policy.id) if own else terms
    larger = replace(terms, resources=(replace(terms.resources[0], capacity=Decimal(1000)),))
    with harness_for(tmp_path / "market.db", terms, policies=[policy]) as harness:
        assert cautions(harness.writer.state, larger) == []
        harness.buy(30)
        state = harness.writer.state
        found = cautions(state, larger)
        assert ["1000 units, not 100" in one for one in found] == ([True] if own else [])
        assert cautions(state, replace(larger, expected_tenants=20)) == []
        if own:
            learned = harness.committed.quote(None).prices
            harness.put_in_force(larger)
            assert harness.committed.quote(None).prices == learned != (2,)
