"""The optimum and its bounds count only what could be sold, at any size of market."""

import tracemalloc
from itertools import product

import numpy as np
import pytest

from orchestrator import api
from orchestrator.baselines import optimum
from orchestrator.baselines.packing import offline
from orchestrator.baselines.timed import best_fixed_price
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.study.measure import measure_batch, measure_timed

TERMS = {"capacity": 100, "cost": 1, "floor": 2, "ceiling": 12}
TIMES = {"slot_seconds": 60, "arrivals": [0, 60], "durations": 60}


def bookings(seed, count, slots=6):
    """Bookings of two resources, which crowd each other out."""
    rng = np.random.default_rng(seed)
    return api.build_scenario(
        rng.integers(300, 900, count),
        rng.integers(0, 70, (count, 2)),
        slot_seconds=1,
        arrivals=np.sort(rng.integers(0, slots, count)),
        durations=rng.integers(1, 4, count),
        **TERMS,
    )


def long_bookings(count):
    """One arrives each second, and lasts half as long as they keep coming."""
    return api.build_scenario(
        [100 * count + n % 7 for n in range(count)],
        [30] * count,
        slot_seconds=1,
        horizon_seconds=count,
        arrivals=range(count),
        durations=count // 2,
        **TERMS,
    )


@pytest.mark.parametrize("times", [{}, TIMES], ids=["untimed", "timed"])
@pytest.mark.parametrize("demand", ["200", "100.00000000000000000001"])
def test_a_tenant_that_can_never_fit_is_in_no_bound(times, demand):
    with pytest.warns(UserWarning, match="'huge' can never fit"):
        case = api.build_scenario(
            [100, 100_000], ["10", demand], names=["small", "huge"], **TERMS, **times
        )
    assert api.simulate(case).optimum == api.Optimum(90, 90, 90, stopped_early=False)
    rows = api.compare(case).to_dict()["algorithms"]
    assert rows["optimum"]["lp_bound"] == max(row["welfare"] for row in rows.values()) == 90
    if times:
        studied = measure_timed(case, 0, 0, [Algorithm("fixed")])
    else:
        studied = measure_batch(case.as_trial(), 0, range(1), [])
    assert studied["market"]["lp_bound"] == [90]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("most_entries", [0, 10**6], ids=["by changes", "slot by slot"])
def test_both_forms_of_the_model_equal_a_search_of_every_subset(monkeypatch, seed, most_entries):
    case = bookings(seed, 10)
    gains, uses = offline(case)
    lp_bound = optimum.relax(gains, uses)[0]
    monkeypatch.setattr("orchestrator.baselines.model._MOST_ENTRIES", most_entries)
    held = [
        [float(units) * (slot in case.slots(one)) for slot in range(9) for units in one.demand]
        for one in case.tenants
    ]
    subsets = np.array(list(product([0, 1], repeat=10)))
    best = (subsets @ gains)[(subsets @ held).max(axis=1) <= 100].max()
    found = optimum.solve(gains, uses)
    assert (gains[found.chosen].sum(), found.bound) == pytest.approx((best, best))
    assert (found.lp_bound, found.stopped_early) == (pytest.approx(lp_bound), False)
    shadow = optimum.relax(gains, uses)[1]
    assert shadow.sum() + (gains - uses.bills(shadow)).clip(0).sum() == pytest.approx(lp_bound)


def test_a_search_too_large_to_make_at_once_goes_on_until_its_time_is_up(monkeypatch):
    gains, uses = offline(bookings(1, 60, slots=40))
    best = gains[optimum.solve(gains, uses).chosen].sum()
    seconds = iter(range(1000))
    monkeypatch.setattr(optimum, "_LARGEST_SEARCH", 12)
    monkeypatch.setattr(optimum, "monotonic", lambda: 10 * next(seconds))
    found = optimum.solve(gains, uses, seconds=400)
    assert not found.stopped_early or next(seconds) > 40
    assert gains[found.chosen].sum() <= best <= found.bound
    assert uses.fit(found.chosen)


def test_a_ratio_to_an_optimum_that_stopped_early_is_called_a_least_value():
    case = bookings(1, 60, slots=40)
    assert "; ratio at least " in repr(api.simulate(case, time_limit=1e-9))
    assert "ratios may be higher" in repr(api.compare(case, "dpos,optimum", time_limit=1e-9))


def test_the_bound_takes_memory_by_the_booking_and_not_by_the_slot():
    case = long_bookings(3000)
    tracemalloc.start()
    bound = optimum.relax(*offline(case))[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    # There is room for 3⅓ bookings, twice over, and each gains 255,000 to 255,006.
    assert bound == pytest.approx(2 * 100 / 30 * 255_003, rel=2e-5)


@pytest.mark.slow
def test_bookings_that_overlap_in_thousands_have_their_baselines_and_an_optimum():
    case = long_bookings(11_000)
    terms = case.as_trial().terms
    # The cost is 1 a unit and slot, and nobody would pay 7.
    assert (
        1
        <= best_fixed_price(case, simulated_welfare=None)(terms).prices(0 * terms.cost)[0, 0] / 100
        < 7
    )
    scores = api.compare(case, "random,optimum", time_limit=2).scores
    assert scores["optimum"].welfare >= scores["random"].welfare >= 3 * 935_000
