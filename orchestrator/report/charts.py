"""The charts of a run."""

from collections.abc import Sequence
from itertools import accumulate

from dpos.calendar import Calendar
from dpos.pages.axes import Arrivals, Axis, Elapsed
from dpos.pages.chart import Chart
from orchestrator.scenarios.scenario import Scenario
from orchestrator.simulation.simulate import Served


def charts_of(scenario: Scenario, served: Sequence[Served]) -> list[Chart]:
    """Prices and the share sold: over arrivals, or in a timed market over time."""
    resources = scenario.market.resources
    places = range(len(resources))
    slot = scenario.market.slot_ms
    axis: Axis
    if slot:
        axis = Elapsed(0, slot * max(scenario.slots(turn.tenant).stop for turn in served))
        xs = [axis.start + turn.tenant.arrives for turn in served]
        last_quote = min(xs[-1] + slot, axis.end)
        by_slot = [(axis.start + k * slot, ys) for k, ys in sold_by_slot(scenario, served)]
        sold = [[(x, 100 * ys[c]) for x, ys in by_slot if x < axis.end] for c in places]
    else:
        axis = Arrivals(0, len(served))
        xs = list(range(len(served)))
        last_quote = axis.end
        sold = [[(n, 100 * y) for n, y in enumerate(ys)] for ys in shares_sold(scenario, served)]
    prices = {
        resource.name: [
            (x, float(turn.prices[c] / resource.floor) / len(scenario.slots(turn.tenant)))
            for x, turn in zip(xs, served, strict=True)
            if turn.prices
        ]
        for c, resource in enumerate(resources)
    }
    each = "Each quote for one slot" if slot else "Each quote"
    quotes = f"{each}, as a multiple of the market file's floor."
    shares = f"Of each resource's capacity, {'in each slot' if slot else 'after each arrival'}."
    lines = dict(zip(scenario.market.names, sold, strict=True))
    return [
        Chart("prices", "Prices", quotes, axis, "×", prices, last_quote),
        Chart("sold", "Share sold", shares, axis, "%", lines, axis.end),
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
