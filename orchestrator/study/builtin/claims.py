"""Each figure that the paper states, beside ours. One rule gives every verdict."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np
from scipy.special import stdtrit
from scipy.stats import linregress

from orchestrator.simulation.algorithms import PAPER_NAMES
from orchestrator.study.estimate import Estimate, combined
from orchestrator.study.samples import Samples
from orchestrator.study.study import Table

_TOLERANCE = 0.05
_STABLE = 0.10
_GENETIC = "Ours repairs each candidate and stays near the optimum; the paper gives no settings."
_OPEN = "The paper leaves its workload and floors partly open; ours are one reading."
_ROOMY = "Total demand about equals capacity here, so a lower price admits more and loses little."
_AUCTION = "The paper leaves SCPA's prices open; ours starts from cost, so it sells all that fits."
_COIN = "Half of the tenants are admitted at random, which gives half of the welfare."
_TIME = "Running time belongs to an implementation, and ours is not the paper's."
_BRIEF = "A market takes milliseconds, so fixed costs and noise weigh on the fit."

Row = dict[str, Any]


def claims_table(samples: Samples) -> Table:
    """The paper's figures and findings, with "agrees", "differs" or "cannot tell"."""
    note = (
        f"A figure agrees if it is within {_TOLERANCE:.0%} of the paper's, and we call a ratio "
        f"stable if it varies by at most {_STABLE:.0%}. Where our 95% interval lies on both "
        "sides of such a line, we cannot tell. Our ratio is LP bound / welfare, so that every "
        "trial counts; the paper's is optimum / welfare. "
        "Unless a row says otherwise, N = 100 and C = 3. The paper's SCPA is our scpa (an "
        "auction), MS (myopic slicing) is myopic, and RS (random slicing) is random."
    )
    if samples.size.slow_trials:
        note += (
            " Heuristic is genetic, and CVX is optimum (the best in hindsight). "
            "The next table shows how close that is to the LP bound."
        )
    rows = [*_table_figures(samples), *_sweep_figures(samples), *_findings(samples)]
    return Table("claims", "What the paper states", note, rows, is_shown=_ran)


def _ran(row: Row) -> bool:
    return bool(row["verdict"] != "not run")


def comparison_table(samples: Samples) -> Table:
    """The paper's comparison table, with every algorithm."""
    sample = samples.at("tenants", 100).shared()
    rows = [
        {
            "algorithm": name,
            "trials": len(sample.values(name, "welfare")),
            **{
                measure: sample.estimate(name, measure)
                for measure in ("welfare", "ratio", "share_sold", "revenue", "data_size")
            },
            "time": sample.quotient(name, "dpos", "seconds"),
        }
        for name in sample.algorithms
    ]
    note = "ratio is LP bound / welfare. data_size is in bytes by the paper's count, not measured."
    title = "Every algorithm at N = 100, C = 3"
    if not samples.size.slow_trials:
        return Table("comparison", title, note, rows, unshown=["time"])
    note += " time is for one market, as a multiple of that of dpos."
    return Table("comparison", title, note, rows)


def _table_figures(samples: Samples) -> Iterator[Row]:
    sample = samples.at("tenants", 100)
    for name, stated, reason in (
        ("dpos", 1.578, _OPEN),
        ("genetic", 1.199, _GENETIC),
        ("scpa", 1.189, _AUCTION),
        ("myopic", 2.04, _ROOMY),
        ("random", 2.47, _COIN),
    ):
        ours = sample.estimate(name, "ratio")
        yield _figure(f"Ratio of {PAPER_NAMES[name]}", stated, ours, reason)
    times = {"optimum": 78.81, "genetic": 2172.35, "scpa": 24.43, "myopic": 0.93, "random": 0.48}
    for name, stated in times.items():
        ours = sample.quotient(name, "dpos", "seconds")
        yield _figure(f"Time of {PAPER_NAMES[name]} / DPoS", stated, ours, _TIME)
    for name, stated, reason in (
        ("dpos", 1920, "1.92 KB is close to the tenants' messages alone; we count both ways."),
        ("myopic", 1920, "As for DPoS."),
        ("optimum", 4160, "We count a value, C demands and an answer; the paper lists no items."),
        ("genetic", 4160, "As for CVX."),
        ("scpa", 4160, "We count every bid of every round."),
    ):
        ours = sample.estimate(name, "data_size")
        yield _figure(f"Bytes of {PAPER_NAMES[name]}, at 4 a value", stated, ours, reason)


