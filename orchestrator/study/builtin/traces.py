"""The study `traces`: the rows that `--data` adds to the studies `time` and `pricing`, alone."""

from pathlib import Path

from dpos.errors import InputError
from dpos.pricing import UNTIMED
from orchestrator.study.builtin.given_markets import HOW_TO_MAKE, given_markets
from orchestrator.study.builtin.pricing import profit_table
from orchestrator.study.builtin.timed import timed_sweeps, welfare_table
from orchestrator.study.plan import Point, Sweep, named
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, Table


def traces_study(data: Path | None) -> Study:
    """`data` holds markets that `generate --trace` wrote, timed or not."""
    if not data:
        raise InputError(f"`traces` needs --data DIR, with markets in it; {HOW_TO_MAKE}")
    timed = given_markets(data, timed=True)
    untimed = given_markets(data, timed=False)
    if not timed and not untimed:
        raise InputError(f"{data}: it holds no market; {HOW_TO_MAKE}")
    sweeps = timed_sweeps([], timed) if timed else []
    if untimed:
        points = [Point(name, market.as_trial()) for name, market in untimed.items()]
        sweeps.append(Sweep("untimed", "Without time", "", points, named(*UNTIMED), ["ratio"]))

    def conclude(samples: Samples) -> list[Table]:
        tables = [welfare_table(samples), profit_table(samples)] if timed else []
        return [*tables, _untimed_table(samples)] if untimed else tables

    return Study("The pricing policies on real traces", sweeps, 2, 0, conclude)


def _untimed_table(samples: Samples) -> Table:
    rows = []
    for point, sample in samples.along("untimed"):
        (bound,) = sample.market["lp_bound"]
        for name in sample.algorithms:
            ratio = sample.estimate(name, "ratio")
            (profit,) = sample.values(name, "profit")
            figures = {
                "ratio": ratio and ratio.mean,
                "profit": float(profit / bound) if bound else None,
            }
            rows.append({"workload": point.x, "policy": name, **figures})
    note = "The ratio is LP bound / welfare, where 1 is the best. Profit is a share of that bound."
    return Table("untimed", "Without time", note, rows)
