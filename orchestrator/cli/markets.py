"""The commands that run one market."""

from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import DposError, InputError, require_extra
from dpos.plumbing.command import JsonFlag, examples, with_option_groups
from dpos.plumbing.help_steps import WITH_FILES
from orchestrator import api
from orchestrator.api.experiments import LONGEST_ROUND_TRIP, MOST_AT_ONCE
from orchestrator.api.results import failure_of
from orchestrator.cli.options import (
    FILES,
    MARKET,
    TENANTS,
    ExperimentOptions,
    HostOptions,
    MarketOptions,
    Out,
    built_in,
    optional_scenario,
    prints_to_stderr,
    show,
)
from orchestrator.live.hosts.launcher import DEFAULT_LAUNCH, Launch
from orchestrator.progress import tell

app = typer.Typer()


@app.command(
    epilog=examples("dpos-market run --out out", f"dpos-market run {FILES} --tls", first=WITH_FILES)
)
@with_option_groups
def run(
    experiment: ExperimentOptions,
    options: MarketOptions,
    hosts: HostOptions,
    market: Annotated[Path | None, MARKET] = None,
    tenants: Annotated[Path | None, TENANTS] = None,
    out: Out = Path("out"),
    mvno: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use a running MVNO (or several).")
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Use mutual TLS.")] = False,
    authority: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With --tls, the folder made by `dpos-mvno certs`."),
    ] = None,
    certificates: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="In its place, a folder with each tenant's certificates."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With --mvno, keep tenants' receipts there across runs."),
    ] = None,
    launch: Annotated[Launch, typer.Option(help="How tenants' processes start.")] = DEFAULT_LAUNCH,
    retry_for: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="How long a tenant retries a failing MVNO."),
    ] = None,
    at_once: Annotated[
        int,
        typer.Option(min=1, max=MOST_AT_ONCE, metavar="K", help="Keep K tenants' processes going."),
    ] = 1,
    round_trip: Annotated[
        float,
        typer.Option(
            min=0, max=LONGEST_ROUND_TRIP, metavar="MS", help="Delay every tenant's link."
        ),
    ] = 0,
    pcap: Annotated[
        bool, typer.Option("--pcap", help="Write the packets to capture.pcap.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a market live, each tenant in its own process. With no files, the paper's market."""
    if options.charts:
        require_extra("study", "matplotlib", "--charts")
    with prints_to_stderr():
        result = api.run(
            optional_scenario(market, tenants, built_in(options.pricing)),
            out=out,
            order=experiment.order,
            seed=experiment.seed,
            pricing=options.pricing,
            window=options.window,
            at_once=at_once,
            round_trip_ms=round_trip,
            pcap=pcap,
            tls=tls,
            mvno=mvno,
            authority=authority,
            certificates=certificates,
            state=state,
            retry_for=retry_for,
            launch=launch,
            scheduler=hosts.scheduler,
            listen=hosts.listen,
            insecure=hosts.insecure,
            optimum=not options.no_optimum,
            time_limit=experiment.time_limit,
        )
    if options.charts:
        result.save_charts(out / "figures")
    show(result, as_json)
    tell(f"The report is {out / 'report.html'}.")
    if hosts.scheduler:
        tell(f"Each worker's figures are in {out / 'hosts.csv'}.")
    failure = failure_of(result)
    if failure:
        raise DposError(failure)


@app.command(epilog=examples(f"dpos-market simulate {FILES} --pricing adaptive", first=WITH_FILES))
@with_option_groups
def simulate(
    experiment: ExperimentOptions,
    options: MarketOptions,
    market: Annotated[Path, MARKET],
    tenants: Annotated[Path, TENANTS],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report there.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Get the result of `run` without processes, and so without bytes."""
    if options.charts and not out:
        raise InputError("--charts goes with --out")
    scenario = api.load_scenario(market, tenants, pricing=built_in(options.pricing))
    with prints_to_stderr():
        result = api.simulate(
            scenario,
            order=experiment.order,
            seed=experiment.seed,
            pricing=options.pricing,
            window=options.window,
            optimum=not options.no_optimum,
            time_limit=experiment.time_limit,
        )
    if out:
        result.save(out)
        if options.charts:
            result.save_charts(out / "figures")
        tell(f"The report is {out / 'report.html'}.")
    show(result, as_json)
