"""A researcher's program, written against the second release. Never change what it calls."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from dpos.pricing import Policy
from orchestrator import api


class Doubled(Policy):
    def prices(self, sold):
        return 2 * self.terms.cost


def main(worked, timed, out):
    scenario = api.load_scenario(worked / "market.toml", worked / "tenants.csv", pricing="dpos")
    in_time = api.load_scenario(timed / "market.toml", timed / "tenants.csv")
    built = api.build_scenario(
        [90, 300, 40],
        [[10], [40], [60]],
        capacity=100,
        cost=1,
        floor=2,
        ceiling=12,
        resources=["cpu"],
        names=["a", "b", "c"],
        slot_seconds=60,
        horizon_seconds=3600,
        arrivals=[0, 60, 60],
        durations=[120, 60, 60],
        starts=[0, 60, 120],
    )
    drawn = api.generate(out / "drawn", tenants=8, resources=2, seed=3)
    daily = api.generate(timed="daily", slots=6, seed=3)
    simulated = api.simulate(scenario, order="listed", seed=1, window=1, time_limit=20)
    simulated.save(out / "saved")
    live = api.run(built, out=out / "live", order="listed", at_once=1, optimum=False)
    compared = api.compare(drawn, ["dpos", "adaptive", "optimum", Doubled], seed=2)
    (out / "sweep.toml").write_text(STUDY)
    studied = api.study(out / "sweep.toml", out=out / "study", trials=2, workers=1)
    figures = ("welfare", "revenue", "profit", "utilization", "outcomes", "complete")
    try:
        api.simulate(scenario, pricing="no such policy")
    except api.InputError as error:
        refused = isinstance(error, api.DposError)
    return {
        "simulated": simulated.to_dict(),
        "rows": simulated.rows(),
        "optimum": asdict(simulated.optimum),
        "saved": json.loads((out / "saved/result.json").read_text()),
        "timed": api.simulate(in_time, order="listed").to_dict(),
        "daily": api.simulate(daily, pricing="guarded", optimum=False).to_dict(),
        "own": api.simulate(drawn, pricing=Doubled, optimum=False).welfare,
        "live": {name: getattr(live, name) for name in figures},
        "scores": {name: asdict(score) for name, score in compared.scores.items()},
        "studied": studied.rows(),
        "refused": refused,
    }


STUDY = """
algorithms = ["dpos", "guarded"]

[workload]
tenants = 20

[[sweeps]]
vary = "resources"
values = [1]
"""

if __name__ == "__main__":
    print(json.dumps(main(*map(Path, sys.argv[1:]))))
