"""The charts of a run."""

from collections.abc import Sequence
from itertools import accumulate

from dpos.calendar import Calendar
from dpos.pages.chart import Chart, time_unit
from orchestrator.scenarios.scenario import Scenario
from orchestrator.simulation.simulate import Served


def charts_of(scenario: Scenario, served: Sequence[Served]) -> list[Chart]:
    """Prices and the share sold: over arrivals, or in a timed market over time."""
    resources = scenario.market.resources
    slot = scenario.market.slot_ms
    if slot:
        span = slot * max(scenario.slots(turn.tenant).stop for turn in served)
        word, unit = time_unit(span)
        axis = f"{word.capitalize()} since the market opened"
        end = span / unit
        xs = [turn.tenant.arrives / unit for turn in served]
        last_quote = xs[-1] + slot / unit
        by_slot = sold_by_slot(scenario, served)
        sold = [[(k * slot / unit, 100 * y[c]) for k, y in by_slot] for c in range(len(resources))]
    else:
        axis = "Arrival"
        xs = list(range(len(served)))
        end = last_quote = len(served)
        sold = [[(n, 100 * y) for n, y in enumerate(ys)] for ys in shares_sold(scenario, served)]
    prices = {
        resource.name: [
            (x, float(turn.prices[c] / resource.floor) / len(scenario.slots(turn.tenant)))
            for x, turn in zip(xs, served, strict=True)
            if turn.prices
        ]
        for c, resource in enumerate(resources)
    }
    each = "Each quote, for one slot" if slot else "Each quote"
    quotes = f"{each}, as a multiple of the resource's floor."
    shares = f"Of each resource's capacity, {'in each slot' if slot else 'after each arrival'}."
    lines = dict(zip(scenario.market.names, sold, strict=True))
    return [
        Chart("prices", "Prices", quotes, axis, "×", 0, last_quote, prices),
        Chart("sold", "Share sold", shares, axis, "%", 0, end, lines),
    ]


def shares_sold(scenario: Scenario, served: Sequence[Served]) -> list[list[float]]:
    """For each resource, its share sold after each arrival, leaving time aside."""
    return [
        [
            float(units / whole)
            for units in accumulate(t.tenant.demand[c] * t.admitted for t in served)
        ]
        for c, whole in enumerate(scenario.market.capacity)
    ]


def sold_by_slot(scenario: Scenario, served: Sequence[Served]) -> list[tuple[int, list[float]]]:
    """Each resource's share sold in the end, from each slot on in which that may change."""
    capacity = scenario.market.capacity
    calendar = Calendar(len(capacity), 0, 64)
    nothing = [0.0] * len(capacity)
    for turn in served:
        if turn.admitted:
            calendar.book(turn.tenant.demand, scenario.slots(turn.tenant))
    changes = {0: nothing}
    for slots, sold, *_ in calendar.spans():
        changes[slots.start] = [
            float(units / whole) for units, whole in zip(sold, capacity, strict=True)
        ]
        changes[slots.stop] = nothing
    return list(changes.items())
