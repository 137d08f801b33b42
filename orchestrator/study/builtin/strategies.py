"""The study `strategies`: what a self-interested account saves, and what the others lose."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from dpos.amounts import ZERO
from dpos.market import Market, Resource
from dpos.pricing import POLICIES, Array
from orchestrator.scenarios.generate import resource_names, timed_scenario
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.scenarios.timed_workload import SLOTS_A_DAY, workload_named
from orchestrator.scenarios.workload import Workload, draw
from orchestrator.simulation.algorithms import Algorithm
from orchestrator.simulation.simulate import simulate
from orchestrator.study.builtin.strategies_plans import (
    ACCOUNT,
    HORIZON_SLOTS,
    STRATEGIES,
    Plan,
    Planner,
)
from orchestrator.study.estimate import from_sums
from orchestrator.study.plan import named
from orchestrator.study.runner import Runner, Task
from orchestrator.study.study import Study, Table

_TRIALS = 2
_DAYS = 4
_LIMIT = Decimal("0.15")
_OWNS_ONE_IN = 40
_CLAIMED_VALUE = Decimal(10**17)
_EFFECTS = ("saves", "prices", "others lose", "welfare")
_NOTE = (
    "In percent, against the same market with the account honest. saves: the cut in what it pays "
    "for a unit. prices: the change in the others' quotes. others lose: of their values less "
    f"their payments. The limit is per_account at {_LIMIT:.0%}. A dash means that it got nothing."
)


class Sums(NamedTuple):
    """Of one run, or of several. A volume is shares times slots."""

    own_paid: float
    own_volume: float
    others_quoted: float
    others_surplus: float
    welfare: float


def strategies_study(
    runner: Runner, seed: int, trials: int | None, own: Sequence[Algorithm]
) -> Study:
    """Each policy against each strategy, in a market without slots and in a timed one."""
    trials = trials or _TRIALS
    tasks: dict[tuple[bool, Algorithm, bool], list[Task]] = {}
    for timed in (False, True):
        market = _scenario(timed, seed, 0).market
        for policy in (*named(*POLICIES), *own):
            if policy.why_unfit(market):
                continue
            for limited in (False, True):
                tasks[timed, policy, limited] = [
                    Task(measure_strategies, timed, policy, limited, seed, trial)
                    for trial in range(trials)
                ]
    answers = runner.run("strategies", [task for some in tasks.values() for task in some])

    rows: dict[bool, dict[tuple[str, str], dict[str, Any]]] = {False: {}, True: {}}
    for name in STRATEGIES:
        for (timed, policy, limited), some in tasks.items():
            pairs = [answers[task.key][name] for task in some if name in answers[task.key]]
            if not pairs:
                continue
            row = rows[timed].setdefault(
                (name, policy.name), {"strategy": name, "policy": policy.name}
            )
            for key in _EFFECTS:
                percent = from_sums(partial(_percent, key), np.array(pairs, dtype=float))
                row[f"{key} (limit)" if limited else key] = percent
    tables = [
        Table("untimed", "Without slots, at 3× load", _NOTE, list(rows[False].values())),
        Table("timed", f"On {_DAYS} days of daily", _NOTE, list(rows[True].values())),
    ]
    return Study("Self-interested tenants", [], trials, 0, lambda _: tables)


def measure_strategies(
    timed: bool, policy: Algorithm, limited: bool, seed: int, trial: int
) -> dict[str, tuple[Sums, Sums]]:
    """For each strategy that this market allows, the sums without it and with it."""
    scenario = _scenario(timed, seed, trial)
    market = scenario.market
    if limited:
        resources = (replace(one, per_account=_LIMIT * one.capacity) for one in market.resources)
        market = replace(market, resources=tuple(resources))
    needs = [replace(one, name=ACCOUNT) for one in scenario.tenants[::_OWNS_ONE_IN]]
    rest = tuple(one for n, one in enumerate(scenario.tenants) if n % _OWNS_ONE_IN)

    @cache
    def sums(planner: Planner, refund: Decimal) -> Sums:
        others = Scenario(replace(market, refund=refund), rest)
        return play_plan(others, planner(others, needs), policy)

    return {
        name: (sums(strategy.against, strategy.refund), sums(strategy.plan, strategy.refund))
        for name, strategy in STRATEGIES.items()
        if timed or not strategy.needs_time
    }


def play_plan(others: Scenario, plan: Plan, policy: Algorithm) -> Sums:
    """The account accepts every quote, and goes first among those that arrive together."""
    truthful = sorted([*plan.tricks, *plan.orders, *others.tenants], key=lambda one: one.arrives)
    claimed = tuple(
        replace(one, value=_CLAIMED_VALUE) if one.name == ACCOUNT else one for one in truthful
    )
    served = simulate(replace(others, tenants=claimed), policy.policy())
    own_paid = own_volume = quoted = surplus = welfare = ZERO
    for tenant, turn in zip(truthful, served, strict=True):
        if turn.admitted and turn.held is None:
            welfare += others.gain(tenant)
        if tenant.name == ACCOUNT:
            own_paid += turn.payment
            if turn.admitted and tenant.value:
                own_volume += sum(tenant.demand) * len(others.slots(tenant))
        else:
            quoted += turn.bill or ZERO
            if turn.admitted:
                surplus += tenant.value - turn.payment
    return Sums(*map(float, (own_paid, own_volume, quoted, surplus, welfare)))


def _percent(key: str, sums: Array) -> float | None:
    """One effect, from the sums without the strategy and with it."""
    before, after = (Sums(*one) for one in sums.tolist())
    share = _effects(before, after)[key]
    # Adding 0 turns -0.0 into 0.0.
    return None if share is None else 100 * share + 0.0


def _effects(before: Sums, after: Sums) -> dict[str, float | None]:
    saves = None
    if before.own_volume and after.own_volume:
        saves = -_change(before.own_paid / before.own_volume, after.own_paid / after.own_volume)
    return {
        "saves": saves,
        "prices": _change(before.others_quoted, after.others_quoted),
        "others lose": -_change(before.others_surplus, after.others_surplus),
        "welfare": _change(before.welfare, after.welfare),
    }


def _change(before: float, after: float) -> float:
    """`at-cost` asks nothing in a market with no cost, before or after."""
    return after / before - 1 if before else 0.0


def _scenario(timed: bool, seed: int, trial: int) -> Scenario:
    """Honest tenants. Without slots, a tenant's time of arrival is its place in the queue."""
    if timed:
        daily = timed_scenario(workload_named("daily", slots=_DAYS * SLOTS_A_DAY), seed, trial)
        horizon = HORIZON_SLOTS * daily.market.slot_ms // 1000
        return replace(daily, market=replace(daily.market, horizon_seconds=horizon))
    workload = Workload(tenants=500, load=3, demand="lognormal")
    drawn = draw(workload, seed, trial)
    names = resource_names(workload.resources)
    resources = tuple(
        Resource(name, Decimal(1), _amount(cost), _amount(floor), _amount(ceiling))
        for name, cost, floor, ceiling in zip(
            names, drawn.cost, drawn.floor, drawn.ceiling, strict=True
        )
    )
    tenants = tuple(
        Arrival(f"tenant-{n}", _amount(value), tuple(map(_amount, demand)), arrives=n)
        for n, (value, demand) in enumerate(zip(drawn.values, drawn.demands, strict=True))
    )
    return Scenario(Market(resources, expected_tenants=workload.tenants), tenants)


def _amount(number: float) -> Decimal:
    return Decimal(f"{number:.6g}")
