"""The paper's CVX: the offline 0-1 optimum, and its LP relaxation, with HiGHS."""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from dpos.errors import DposError
from dpos.pricing.policy import Array, Mask
from orchestrator.trials import fits

DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Best:
    """The best allocation found, with upper bounds on any other."""

    chosen: Mask
    bound: float
    lp_bound: float
    stopped_early: bool


def relax(gains: Array, demands: Array) -> tuple[float, Array]:
    """The LP bound, where tenants may be admitted in part, and each resource's shadow price."""
    if not (gains > 0).any():
        return 0.0, np.zeros(demands.shape[1])
    solver, scale = _model(gains, demands, whole=False)
    solver.setOptionValue("presolve", "off")
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise DposError("HiGHS could not solve this market; pass --no-optimum")
    shadow = np.abs(solver.getSolution().row_dual) * scale
    return solver.getObjectiveValue() * scale, shadow


def solve(
    gains: Array,
    demands: Array,
    *,
    seconds: float = math.inf,
    nodes: int | None = None,
    gap: float = 1e-9,
) -> Best:
    """Search until the gap is closed, or a limit is met. Only a node limit is repeatable."""
    lp_bound, _ = relax(gains, demands)
    gains = np.where(fits(demands), gains, 0)
    if not (gains > 0).any():
        return Best(np.zeros(len(gains), dtype=bool), 0.0, lp_bound, stopped_early=False)
    solver, scale = _model(gains, demands, whole=True)
    solver.setOptionValue("time_limit", seconds)
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-9)
    if nodes is not None:
        solver.setOptionValue("mip_max_nodes", nodes)
    _run_interruptibly(solver)
    chosen = np.asarray(solver.getSolution().col_value) > 0.5
    proven = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    # HiGHS lets a constraint be exceeded by its tolerance, and the market does not.
    while not fits(demands[chosen].sum(axis=0)):
        chosen[np.where(chosen, gains, np.inf).argmin()] = False
        proven = False
    bound = min(abs(solver.getInfo().mip_dual_bound) * scale, lp_bound)
    return Best(chosen, bound, lp_bound, stopped_early=not proven)


def _model(gains: Array, demands: Array, *, whole: bool) -> tuple[highspy.Highs, float]:
    tenants, resources = demands.shape
    # HiGHS's tolerances are absolute, so gains are brought near 1,000. A power of two is exact.
    scale = 2.0 ** (math.frexp(gains.max())[1] - 11)
    model = highspy.HighsLp()
    model.sense_ = highspy.ObjSense.kMaximize
    model.num_col_, model.num_row_ = tenants, resources
    model.col_cost_ = np.maximum(gains, 0) / scale
    model.col_lower_, model.col_upper_ = np.zeros(tenants), (gains > 0).astype(float)
    model.row_lower_, model.row_upper_ = np.full(resources, -np.inf), np.ones(resources)
    model.a_matrix_.start_ = np.arange(tenants + 1) * resources
    model.a_matrix_.index_ = np.tile(np.arange(resources), tenants)
    model.a_matrix_.value_ = np.minimum(demands, 1e12).ravel()
    if whole:
        model.integrality_ = [highspy.HighsVarType.kInteger] * tenants
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.passModel(model)
    return solver, scale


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
