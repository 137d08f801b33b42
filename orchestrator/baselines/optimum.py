"""The paper's CVX: the offline 0-1 optimum, and its LP relaxation, with HiGHS."""

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from time import monotonic

import highspy
import numpy as np

from dpos.errors import DposError
from dpos.pricing.policy import Array, Mask
from orchestrator.baselines.model import Model
from orchestrator.baselines.packing import Uses

DEFAULT_SECONDS = 60.0
_Status = highspy.HighsModelStatus
# With more tenants than this in doubt, HiGHS spends minutes before it first looks at the clock.
_LARGEST_SEARCH = 5000
_LEAST_LP_SECONDS = 1.0
# highspy's solvers share their locks and their scheduler, and crash if two run at once.
_ONE_SOLVER = threading.Lock()


@dataclass(frozen=True)
class Best:
    """The best allocation found, with upper bounds on any other."""

    chosen: Mask
    bound: float
    lp_bound: float
    stopped_early: bool


def relax(gains: Array, demands: Array | Uses, seconds: float = math.inf) -> tuple[float, Array]:
    """The LP bound, where tenants may be admitted in part, and each limit's shadow price.

    A tenant that would not fit in an empty market is left out. If time runs out, the prices
    reached so far give a bound that is looser, but still true.
    """
    uses = Uses.of(demands)
    gains = np.where(uses.fit_alone(), gains, 0)
    if not (gains > 0).any():
        return 0.0, np.zeros(uses.limits)
    with _ONE_SOLVER:
        model = Model(gains, uses, np.zeros(uses.limits), whole=False)
        solver = model.solver
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("time_limit", max(seconds, _LEAST_LP_SECONDS))
        if len(uses) > _LARGEST_SEARCH:
            solver.setOptionValue("solver", "ipm")
        solver.run()
        status = solver.getModelStatus()
        shadow = model.shadow_prices()
        if status == _Status.kOptimal:
            return solver.getObjectiveValue() * model.scale, shadow
    if status != _Status.kTimeLimit:
        raise DposError(
            f"HiGHS could not solve this market's LP ({solver.modelStatusToString(status)}), "
            "which the optimum, the LP bound and the baseline genetic need"
        )
    return min(_dual(gains, uses, prices) for prices in (shadow, 0 * shadow)), shadow


def solve(
    gains: Array,
    demands: Array | Uses,
    *,
    known: Iterable[Mask] = (),
    seconds: float = math.inf,
    nodes: int | None = None,
    gap: float = 1e-9,
) -> Best:
    """Search until the gap is closed, or a limit is met. Only a node limit is repeatable.

    The answer is never worse than any of the `known` allocations.
    """
    deadline = monotonic() + seconds
    uses = Uses.of(demands)
    lp_bound, shadow = relax(gains, uses, seconds)
    gains = np.where(uses.fit_alone(), gains, 0)
    bills = uses.bills(shadow)
    worth = np.flatnonzero(gains > 0)
    greedy = uses.fill(worth[np.argsort(bills[worth] / gains[worth], kind="stable")], gains)
    starts = [greedy, *(one & (gains > 0) for one in known if uses.fit(one))]
    chosen = max(starts, key=lambda one: uses.welfare(gains, one))
    bound = _dual(gains, uses, shadow)

    # To go against the shadow prices on one tenant costs its surplus at those prices. Where that
    # is more than we lack of the bound, the tenant's place in any better allocation is settled.
    surplus = np.where(gains > 0, gains - bills, -np.inf)
    parts = _parts(uses, surplus)
    while True:
        value = uses.welfare(gains, chosen)
        if bound - value <= gap * bound:
            return Best(chosen, min(bound, lp_bound), lp_bound, stopped_early=False)
        left = deadline - monotonic()
        in_doubt = np.abs(surplus) <= bound - value + 1e-9 * bound
        if in_doubt.sum() <= _LARGEST_SEARCH or (left == math.inf and nodes is None):
            break
        # Too many are in doubt for one search, so the time goes to one part after another.
        part = next(parts)
        chosen = _improve(gains, uses, chosen, chosen & ~part, part, left, nodes, gap)[0]
        if left <= 0 or nodes is not None:
            return Best(chosen, min(bound, lp_bound), lp_bound, stopped_early=True)
    settled = ~in_doubt & (surplus > 0)
    chosen, most, proven = _improve(gains, uses, chosen, settled, in_doubt, left, nodes, gap)
    return Best(chosen, min(bound, most, lp_bound), lp_bound, stopped_early=not proven)


