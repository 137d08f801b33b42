"""The commands that draw, compare and study markets."""

from pathlib import Path
from typing import Annotated

import typer

from dpos.market import MAX_RESOURCES
from dpos.plumbing.command import JsonFlag, examples, print_json, with_option_groups
from orchestrator import api
from orchestrator.cli.options import (
    FILES,
    MARKET,
    TENANTS,
    ExperimentOptions,
    Out,
    Seed,
    show,
)
from orchestrator.progress import tell
from orchestrator.scenarios.scenario import MAX_TENANTS
from orchestrator.scenarios.timed_workload import WORKLOADS
from orchestrator.simulation.algorithms import BUILT_IN

app = typer.Typer()


@app.command(epilog=examples("dpos-market generate --out out/scenario --tenants 200"))
def generate(
    out: Out,
    tenants: Annotated[
        int | None, typer.Option(min=1, max=MAX_TENANTS, help="N; by default, 100.")
    ] = None,
    resources: Annotated[int, typer.Option(min=1, max=MAX_RESOURCES, help="C.")] = 3,
    timed: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"A timed workload: {', '.join(WORKLOADS)}.")
    ] = None,
    slots: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="With --timed, how long tenants arrive.")
    ] = None,
    seed: Seed = 0,
    as_json: JsonFlag = False,
) -> None:
    """Write a market and its tenants. By default the paper's, in the full form and as a table."""
    api.generate(out, tenants=tenants, resources=resources, timed=timed, slots=slots, seed=seed)
    files = {
        "market": out / "market.toml",
        "tenants": out / ("tenants.csv" if timed else "tenants"),
        "table": out / "tenants.csv",
    }
    if as_json:
        print_json({name: str(path) for name, path in files.items()})
    else:
        print(f"Wrote {', '.join(map(str, dict.fromkeys(files.values())))}.")


@app.command(epilog=examples(f"dpos-market compare {FILES} --algorithms dpos,at-cost,optimum"))
@with_option_groups
def compare(
    experiment: ExperimentOptions,
    market: Annotated[Path, MARKET],
    tenants: Annotated[Path, TENANTS],
    algorithms: Annotated[
        str | None,
        typer.Option(metavar="A,B", help=f"From {', '.join(BUILT_IN)}, or FILE.py:Class."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run policies and baselines on the same tenants, in the same order. By default, all."""
    scenario = api.load_scenario(market, tenants)
    comparison = api.compare(
        scenario,
        algorithms,
        order=experiment.order,
        seed=experiment.seed,
        time_limit=experiment.time_limit,
    )
    show(comparison, as_json)


@app.command(
    epilog=examples(
        "dpos-market study paper --out out/paper",
        "dpos-market study examples/study.toml --out out/mine --trials 50",
    )
)
def study(
    name: Annotated[
        str, typer.Argument(help="paper, pricing, hard, time, bytes, or a study's TOML file.")
    ],
    out: Out,
    trials: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="Markets a point. The paper has 1000.")
    ] = None,
    slow_trials: Annotated[
        int | None, typer.Option(min=0, help="How many of them optimum and genetic run on.")
    ] = None,
    seed: Seed = 0,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py:Class", help="Add a policy of your own.")
    ] = None,
    series: Annotated[str, typer.Option(metavar="A,B", help="Draw only these algorithms.")] = "",
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For `pricing` and `time`: the outside data."),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="By default, one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run many random markets, and write tables, figures and a page. Run it again to resume."""
    result = api.study(
        name,
        out=out,
        trials=trials,
        slow_trials=slow_trials,
        seed=seed,
        policies=policy or (),
        series=series,
        data=data,
        workers=workers,
        scheduler=scheduler,
    )
    show(result, as_json)
    tell(f"The report is {out / 'report.html'}.")
