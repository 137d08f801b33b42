"""Durable sales a second, and how long a turn takes."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median, quantiles

from benchmarks.buyers import trade
from benchmarks.delay import distant
from benchmarks.lines import Line
from benchmarks.markets import roomy_market
from orchestrator.live.mvno_process import own_mvno

_WAITING = 4


def sales_a_second(folder: Path) -> Iterator[Line]:
    start, pipe = [sys.executable, "-m", "benchmarks.bare_server"], subprocess.PIPE
    with (
        own_mvno(roomy_market(), folder / "mvno") as mvno,
        subprocess.Popen(start, stdin=pipe, stdout=pipe, text=True) as bare,
    ):
        assert bare.stdout
        addresses = mvno, bare.stdout.readline().strip()
        for connections in (1, _WAITING):
            rounds = [[trade(one, 600, connections) for one in addresses] for _ in range(9)]
            sides = list(zip(*rounds, strict=True))
            ours, baseline = (median(one.rate for one in side) for side in sides)
            yield Line(f"sales a second, {connections} at a time", ours, baseline, at_least=0.7)
            if connections == 1:
                cuts = [quantiles([t for one in side for t in one.turns], n=100) for side in sides]
                for percent in (50, 99):
                    yield Line(
                        f"a turn, p{percent}, ms", cuts[0][percent - 1], cuts[1][percent - 1]
                    )


def at_a_distance(folder: Path) -> Iterator[Line]:
    """The baseline is the limit of stop-and-wait: a sale holds the market for two round trips."""
    with own_mvno(roomy_market(), folder / "mvno") as mvno:
        for milliseconds, sales in ((1, 1000), (10, 300), (50, 100)):
            with distant(mvno, milliseconds / 1000) as address:
                rate = trade(address, sales, _WAITING).rate
            yield Line(f"sales a second, {milliseconds} ms round trip", rate, 500 / milliseconds)
