"""The tables that a study from a user's file concludes with."""

from collections.abc import Iterator
from typing import Any

from orchestrator.study.estimate import quotient_of
from orchestrator.study.samples import Sample, Samples
from orchestrator.study.study import Table

NO_SWEEP = "as-given"
"""The name of the one sweep in a study that varies nothing."""


def file_tables(samples: Samples) -> list[Table]:
    """The ratios, and the differences if there are algorithms to compare."""
    tables = [_ratios(samples), _differences(samples)]
    return [table for table in tables if table.rows]


def _ratios(samples: Samples) -> Table:
    rows = []
    ran = {"point"}
    for point, names, sample in _compared(samples):
        ran.update(sample.algorithms)
        ratios = {name: sample.estimate(name, "ratio") for name in names}
        rows.append({"point": point, **ratios})
    note = (
        "The ratio is mean LP bound / mean welfare, where 1 is the best. "
        "The LP bound is a limit on the welfare of any allocation."
    )
    idle = [key for row in rows for key in row if key not in ran]
    return Table("ratios", "Ratios", note, rows, unshown=idle)


def _differences(samples: Samples) -> Table:
    rows = []
    interval_keys: list[str] = []
    for point, names, sample in _compared(samples):
        ran = [name for name in names if name in sample.algorithms]
        if len(ran) < 2:
            continue
        first = sample.values(ran[0], "welfare")
        row: dict[str, Any] = {"point": point, "against": ran[0]}
        for name in ran[1:]:
            more = quotient_of(100 * (sample.values(name, "welfare") - first), first)
            # No other file has these intervals, and a table's data holds only an estimate's mean.
            interval = {f"{name} low": more and more.low, f"{name} high": more and more.high}
            row |= {name: more, **interval}
            interval_keys += interval
        rows.append(row)
    note = (
        "How much more welfare each has than the first algorithm, in percent of the first's. "
        "The difference is paired: it is taken trial by trial."
    )
    return Table("differences", "Differences in welfare (%)", note, rows, unshown=interval_keys)


def _compared(samples: Samples) -> Iterator[tuple[str, list[str], Sample]]:
    """Each point's label, its algorithms as listed, and the trials that they share."""
    for name, sweep in samples.sweeps.items():
        names = [algorithm.name for algorithm in sweep.algorithms]
        for point, sample in samples.along(name):
            label = "as given" if name == NO_SWEEP else f"{name} = {point.x}"
            yield label, names, sample.shared()
