"""The commands that draw, compare and study markets."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from dpos.plumbing.command import JsonFlag, examples, print_json, with_option_groups
from dpos.plumbing.help_steps import WITH_FILES
from dpos.pricing import FITS_ANY_MARKET
from orchestrator import api
from orchestrator.api.scenarios import generate_with_report
from orchestrator.cli.options import (
    FILES,
    MARKET,
    TENANTS,
    ExperimentOptions,
    Out,
    Seed,
    prints_to_stderr,
    show,
)
from orchestrator.cli.workload_options import WorkloadOptions
from orchestrator.progress import tell
from orchestrator.scenarios.timed_workload import WORKLOADS
from orchestrator.simulation.algorithms import BUILT_IN

app = typer.Typer()


@app.command(
    epilog=examples(
        "dpos-market generate --out out/scenario --tenants 200 --load 3",
        "dpos-market generate --out out/jobs --trace examples/jobs.swf",
        first=WITH_FILES,
    )
)
@with_option_groups
def generate(
    *,
    out: Out,
    timed: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"A timed workload: {', '.join(WORKLOADS)}.")
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A Standard Workload Format log, or one of Alibaba's GPU traces."
        ),
    ] = None,
    seed: Seed = 0,
    settings: WorkloadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Write a market and its tenants. By default the paper's, in the full form and as a table."""
    _, conversion = generate_with_report(out, timed, trace, seed, asdict(settings))
    files = {
        "market": str(out / "market.toml"),
        "tenants": str(out / ("tenants.csv" if timed or trace else "tenants")),
        "table": str(out / "tenants.csv"),
    }
    if as_json:
        print_json({**files, "trace": asdict(conversion)} if conversion else files)
        return
    if conversion:
        print(conversion)
    print(f"Wrote {', '.join(dict.fromkeys(files.values()))}.")


@app.command(
    epilog=examples(
        f"dpos-market compare {FILES} --algorithms dpos,at-cost,optimum", first=WITH_FILES
    )
)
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
    scenario = api.load_scenario(market, tenants, pricing=FITS_ANY_MARKET)
    with prints_to_stderr():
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
        "dpos-market study paper --out out/paper --trials 5 --slow-trials 0",
        "dpos-market study examples/study.toml --out out/mine --trials 20",
        first=WITH_FILES,
    )
)
def study(
    name: Annotated[
        str,
        typer.Argument(
            help="paper, pricing, hard, time, traces, tiers, strategies, bytes, "
            "or a study's TOML file."
        ),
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
        typer.Option(metavar="DIR", help="For `pricing`, `time` and `traces`: the outside data."),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="By default, one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run many random markets, and write tables, figures and a page. Run it again to resume.

    It needs the extra `study`.
    """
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
