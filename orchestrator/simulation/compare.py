"""Several algorithms on one scenario, in one order."""

import time
from collections.abc import Sequence
from decimal import Decimal
from statistics import fmean
from typing import Any

import numpy as np

from dpos.errors import DposError, InputError
from dpos.plumbing.command import brief, columns, in_column
from dpos.pricing import POLICIES
from orchestrator.baselines.timed import best_fixed_price, timed_random_slicing
from orchestrator.progress import tell
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.trials import turns_size, without_prices
from orchestrator.simulation.algorithms import (
    BASELINES,
    BUILT_IN,
    FIXED,
    OPTIMUM,
    Algorithm,
    label_of,
    prepare,
    trial_seeds,
)
from orchestrator.simulation.result_data import (
    optimum_of,
    rules_note,
    rules_obeyed,
    totals,
    totals_of,
)
from orchestrator.simulation.simulate import simulate

Rows = dict[str, dict[str, Any]]
_SLOW_FROM = 1000
"""From this many tenants, each algorithm is announced."""


def compare(
    scenario: Scenario,
    algorithms: Sequence[Algorithm],
    seed: int,
    seconds: float,
    known: list[Sequence[bool]],
) -> Rows:
    """Each algorithm's figures. Ratios are to the optimum, if that is one of them.

    Each search gets `seconds`. The optimum goes last, and starts from the best of the others and
    of the `known` allocations, to which all are added.
    """
    for algorithm in algorithms:
        reason = algorithm.why_unfit(scenario.market)
        if reason:
            raise InputError(reason)
        prepare(algorithm.name)
    rows: Rows = {algorithm.name: {} for algorithm in algorithms}
    for n, algorithm in enumerate(sorted(algorithms, key=lambda one: one.name == OPTIMUM), 1):
        if len(scenario.tenants) >= _SLOW_FROM:
            tell(f"{n}/{len(algorithms)}: {algorithm.name}")
        began = time.perf_counter()
        row = figures_of(scenario, algorithm, seed, seconds, known)
        rows[algorithm.name] = row | {
            "seconds": time.perf_counter() - began,
            "share_sold": fmean(row["utilization"].values()),
        }
    for row in rows.values():
        has_ratio = OPTIMUM in rows and row["welfare"] > 0
        row["ratio"] = float(rows[OPTIMUM]["welfare"] / row["welfare"]) if has_ratio else None
    return rows


def all_that_can_run(scenario: Scenario) -> list[str]:
    """The built-in algorithms, less those that cannot run here, each with a word on why."""
    names = []
    timed = bool(scenario.market.slot_ms)
    for name in BUILT_IN:
        if name in ("paced", FIXED) and not timed:
            continue
        try:
            reason = Algorithm(name).why_unfit(scenario.market)
            if reason:
                raise DposError(reason)
            prepare(name)
            names.append(name)
        except DposError as error:
            tell(f"Leaving out {name}: {error}")
    return names


def comparison_table(rows: Rows) -> str:
    """`compare`'s figures as text."""
    cells, notes = comparison_cells(rows)
    return "\n".join([columns(cells), *notes])


def comparison_cells(rows: Rows) -> tuple[list[list[str]], list[str]]:
    """A table with its header, and the notes below it."""
    header = ["algorithm", "welfare", "ratio", "sold", "revenue", "profit", "seconds", "bytes"]
    most_welfare = max(abs(row["welfare"]) for row in rows.values())
    most_money = max(max(row["revenue"], abs(row["profit"])) for row in rows.values())
    cells = [
        [
            label_of(name),
            in_column(row["welfare"], most_welfare),
            f"{row['ratio']:.3f}" if row["ratio"] else "-",
            f"{row['share_sold']:.1%}",
            in_column(row["revenue"], most_money),
            in_column(row["profit"], most_money),
            f"{row['seconds']:.3f}",
            f"{row['data_size']:,}",
        ]
        for name, row in rows.items()
    ]
    best = rows.get(OPTIMUM)
    notes = [
        "ratio: optimum / welfare, where 1 is the best."
        if best
        else "ratio: add optimum to the algorithms to get it.",
        "bytes: the paper's count, which is 4 for each value sent. It is not measured.",
    ]
    if best and best["stopped_early"]:
        notes.append(
            f"The optimum stopped early, so the ratios may be higher. It is at most "
            f"{brief(best['bound'])}, and its LP bound is at most {brief(best['lp_bound'])}."
        )
    elif best:
        notes.append(f"The optimum's LP bound is {brief(best['lp_bound'])}.")
    notes += [
        f"{name} was stopped at the time limit, and would have gone on."
        for name, row in rows.items()
        if name != OPTIMUM and row.get("stopped_early")
    ]
    return [header, *cells], notes + _notes_on_rules(rows)


def _notes_on_rules(rows: Rows) -> list[str]:
    """One note for each set of algorithms that obey the same rules."""
    alike: dict[str | None, list[str]] = {}
    for name, row in rows.items():
        alike.setdefault(rules_note("each", row), []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in alike.items() if note]


def figures_of(
    scenario: Scenario, algorithm: Algorithm, seed: int, seconds: float, known: list[Sequence[bool]]
) -> dict[str, Any]:
    """One algorithm's figures. Its allocation is added to `known`."""
    trial = scenario.as_trial()
    policy = algorithm.policy()
    if algorithm.name == FIXED:
        policy = best_fixed_price(
            scenario, lambda tried: totals_of(scenario, simulate(scenario, tried))["welfare"]
        )
    if policy:
        size = turns_size(trial)
        served = simulate(scenario, policy)
        row = totals_of(scenario, served) | rules_obeyed(scenario.market, credit=True)
        known.append([turn.admitted for turn in served])
    elif algorithm.name == OPTIMUM:
        chosen, proof = optimum_of(scenario, seconds, known)
        size = without_prices(trial, np.zeros(trial.values.shape, dtype=bool)).data_size
        row = totals(scenario, chosen, None) | proof
    else:
        deadline = time.monotonic() + seconds
        seeds = trial_seeds(seed, range(1))
        if scenario.market.slot_ms:
            allocation = without_prices(trial, timed_random_slicing(scenario, seeds[0])[None])
        else:
            allocation = BASELINES[algorithm.name](trial, seeds, deadline)
        size = allocation.data_size
        chosen = [scenario.tenants[n] for n in np.flatnonzero(allocation.admitted[0])]
        paid = allocation.payments
        row = totals(scenario, chosen, None if paid is None else Decimal(f"{paid.sum():.12g}"))
        row["stopped_early"] = allocation.stopped_early
        row |= rules_obeyed(scenario.market, credit=False)
        known.append(allocation.admitted[0].tolist())
    return row | {"data_size": int(size[0])}


def compare_quick_others(
    scenario: Scenario, result: dict[str, Any], seconds: float, known: list[Sequence[bool]]
) -> Rows:
    """The quick algorithms on a result's arrivals, to stand beside it in its report."""
    others = [
        Algorithm(name)
        for name in (*POLICIES, FIXED, "scpa", "random")
        if name != result["pricing"]
    ]
    return compare(
        scenario,
        [one for one in others if not one.why_unfit(scenario.market)],
        result["seed"],
        seconds,
        known,
    )
