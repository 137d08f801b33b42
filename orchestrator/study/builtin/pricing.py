"""The study `pricing`: every policy's welfare and profit."""

from pathlib import Path
from typing import Any

import numpy as np

from dpos.errors import InputError
from dpos.pricing import UNTIMED
from orchestrator.scenarios.trials import Trials
from orchestrator.scenarios.workload import Workload
from orchestrator.study.builtin.given_markets import HOW_TO_MAKE, given_markets
from orchestrator.study.builtin.knapsacks import read_knapsacks
from orchestrator.study.estimate import Estimate, quotient_of
from orchestrator.study.plan import Point, Source, Sweep, named
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table

Targets = dict[str, tuple[Source, float | None]]
"""Each workload, and the ratio that `adaptive` should reach; None for "better than dpos".

These stay in the study's data, where released scripts may read them, and are not shown.
"""


def pricing_study(data: Path | None) -> Study:
    """`data` holds outside data sets, which the project does not ship."""
    heavy: dict[str, Any] = {"load": 3, "demand": "lognormal"}
    sparse = Workload(tenants=500, resources=6, cv=1, zero_share=0.3, **heavy)
    lognormal = {
        "3× load, N = 100": (Workload(**heavy), 1.10),
        "3× load, N = 500": (Workload(tenants=500, **heavy), 1.03),
        "3× load, sparse": (sparse, 1.10),
    }
    targets: Targets = {"paper, C = 3": (Workload(), 1.02)}
    targets |= {"paper, C = 9": (Workload(resources=9), 1.02), **lognormal}
    if data:
        targets |= _outside_data(data)
    for name, (workload, _) in lognormal.items():
        for factor in (0.5, 2):
            wrong = workload.model_copy(update={"forecast": factor})
            targets[f"{name}, forecast × {factor}"] = wrong, None
    points = [Point(name, source) for name, (source, _) in targets.items()]
    return Study(
        "The pricing policies",
        [Sweep("workloads", "By workload", "", points, named(*UNTIMED), ["ratio", "share_sold"])],
        trials=1000,
        slow_trials=0,
        conclude=lambda samples: [_welfare(samples, targets), profit_table(samples)],
        notes=[] if data else ["No outside data was measured: that needs --data DIR."],
    )


def _outside_data(data: Path) -> Targets:
    targets: Targets = {}
    knapsacks = data / "orlib" / "mknapcb1.txt"
    if knapsacks.exists():
        targets["mknapcb1"] = read_knapsacks(knapsacks), 1.09
    for name, scenario in given_markets(data, timed=False, taken=targets).items():
        targets[name] = scenario.as_trial(), 1.03
    if not targets:
        raise InputError(
            f"{data}: it holds no orlib/mknapcb1.txt, and no market without time; "
            f"{HOW_TO_MAKE} and --untimed"
        )
    return targets


def _welfare(samples: Samples, targets: Targets) -> Table:
    rows = []
    for point, sample in samples.along("workloads"):
        estimates = {name: sample.estimate(name, "ratio") for name in sample.algorithms}
        stated = targets[str(point.x)][1]
        ours = estimates["adaptive"] if stated else sample.quotient("dpos", "adaptive")
        if ours and isinstance(point.source, Trials):
            # A given market is no sample of others, so its figure is exact.
            ours = Estimate(ours.mean, ours.mean, ours.mean, 2)
        met = ours.within(0, stated or 1) if ours else False
        target = f"{stated:.2f}" if stated else "below dpos"
        verdict = {True: "met", False: "missed", None: "cannot tell"}[met]
        rows.append({"workload": point.x, **estimates, "target": target, "verdict": verdict})
    note = "The ratio, mean LP bound / mean welfare, where 1 is the best."
    return Table("welfare", "Welfare", note, rows, unshown=("target", "verdict"))


def profit_table(samples: Samples) -> Table:
    """Each algorithm's profit along the sweep `workloads`."""
    rows = []
    for point, sample in samples.along("workloads"):
        bound = np.array(sample.market["lp_bound"])
        shares = {n: quotient_of(sample.values(n, "profit"), bound) for n in sample.algorithms}
        rows.append({"workload": point.x, **shares})
    note = "The MVNO's mean profit, as a share of the mean LP bound: higher is better for it."
    return Table("profit", "Profit", note, rows)
