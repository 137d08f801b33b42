"""Capacity and prices in time."""

import json
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.admission import Inventory, terms_of
from dpos.outcome import Outcome
from dpos.pricing.guarded import Guarded
from orchestrator.baselines.optimum import relax
from orchestrator.baselines.packing import offline
from orchestrator.scenarios.generate import timed_scenario as drawn
from orchestrator.scenarios.timed_workload import workload_named
from orchestrator.simulation.simulate import simulate
from tests.support.markets import market, timed_scenario

BOOKINGS = st.tuples(st.integers(0, 40), st.integers(0, 90), st.integers(1, 140), st.integers(0, 7))


def ratio(case, **options):
    welfare = sum(case.gain(turn.tenant) for turn in simulate(case, **options) if turn.admitted)
    return relax(*offline(case))[0] / float(welfare)


@given(st.lists(st.tuples(BOOKINGS, st.booleans()), max_size=25))
def test_every_slot_is_exact_and_a_copy_is_left_alone(steps):
    inventory = Inventory(market(capacity=1, slot_seconds=1))
    model, held = Counter(), []
    for (wait, lead, length, tenths), frees in steps:
        inventory.advance(now := inventory.slot + wait)
        before, twin = inventory.snapshot(), inventory.copy()
        demand, slots = (Decimal(tenths) / 10,), range(now + lead, now + lead + length)
        assert inventory.fits(demand, slots) == all(model[k] + demand[0] <= 1 for k in slots)
        short = [k for k in slots if model[k] + demand[0] > 1]
        assert inventory.first_short(demand, slots) == min(short, default=None)
        left = [units for run, (units,) in inventory.left_spans(slots) for _ in run]
        assert left == [1 - model[k] for k in slots]
        if frees and held:
            inventory.free(*(ended := held.pop(0)))
            model.subtract(dict.fromkeys(ended[1], ended[0][0]))
        elif inventory.fits(demand, slots):
            inventory.settle(Outcome.ADMITTED, demand, Decimal(1), slots)
            model.update(dict.fromkeys(slots, demand[0]))
            held.append((demand, slots))
        sold = {k: span.sold[0] for span in inventory.calendar.spans() for k in span.slots}
        assert +Counter(sold) == {k: units for k, units in model.items() if k >= now and units}
        assert inventory.slices == sum(now in slots for _, slots in held)
        assert twin.snapshot() == before
        twin.restore(json.loads(json.dumps(inventory.snapshot())), now)
        assert (twin.snapshot(), twin.quote(slots)) == (
            inventory.snapshot(),
            inventory.quote(slots),
        )


def test_a_fit_is_exact_where_floats_cannot_tell():
    inventory, least = Inventory(market(capacity=1, slot_seconds=1)), Decimal("1e-24")
    inventory.settle(Outcome.ADMITTED, (Decimal("0.7"),), Decimal(1), range(200))
    inventory.settle(Outcome.ADMITTED, (least,), Decimal(1), range(130, 131))
    assert inventory.first_short((Decimal("0.3"),), range(200)) == 130
    assert inventory.fits((Decimal("0.3") - least,), range(200))


def test_past_slots_take_no_memory():
    inventory = Inventory(market(slot_seconds=1))
    for now in range(0, 50_000, 50):
        inventory.advance(now)
        inventory.settle(Outcome.ADMITTED, (Decimal(1),), Decimal(1), range(now, now + 100))
    assert len(inventory.calendar._blocks) <= 3


@settings(max_examples=25)
@given(st.lists(BOOKINGS, max_size=12), st.sampled_from([1, 30]))
def test_paced_sees_neither_declines_nor_how_often_the_clock_is_read(bookings, scale):
    plain, pestered = (Inventory(market(pricing="paced", slot_seconds=1)) for _ in range(2))
    for wait, lead, length, tenths in bookings:
        for slot in range(plain.slot, now := plain.slot + wait * scale, scale):
            pestered.advance(slot)
            pestered.settle(Outcome.DECLINED), pestered.settle(Outcome.NO_CAPACITY)
        slots = range(now + lead, now + lead + length)
        for one in (plain, pestered):
            one.advance(now)
            one.settle(Outcome.ADMITTED, (Decimal(tenths),), Decimal(1), slots)
        assert plain.snapshot() == pestered.snapshot()
        assert 1 <= plain.quote()[0] <= 12


def test_paced_is_not_busy_with_a_century_of_empty_slots():
    inventory = Inventory(market(pricing="paced", slot_seconds=1))
    inventory.advance(3 * 10**9)
    assert inventory.policy.memory["quiet"] < 1000


@pytest.mark.parametrize("floor_error", [0.1, 1, 10])
def test_paced_beats_first_come_first_served_wherever_the_floor_is(floor_error):
    case = drawn(workload_named("steady", slots=200, floor_error=floor_error), seed=3)
    at_cost = replace(case, market=replace(case.market, pricing="at-cost"))
    assert ratio(case) < 0.85 * ratio(at_cost)


@given(st.integers(0, 10**6), st.sampled_from([1, 4]), st.sampled_from([1, 3, 12]))
def test_guarded_keeps_its_bound_in_time_and_with_a_window(seed, longest, window):
    rng, rows = np.random.default_rng(seed), []
    for arrival in np.sort(rng.integers(0, 3, 5)).tolist():
        start, slots = arrival + int(rng.integers(3)), int(rng.integers(1, longest + 1))
        rows += [(5 * slots * int(rng.choice([2, 12])), arrival, start, slots, 5)] * 22
    case = timed_scenario(market(pricing="guarded", slot_seconds=60), rows)
    assert ratio(case, window=window) <= Guarded(terms_of(case.market)).bound(0.05, window, longest)


def test_guardeds_bound_does_need_both_factors():
    terms = market(pricing="guarded", ceiling=1000, slot_seconds=60)
    plain, cheap, dear = (
        Guarded(terms_of(terms)).bound(0.01)[0],
        [(2, 0, 0, 1, 1)],
        (1000, 0, 0, 1, 1),
    )
    assert ratio(timed_scenario(terms, cheap * 100 + [dear] * 100), window=100) > plain
    assert ratio(timed_scenario(terms, [dear] * 100 + [(50_000, 0, 0, 50, 1)] * 100)) > plain
