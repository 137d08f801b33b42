"""What a window costs in welfare, at three times the load with lognormal demands."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.lines import Line
from orchestrator import api
from orchestrator.baselines.optimum import relax
from orchestrator.baselines.packing import offline
from orchestrator.scenarios.workload import Workload, draw


def cost_of_a_window(_: Path) -> Iterator[Line]:
    for pricing, tenants, trials in (
        ("adaptive", 2000, 5),
        ("adaptive", 100, 50),
        ("dpos", 2000, 5),
    ):
        workload = Workload(tenants=tenants, load=3, demand="lognormal")
        scenarios = [
            api.build_scenario(
                one.values,
                one.demands,
                capacity=1,
                cost=one.cost,
                floor=one.floor,
                ceiling=one.ceiling,
            )
            for one in (draw(workload, 0, trial) for trial in range(trials))
        ]
        bound = sum(relax(*offline(scenario))[0] for scenario in scenarios)
        for window in (1, 8, 32, 64):
            results = (
                api.simulate(one, order="listed", pricing=pricing, window=window, optimum=False)
                for one in scenarios
            )
            what = f"LP bound beside welfare: {pricing}, {tenants:,} tenants, W = {window}"
            yield Line(what, bound, sum(result.welfare for result in results))
