"""What `terms` warns of."""

from dataclasses import replace

import tomli_w

from dpos.files.market_file import market_to_data
from dpos.periods import Period
from mvno_server.admin.cautions import cautions
from tests.support.commands import run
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
