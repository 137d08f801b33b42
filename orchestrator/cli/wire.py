"""The commands that count bytes."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from dpos.errors import InputError
from dpos.meter.tally import layer_table
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_address
from dpos.plumbing.command import JsonFlag, examples, print_json, with_option_groups
from dpos.plumbing.help_steps import WITH_FILES, WITH_MVNO
from orchestrator import api
from orchestrator.cli.options import (
    FILES,
    MARKET,
    TENANTS,
    ExperimentOptions,
    HostOptions,
    optional_scenario,
)

app = typer.Typer()


@app.command(
    epilog=examples("dpos-market sizes --rivals", f"dpos-market sizes {FILES}", first=WITH_FILES)
)
@with_option_groups
def sizes(
    experiment: ExperimentOptions,
    hosts: HostOptions,
    market: Annotated[Path | None, MARKET] = None,
    tenants: Annotated[Path | None, TENANTS] = None,
    rivals: Annotated[bool, typer.Option("--rivals", help="Run the paper's rivals too.")] = False,
    tls: Annotated[bool, typer.Option("--tls", help="Compare them under mutual TLS.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure a market's bytes, on new connections and a warm one. By default, the paper's."""
    from orchestrator.live.listening import checked_listen
    from orchestrator.live.protocols import measure_protocols, protocols_table
    from orchestrator.live.setup import Where
    from orchestrator.live.sizes import measure_sizes, sizes_table, with_fixed_workers

    if tls and not rivals:
        raise InputError("--tls goes with --rivals; DPoS itself is always measured both ways")
    # One of the conditions is plain text, so --tls does not make an open address safe.
    where = Where(hosts.scheduler, checked_listen(hosts.listen, tls=None, insecure=hosts.insecure))
    with TemporaryDirectory(prefix="dpos-") as folder:
        scenario = optional_scenario(market, tenants) or api.generate(folder, seed=experiment.seed)
        scenario = scenario.in_order(experiment.order, experiment.seed)
        where = with_fixed_workers(where)
        measured = measure_sizes(scenario, where)
        data: dict[str, Any] = {"tenants": len(scenario.tenants), "sizes": measured.wire}
        if rivals:
            runs = measured.tls_runs if tls else measured.plain_runs
            data["protocols"] = measure_protocols(
                scenario, runs, experiment.time_limit, tls=tls, where=where
            )
    if as_json:
        print_json(data)
    else:
        print(sizes_table(measured.wire, len(scenario.tenants)))
        if rivals:
            print(f"\n{protocols_table(data['protocols'])}")


@app.command(
    epilog=examples(
        "dpos-market meter --listen 127.0.0.1:50060 --mvno 127.0.0.1:50051", first=WITH_MVNO
    )
)
def meter(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Point clients here.")
    ] = "127.0.0.1:50060",
    mvno: Annotated[str, typer.Option(metavar="HOST:PORT", help="The MVNO.")] = DEFAULT_ADDRESS,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the connections to this .csv or .json file."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Count the bytes of any client's connections to an MVNO, until Ctrl-C."""
    from orchestrator.live.standalone_meter import check_out, run_meter, write_connections

    if out:
        check_out(out)
    measured = run_meter(parse_address(listen), parse_address(mvno), insecure=insecure)
    if as_json:
        print_json(measured)
    else:
        print(layer_table(measured["wire"]))
    if out:
        write_connections(out, measured)
