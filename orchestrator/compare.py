"""Several algorithms on one scenario, in one order."""

import time
from collections.abc import Sequence
from decimal import Decimal
from statistics import fmean
from typing import Any

import numpy as np

from dpos.command import columns, figure
from dpos.errors import DposError
from dpos.pricing import POLICIES
from orchestrator.algorithms import BASELINES, BUILT_IN, OPTIMUM, Algorithm, prepare, trial_seeds
from orchestrator.progress import tell
from orchestrator.result import optimum_of, totals, totals_of
from orchestrator.scenario import Scenario
from orchestrator.simulate import simulate
from orchestrator.trials import turns_size, without_prices


def compare(
    scenario: Scenario, algorithms: Sequence[Algorithm], seed: int, optimum_seconds: float
) -> dict[str, dict[str, Any]]:
    """Each algorithm's figures. Ratios are to the optimum, if that is one of them."""
    for algorithm in algorithms:
        prepare(algorithm.name)
    rows = {}
    for algorithm in algorithms:
        began = time.perf_counter()
        row = _run(scenario, algorithm, seed, optimum_seconds)
        rows[algorithm.name] = row | {
            "seconds": time.perf_counter() - began,
            "share_sold": fmean(row["utilization"].values()),
        }
    for row in rows.values():
        known = OPTIMUM in rows and row["welfare"] > 0
        row["ratio"] = float(rows[OPTIMUM]["welfare"] / row["welfare"]) if known else None
    return rows


def can_run(scenario: Scenario, name: str) -> bool:
    """Whether the market states what a built-in algorithm needs."""
    needs_forecast = name in POLICIES and POLICIES[name].needs_forecast
    return scenario.market.expected_tenants is not None or not needs_forecast


def all_that_can_run(scenario: Scenario) -> list[str]:
    """The built-in algorithms, less those that cannot run here, each with a word on why."""
    names = []
    for name in BUILT_IN:
        try:
            if not can_run(scenario, name):
                raise DposError("it needs expected_tenants in [market]")
            prepare(name)
            names.append(name)
        except DposError as error:
            tell(f"Leaving out {name}: {error}")
    return names


def comparison_table(rows: dict[str, dict[str, Any]]) -> str:
    """`compare`'s figures as text."""
    header = ["algorithm", "welfare", "ratio", "sold", "revenue", "profit", "seconds", "bytes"]
    cells = [
        [
            name,
            figure(row["welfare"]),
            f"{row['ratio']:.3f}" if row["ratio"] else "-",
            f"{row['share_sold']:.1%}",
            figure(round(row["revenue"], 9)),
            figure(round(row["profit"], 9)),
            f"{row['seconds']:.3f}",
            f"{row['data_size']:,}",
        ]
        for name, row in rows.items()
    ]
    notes = ["ratio: optimum / welfare. bytes: by the paper's count of 4 a value, not measured."]
    if best := rows.get(OPTIMUM):
        early = f" It stopped early, and is at most {figure(best['bound'])}."
        notes.append(
            f"The optimum's LP bound is {figure(best['lp_bound'])}."
            + (early if best["stopped_early"] else "")
        )
    return "\n".join([columns([header, *cells]), *notes])


def _run(scenario: Scenario, algorithm: Algorithm, seed: int, seconds: float) -> dict[str, Any]:
    trial = scenario.as_trial()
    if policy := algorithm.policy():
        size = turns_size(trial)
        with algorithm.blamed():
            row = totals_of(scenario, simulate(scenario, policy))
    elif algorithm.name == OPTIMUM:
        chosen, proof = optimum_of(scenario, seconds)
        size = without_prices(trial, np.zeros(trial.values.shape, dtype=bool)).data_size
        row = totals(scenario, chosen, None) | proof
    else:
        allocation = BASELINES[algorithm.name](trial, trial_seeds(seed, range(1)))
        size = allocation.data_size
        chosen = [scenario.tenants[n] for n in np.flatnonzero(allocation.admitted[0])]
        paid = allocation.payments
        row = totals(scenario, chosen, None if paid is None else Decimal(f"{paid.sum():.12g}"))
    return row | {"data_size": int(size[0])}
