"""watch and provision, which follow the ledger until they are stopped."""

import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import DposError, InputError
from dpos.plumbing.address import is_loopback, parse_address
from dpos.plumbing.command import JsonFlag, examples, print_json
from dpos.plumbing.help_steps import WITH_SLICE
from mvno_server.cli.options import LedgerOption, PolicyOption, read_policies

app = typer.Typer()


@app.command(
    epilog=examples("dpos-mvno watch --ledger market.db --listen 127.0.0.1:8050", first=WITH_SLICE)
)
def watch(
    ledger: LedgerOption,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")
    ] = "127.0.0.1:8050",
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name that browsers may use.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback.")] = False,
    provisioning: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show the failures in `provision --report`.")
    ] = None,
    policy: PolicyOption = None,
) -> None:
    """Serve one read-only page that follows the ledger, until SIGTERM or Ctrl-C."""
    from mvno_server.watch.board import Board
    from mvno_server.watch.site import Site

    address = parse_address(listen)
    if not insecure and not is_loopback(address):
        raise InputError(
            f"other machines can reach {address}, and the page names tenants, with no TLS and no "
            "login: use a loopback address, or pass --insecure"
        )
    board = Board.when_ready(
        ledger, lambda why: print(f"waiting: {why}", file=sys.stderr), read_policies(policy)
    )
    with board, Site(board, address, host or (), provisioning) as site:
        print(f"listening on http://{site.address}/", flush=True)
        with suppress(KeyboardInterrupt):
            site.serve_forever()


@app.command(
    epilog=examples(
        "dpos-mvno provision examples/provision.toml --ledger market.db", first=WITH_SLICE
    )
)
def provision(
    config: Annotated[
        Path, typer.Argument(help="The drivers, and each tenant's addresses or namespace.")
    ],
    ledger: LedgerOption,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep what is and is not provided there.")
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Mend once, and exit with 1 unless all is as sold.")
    ] = False,
    remove: Annotated[
        bool, typer.Option("--remove", help="Take away all that it has made, and exit.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Keep the real world equal to the active slices. What it made stays when it is stopped."""
    from mvno_server.log import Log
    from mvno_server.provision import loop

    with closing(Log(2)) as log:
        try:
            said, failures = loop.provision(
                config, ledger, log.write, report, once=once, remove=remove
            )
        except KeyboardInterrupt:
            if once or remove:
                raise DposError("it was stopped before it was done; run it again") from None
            return
    if as_json:
        print_json(dict(said))
    if failures:
        raise DposError("; ".join(failures))