def _parts(uses: Uses, surplus: Array) -> Iterator[Mask]:
    """Sets of tenants to search among, without end. The first is those most in doubt."""
    by_doubt = np.argsort(np.abs(surplus), kind="stable")[: np.isfinite(surplus).sum()]
    by_time = by_doubt[np.argsort(uses.market.first[by_doubt], kind="stable")]
    rng = np.random.default_rng(0)
    everyone = np.arange(len(uses))
    size = max(1, _LARGEST_SEARCH // 2)
    yield np.isin(everyone, by_doubt[:_LARGEST_SEARCH])
    while True:
        if uses.market.slots > 1:
            # Bookings compete with their neighbours in time, so these parts overlap by half.
            for begin in range(-rng.integers(size), len(by_time), size):
                yield np.isin(everyone, by_time[max(begin, 0) : begin + 2 * size])
        else:
            yield np.isin(everyone, [*by_doubt[:size], *rng.choice(by_doubt, size)])


def _improve(
    gains: Array,
    uses: Uses,
    chosen: Mask,
    settled: Mask,
    free: Mask,
    seconds: float,
    nodes: int | None,
    gap: float,
) -> tuple[Mask, float, bool]:
    """Admit the `settled` tenants, and search among the `free` for more than `chosen` gains.

    Gives the better allocation, a bound on any that is made so, and whether it is proven best.
    """
    if not uses.fit(settled):
        return chosen, uses.welfare(gains, chosen), True
    if uses.welfare(gains, settled) > uses.welfare(gains, chosen):
        chosen = settled
    value = uses.welfare(gains, chosen)
    if not free.any():
        return chosen, value, True
    if seconds <= 0:
        return chosen, math.inf, False
    taken = uses.load(settled)
    found = settled.copy()
    found[free], most, proven = _search(
        gains[free], uses.take(free), taken, chosen[free], seconds, nodes, gap * value
    )
    # HiGHS lets a constraint be exceeded by its tolerance, and the market does not.
    while not uses.fit(found):
        found[np.where(found, gains, np.inf).argmin()] = False
        proven = False
    better = max((chosen, found), key=lambda one: uses.welfare(gains, one))
    return better, max(value, float(gains[settled].sum() + most)), proven


def _dual(gains: Array, uses: Uses, prices: Array) -> float:
    """The bound that any prices give: the MVNO's profit at them, and every tenant's surplus."""
    return uses.most_profit(prices) + float(np.maximum(gains - uses.bills(prices), 0).sum())


def _search(
    gains: Array,
    uses: Uses,
    taken: Array,
    start: Mask,
    seconds: float,
    nodes: int | None,
    tolerance: float,
) -> tuple[Mask, float, bool]:
    """The best choice found, a bound on its gain less all surcharges, and whether it is proven."""
    with _ONE_SOLVER:
        model = Model(gains, uses, taken, whole=True)
        solver = model.solver
        scale = model.scale
        solver.setOptionValue("time_limit", seconds)
        solver.setOptionValue("mip_rel_gap", 0.0)
        solver.setOptionValue("mip_abs_gap", tolerance / scale)
        solver.setOptionValue("mip_feasibility_tolerance", 1e-9)
        if nodes is not None:
            solver.setOptionValue("mip_max_nodes", nodes)
        model.start_from(start)
        _run_interruptibly(solver)
        chosen = model.chosen()
        proven = solver.getModelStatus() == _Status.kOptimal
        # A search that was stopped before its first node has proven nothing.
        began = proven or solver.getInfo().mip_node_count > 0
        return chosen, solver.getInfo().mip_dual_bound * scale if began else math.inf, proven


def _run_interruptibly(solver: highspy.Highs) -> None:
    """Python handles Ctrl-C only between its own steps, so the search runs in a thread."""
    solver.HandleUserInterrupt = True
    search = solver.startSolve()
    try:
        while search.is_alive():
            search.join(0.1)
    finally:
        solver.cancelSolve()
        solver.wait()
