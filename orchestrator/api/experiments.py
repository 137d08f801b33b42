"""Simulating, running, comparing and studying markets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from dpos.errors import InputError, require_extra
from dpos.files.policy_file import PolicyFile
from dpos.market import MAX_WINDOW
from dpos.plumbing.address import parse_addresses
from dpos.pricing import Policy
from orchestrator.api.checks import PathLike, whole, with_pricing, within, word
from orchestrator.api.results import Comparison, Result, StudyResult
from orchestrator.baselines.optimum import DEFAULT_SECONDS
from orchestrator.live.hosts.launcher import DEFAULT_LAUNCH, Launch
from orchestrator.progress import tell
from orchestrator.report.run_report import Record
from orchestrator.scenarios.generate import generate
from orchestrator.scenarios.scenario import Order, Scenario
from orchestrator.scenarios.workload import Workload
from orchestrator.simulation import compare as comparing
from orchestrator.simulation import simulate as simulator
from orchestrator.simulation.algorithms import algorithm_of, distinct_algorithms
from orchestrator.simulation.result_data import optimum_of, provenance, result_of

MOST_AT_ONCE = 128
LONGEST_ROUND_TRIP = 1000
Pricing = str | type[Policy]


def simulate(
    scenario: Scenario,
    *,
    order: str = "random",
    seed: int = 0,
    pricing: Pricing | None = None,
    window: int = 1,
    optimum: bool = True,
    time_limit: float = DEFAULT_SECONDS,
) -> Result:
    """The result of `run` without processes, and so without bytes."""
    window = whole("window", window, 1, MAX_WINDOW)
    own = None
    if pricing is None or (isinstance(pricing, str) and ":" not in pricing):
        scenario = _with_pricing(scenario, pricing)
    else:
        own = algorithm_of(pricing)
    scenario, result = _ordered(scenario, order, seed, time_limit)
    served = simulator.simulate(scenario, own.policy() if own else None, window)
    result["window"] = window
    result |= result_of(scenario, served)
    if own:
        result["pricing"] = own.name
    return _finish(Record(scenario, served, result), optimum, time_limit, others_first=False)


def run(
    scenario: Scenario | None = None,
    *,
    out: PathLike = "out",
    order: str = "random",
    seed: int = 0,
    pricing: str | None = None,
    window: int = 1,
    at_once: int = 1,
    round_trip_ms: float = 0,
    pcap: bool = False,
    tls: bool = False,
    mvno: str | None = None,
    authority: PathLike | None = None,
    certificates: PathLike | None = None,
    state: PathLike | None = None,
    retry_for: float | None = None,
    launch: str = DEFAULT_LAUNCH,
    scheduler: str | None = None,
    listen: str | None = None,
    insecure: bool = False,
    optimum: bool = True,
    time_limit: float = DEFAULT_SECONDS,
) -> Result:
    """Run a market live, by default the paper's, and write its report to `out`.

    `pricing` may be FILE.py:Class. If that policy or tenants fail, or the MVNO or a worker is lost
    on the way, the result is not `complete`.
    """
    from orchestrator.live.listening import checked_listen
    from orchestrator.live.run import interrupted, new_run_folder, run_live
    from orchestrator.live.setup import Setup, Where
    from orchestrator.live.tenant_runs import TenantRun, as_it_happened, live_result

    if mvno and pricing:
        raise InputError("a running MVNO has its own policy: leave out --pricing or --mvno")
    if mvno and window != 1:
        raise InputError("a running MVNO has its own window: leave out --window or --mvno")
    if mvno and tls and not (authority or certificates):
        raise InputError("--tls with --mvno needs the MVNO's --authority, or --certificates")
    if authority and not tls:
        raise InputError("--authority goes with --tls")
    if certificates and (authority or not (tls and mvno)):
        raise InputError("--certificates goes with --tls and --mvno, in place of --authority")
    if state and not mvno:
        raise InputError("--state goes with --mvno; a new MVNO has sold nothing")
    if mvno and listen:
        raise InputError("a running MVNO has its own address: leave out --listen or --mvno")
    if scheduler and pcap:
        raise InputError("--pcap captures on this machine alone; on a cluster, run tcpdump")
    if mvno:
        parse_addresses(mvno)
    own = _policy_file(pricing)
    built_in = None if own else pricing
    out = Path(out).absolute()
    setup = Setup(
        state=out,
        mvno=mvno,
        tls=tls,
        authority=Path(authority) if authority else None,
        certificates=Path(certificates) if certificates else None,
        launch=word("way to launch", launch, Launch),
        retry_for=None if retry_for is None else within("retry_for", retry_for, 0),
        at_once=whole("at_once", at_once, 1, MOST_AT_ONCE),
        window=whole("window", window, 1, MAX_WINDOW),
        round_trip_ms=within("round_trip_ms", round_trip_ms, 0, LONGEST_ROUND_TRIP),
        pcap=out / "capture.pcap" if pcap else None,
        where=Where(scheduler, checked_listen(listen, tls=tls, insecure=insecure)),
        policy=own,
    )
    if scenario and own:
        own.load_live(scenario.market)
    elif scenario:
        scenario = _with_pricing(scenario, built_in)
    out.mkdir(parents=True, exist_ok=True)
    setup = replace(setup, state=Path(state) if state else new_run_folder(out))
    if not scenario:
        scenario = generate(setup.state / "scenario", Workload(), whole("seed", seed, 0), built_in)
    scenario, result = _ordered(scenario, order, seed, time_limit)
    result |= {
        "tls": tls,
        "window": None if mvno else setup.window,
        "at_once": setup.at_once,
        "round_trip_ms": round_trip_ms,
    }
    so_far: list[TenantRun] = []
    try:
        live = run_live(scenario, setup, so_far.append)
        scenario = as_it_happened(scenario, live.tenants)
        result |= live_result(scenario, live, own_mvno=not mvno)
        if own:
            result["pricing"] = own.label
        served = [one.served for one in live.tenants]
        record = Record(scenario, served, result, live.tenants)
        finished = _finish(record, optimum, time_limit, others_first=True)
    except KeyboardInterrupt:
        tell(interrupted(so_far, len(scenario.tenants), setup))
        raise
    finished.save(out)
    return finished


def compare(
    scenario: Scenario,
    algorithms: Sequence[Pricing] | None = None,
    *,
    order: str = "random",
    seed: int = 0,
    time_limit: float = DEFAULT_SECONDS,
) -> Comparison:
    """Run policies and baselines on the same tenants, in the same order. By default, all."""
    scenario, result = _ordered(scenario, order, seed, time_limit)
    given = _as_list(algorithms) or comparing.all_that_can_run(scenario)
    chosen = distinct_algorithms(list(map(algorithm_of, given)))
    result["algorithms"] = comparing.compare(scenario, chosen, result["seed"], time_limit, known=[])
    return Comparison(result)


def study(
    name: PathLike,
    *,
    out: PathLike,
    trials: int | None = None,
    slow_trials: int | None = None,
    seed: int = 0,
    policies: Sequence[Pricing] = (),
    series: Sequence[str] = (),
    data: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> StudyResult:
    """Run a built-in study, or one from a file, with `policies` added. Call it again to resume.

    It starts new interpreters, so a script must call it under `if __name__ == "__main__":`.
    """
    for module in ("matplotlib", "pymoo", "scipy"):
        require_extra("study", module, "A study")
    from orchestrator.study.catalog import Request, run_study
    from orchestrator.study.runner import Runner

    request = Request(
        name=str(name),
        trials=None if trials is None else whole("trials", trials, 2, 100_000),
        slow_trials=None if slow_trials is None else whole("slow_trials", slow_trials, 0),
        seed=whole("seed", seed, 0),
        own_policies=tuple(map(algorithm_of, _as_list(policies))),
        data=Path(data) if data else None,
        series=[str(one).strip() for one in _as_list(series)],
    )
    if workers is not None:
        workers = whole("workers", workers, 1)
    runner = Runner(Path(out, "chunks"), workers, scheduler)
    conclusions, text = run_study(request, runner, Path(out))
    return StudyResult(conclusions, text, Path(out))


def _as_list(given: Sequence[Pricing] | None) -> Sequence[Pricing]:
    """Text is a list with commas, as on the command line."""
    if not given:
        return ()
    return given.split(",") if isinstance(given, str) else given


def _policy_file(pricing: Pricing | None) -> PolicyFile | None:
    """The user's own policy that a live run is to serve, if `pricing` names one."""
    if not isinstance(pricing, str | None):
        raise InputError(
            "a live MVNO records the digest of a policy's file, so it cannot take a class; "
            'save it in a file, and pass pricing="FILE.py:Class"'
        )
    return algorithm_of(pricing).own if pricing and ":" in pricing else None


def _with_pricing(scenario: Scenario, pricing: str | None) -> Scenario:
    return replace(scenario, market=with_pricing(scenario.market, pricing))


def _ordered(
    scenario: Scenario, order: str, seed: int, time_limit: float
) -> tuple[Scenario, dict[str, Any]]:
    if not within("time_limit", time_limit, 0):
        raise InputError("time_limit must be above 0")
    order = word("order", order, Order)
    seed = whole("seed", seed, 0)
    return scenario.in_order(order, seed), provenance(order, seed)


def _finish(record: Record, optimum: bool, seconds: float, *, others_first: bool) -> Result:
    """Add the optimum. If the other algorithms are run first, it starts from the best of them."""
    known: list[Sequence[bool]] = [[turn.admitted for turn in record.served]]
    others = cache(
        lambda: comparing.compare_quick_others(record.scenario, record.result, seconds, known)
    )
    if others_first:
        others()
    if optimum:
        _, record.result["optimum"] = optimum_of(record.scenario, seconds, known)
    return Result(record, others)