def _sweep_figures(samples: Samples) -> Iterator[Row]:
    for n, c, stated in ((500, 3, 1.815), (100, 9, 2.37), (50, 1, 1.0), (500, 9, 2.57)):
        ours = samples.at("map", n, c).estimate("dpos", "ratio")
        yield _figure(f"Ratio of DPoS at N = {n}, C = {c}", stated, ours, _OPEN)
    for what, sweep, x, (above, below), stated, reason in (
        ("Heuristic / DPoS at N = 200", "tenants", 200, ("genetic", "dpos"), 1.39, _GENETIC),
        ("SCPA / DPoS", "tenants", 100, ("scpa", "dpos"), 1.175, _AUCTION),
        ("DPoS / Heuristic at C = 5", "resources", 5, ("dpos", "genetic"), 1.18, _GENETIC),
        ("DPoS / Heuristic at C = 7", "resources", 7, ("dpos", "genetic"), 1.134, _GENETIC),
    ):
        yield _figure(
            f"Welfare of {what}", stated, samples.at(sweep, x).quotient(above, below), reason
        )
    for name, stated, reason in (
        ("dpos", 0.6989, _OPEN),
        ("scpa", 0.6437, _AUCTION),
        ("genetic", 1.0, _OPEN),
        ("optimum", 1.0, _OPEN),
    ):
        sold = _along(samples, "tenants", name, "share_sold")
        what = f"Share sold by {PAPER_NAMES[name]}, over all N"
        yield _figure(what, stated, combined(fmean, sold) if sold else None, reason)
    alphas = _along(samples, "map", "dpos", "alpha")
    unsaid = "Ours is at C = 1; the paper does not say which points its range covers."
    yield _figure("Least α, over N and C", 5.82, combined(min, alphas), unsaid)
    yield _figure("Greatest α, over N and C", 8.54, combined(max, alphas), _OPEN)


def _findings(samples: Samples) -> Iterator[Row]:
    sample = samples.at("tenants", 100)
    others = ("myopic", "random")
    best = max(("dpos", *others), key=lambda name: sample.values(name, "welfare").mean())
    shares = [sample.quotient(name, "dpos") for name in others]
    closest = combined(max, [share for share in shares if share])
    leads = closest.within(0, 1)
    yield _row("Best of DPoS, MS and RS", "DPoS", PAPER_NAMES[best], leads, _ROOMY)
    ratios, alphas = (_along(samples, "map", "dpos", measure) for measure in ("ratio", "alpha"))
    most = combined(max, list(map(_over, ratios, alphas)))
    ours = f"at most {most.mean:.2f}"
    yield _row("Ratio of DPoS / α, over N and C", "below 1", ours, most.within(0, 1), "")
    for sweep, what, reason in (
        ("demand", "demand", "With more demand than capacity, which tenants get in matters more."),
        (
            "cost",
            "cost",
            "A higher cost shrinks the margin that the curve multiplies, so more buy.",
        ),
        ("pay", "pay level", "The closer together values are, the more is lost with each refusal."),
    ):
        ratios = _along(samples, sweep, "dpos", "ratio")
        least = combined(min, ratios)
        most = combined(max, ratios)
        ours = f"{least.mean:.2f} to {most.mean:.2f}"
        stable = _over(most, least).within(0, 1 + _STABLE)
        yield _row(f"Ratio of DPoS as {what} varies", "stable", ours, stable, reason)
    seconds = _along(samples, "tenants", "dpos", "seconds")
    if seconds:
        sizes = [float(point.x) for point, _ in samples.along("tenants")]
        fit = linregress(np.log(sizes), np.log([one.mean for one in seconds]))
        half = stdtrit(len(sizes) - 2, 0.975) * fit.stderr
        linear = Estimate(fit.slope, fit.slope - half, fit.slope + half, len(sizes)).within(
            0.8, 1.2
        )
        yield _row("Time of DPoS against N", "linear", f"N^{fit.slope:.2f}", linear, _BRIEF)


def _figure(what: str, stated: float, ours: Estimate | None, reason: str) -> Row:
    if ours is None:
        return _row(what, f"{stated:g}", "not run", None, "") | {"verdict": "not run"}
    digits = 0 if ours.mean >= 100 else 3
    text = f"{ours.mean:.{digits}f}"
    if ours.high > ours.mean:
        text += f" ± {ours.high - ours.mean:.{digits}f}"
    agrees = ours.within(stated * (1 - _TOLERANCE), stated * (1 + _TOLERANCE))
    return _row(what, f"{stated:g}", text, agrees, reason)


def _row(what: str, stated: str, ours: str, agrees: bool | None, reason: str) -> Row:
    verdict = {True: "agrees", False: "differs", None: "cannot tell"}[agrees]
    reason = reason if verdict == "differs" else ""
    return {"figure": what, "paper": stated, "ours": ours, "verdict": verdict, "reason": reason}


def _along(samples: Samples, sweep: str, algorithm: str, measure: str) -> list[Estimate]:
    estimates = (sample.estimate(algorithm, measure) for _, sample in samples.along(sweep))
    return [estimate for estimate in estimates if estimate]


def _over(above: Estimate, below: Estimate) -> Estimate:
    high = above.high / below.low if below.low > 0 else np.inf
    return Estimate(above.mean / below.mean, above.low / below.high, high, above.trials)
