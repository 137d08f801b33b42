"""Markets from Python. docs/how-to/python.md describes it, and the commands call it.

    scenario = load_scenario("market.toml", "tenants.csv")
    simulate(scenario, pricing="adaptive").welfare

The names below are the public API. It may import every folder but `cli`.
"""

from dpos.errors import DposError, InputError
from orchestrator.api.experiments import compare, run, simulate, study
from orchestrator.api.results import Comparison, Optimum, Result, Score, StudyResult
from orchestrator.api.scenarios import build_scenario, generate, load_scenario
from orchestrator.scenarios.scenario import Scenario

__all__ = [
    "Comparison",
    "DposError",
    "InputError",
    "Optimum",
    "Result",
    "Scenario",
    "Score",
    "StudyResult",
    "build_scenario",
    "compare",
    "generate",
    "load_scenario",
    "run",
    "simulate",
    "study",
]
