"""The studies by name, and running one from start to finish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dpos.errors import InputError, unknown
from orchestrator.progress import tell
from orchestrator.simulation.algorithms import Algorithm, distinct_algorithms
from orchestrator.study.builtin.hard import hard_study
from orchestrator.study.builtin.paper import paper_study
from orchestrator.study.builtin.pricing import pricing_study
from orchestrator.study.builtin.strategies import strategies_study
from orchestrator.study.builtin.tiers import tiers_study
from orchestrator.study.builtin.timed import time_study
from orchestrator.study.builtin.traces import traces_study
from orchestrator.study.builtin.wire import bytes_study
from orchestrator.study.output import study_text, write_study
from orchestrator.study.runner import Runner
from orchestrator.study.samples import Samples, Size
from orchestrator.study.study import Study
from orchestrator.study.study_file import read_study


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves a size to the study."""

    name: str
    trials: int | None = None
    slow_trials: int | None = None
    seed: int = 0
    own_policies: tuple[Algorithm, ...] = ()
    data: Path | None = None
    series: Sequence[str] = ()
    """The algorithms to draw; by default, all."""


def run_study(request: Request, runner: Runner, out: Path) -> tuple[dict[str, Any], str]:
    """Run a study and write its files. Returns its conclusions, as data and as text."""
    study = _study(request, runner)
    sweeps = [
        replace(sweep, algorithms=distinct_algorithms([*sweep.algorithms, *request.own_policies]))
        for sweep in study.sweeps
    ]
    known = {algorithm.name: None for sweep in sweeps for algorithm in sweep.algorithms}
    known |= {name: None for one in study.drawings if one.plot for name in one.plot.series}
    for name in request.series:
        if name not in known:
            raise InputError(unknown("series", name, known))
    trials = request.trials or study.trials
    slow_trials = study.slow_trials if request.slow_trials is None else request.slow_trials
    samples = Samples(sweeps, Size(request.seed, trials, min(slow_trials, trials)), runner)
    tell("Writing tables and figures.")
    tables = study.conclude(samples)
    return write_study(out, study, samples, tables, request.series), study_text(study, tables)


def _study(request: Request, runner: Runner) -> Study:
    if request.data and request.name not in ("pricing", "time", "traces"):
        raise InputError("--data goes with the studies `pricing`, `time` and `traces`")
    if request.name == "bytes" and (request.trials or request.own_policies):
        raise InputError("`bytes` runs one live market a point: leave out --trials and --policy")
    built_in: dict[str, Callable[[], Study]] = {
        "paper": paper_study,
        "pricing": lambda: pricing_study(request.data),
        "time": lambda: time_study(request.data),
        "traces": lambda: traces_study(request.data),
        "bytes": lambda: bytes_study(runner, request.seed),
        "hard": lambda: hard_study(runner, request.seed, request.trials, request.own_policies),
        "strategies": lambda: strategies_study(
            runner, request.seed, request.trials, request.own_policies
        ),
        "tiers": lambda: tiers_study(runner, request.seed, request.trials),
    }
    if request.name in built_in:
        return built_in[request.name]()
    if Path(request.name).suffix or Path(request.name).is_file():
        return read_study(Path(request.name))
    raise InputError(unknown("study", request.name, built_in))
