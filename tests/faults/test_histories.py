from contextlib import suppress

import pytest

from dpos.admission import Inventory
from mvno_server.ledger.base import Ledger, LedgerError
from mvno_server.ledger.codec import KINDS
from mvno_server.turns.resumed_keys import ResumedKeys
from tenant_client.turns.purchase import Purchase
from tests.faults.history import HistoryError, play, survive
from tests.faults.world import World


def test_the_market_survives_a_few_histories():
    assert survive(400).entries


@pytest.mark.slow
def test_the_market_survives_every_kind_of_fault():
    totals = survive(2500)
    assert set(totals.entries) == set(KINDS)
    assert len(totals.faults) == 18


def test_a_seed_gives_one_history():
    worlds = [World(seed) for seed in (5, 5, 6)]
    for world in worlds:
        play(world)
    assert worlds[0].trace == worlds[1].trace != worlds[2].trace


def a_refused_commit_is_taken_for_made(patch):
    append = Ledger.append

    def hopeful(ledger, rows, *rest):
        with suppress(LedgerError):
            append(ledger, rows, *rest)

    patch.setattr(Ledger, "append", hopeful)


def a_purchase_may_arrive_after_its_tenant_gave_up(patch):
    patch.setattr(ResumedKeys, "check", lambda *_: None)


def a_tenant_forgets_that_it_may_have_bought(patch):
    patch.setattr(Purchase, "in_doubt", property(lambda _: False, lambda *_: None), raising=False)


def only_one_resource_is_checked(patch):
    short_of = Inventory.short_of
    patch.setattr(Inventory, "short_of", lambda *a: [c for c in short_of(*a) if c == 1])


def a_sold_unit_may_change(patch):
    patch.setattr("mvno_server.state.terms._new_unit", lambda *_: None)


def a_reader_trusts_its_own_clock(patch):
    patch.setattr("mvno_server.admin.reader_time._known_at_first", lambda _, now: now)


def a_balance_is_not_checked(patch):
    patch.setattr("mvno_server.state.limits.too_dear", lambda *_: None)


def a_limit_forgets_the_other_slices(patch):
    patch.setattr("mvno_server.state.holdings.Holdings.beside", lambda *_: [])


@pytest.mark.parametrize(
    "bug",
    [
        a_refused_commit_is_taken_for_made,
        a_purchase_may_arrive_after_its_tenant_gave_up,
        a_tenant_forgets_that_it_may_have_bought,
        only_one_resource_is_checked,
        a_sold_unit_may_change,
        a_reader_trusts_its_own_clock,
        a_balance_is_not_checked,
        a_limit_forgets_the_other_slices,
    ],
)
@pytest.mark.slow
def test_a_planted_bug_is_caught_and_its_seed_replays_it(bug, monkeypatch):
    bug(monkeypatch)
    with pytest.raises(HistoryError, match="--replay") as caught:
        survive(20_000)
    print(caught.value)
    with pytest.raises(type(caught.value.__cause__)):
        play(World(int(str(caught.value).split()[-1])))
