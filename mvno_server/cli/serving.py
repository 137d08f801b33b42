"""serve and certs."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import InputError, excerpt
from dpos.market import MAX_WINDOW
from dpos.names import file_name
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_address
from dpos.plumbing.command import (
    examples,
)
from dpos.plumbing.help_steps import WITH_FILES
from mvno_server.cli.options import (
    LedgerOption,
    MarketArgument,
    PolicyOption,
    read_policies,
    read_terms,
)

app = typer.Typer()


@app.command(
    epilog=examples("dpos-mvno serve examples/market.toml --ledger market.db", first=WITH_FILES)
)
def serve(
    market: MarketArgument,
    ledger: LedgerOption,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")
    ] = DEFAULT_ADDRESS,
    turn_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long a tenant has for each answer.")
    ] = 2.0,
    queue: Annotated[
        int, typer.Option(min=1, max=10_000, help="How many tenants may wait for a turn.")
    ] = 1024,
    window: Annotated[
        int, typer.Option(min=1, max=MAX_WINDOW, help="How many tenants may hold a quote at once.")
    ] = 1,
    tls: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Mutual TLS, with DIR's tls.crt, tls.key and ca.crt."),
    ] = None,
    anonymous: Annotated[
        bool, typer.Option("--anonymous", help="With --tls, ask tenants for no certificate.")
    ] = False,
    insecure: Annotated[
        bool,
        typer.Option(
            "--insecure",
            help="Allow plain text beyond loopback, and a prepaid market without certificates.",
        ),
    ] = False,
    metrics: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve Prometheus metrics there.")
    ] = None,
    policy: PolicyOption = None,
    stop_on_eof: Annotated[bool, typer.Option("--stop-on-eof", hidden=True)] = False,
    driven_from: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Post prices and admit tenants, until SIGTERM or Ctrl-C."""
    from mvno_server.serve import server

    if not 0 < turn_timeout <= 3600:
        raise InputError(f"--turn-timeout must be above 0 and at most 3600, not {turn_timeout}")
    policies = read_policies(policy)
    settings = server.Settings(
        listen=parse_address(listen),
        ledger=ledger,
        turn_timeout=turn_timeout,
        queue_length=queue,
        window=window,
        tls=tls,
        anonymous=anonymous,
        insecure=insecure,
        metrics=parse_address(metrics) if metrics else None,
        stop_on_eof=stop_on_eof,
        driven_from=driven_from,
        policies=policies,
    )
    server.serve(read_terms(market, policies), settings)


@app.command(epilog=examples("dpos-mvno certs certs --host mvno.example.org --tenant acme"))
def certs(
    folder: Annotated[Path, typer.Argument(help="Where to keep them. Its authority is reused.")],
    host: Annotated[
        list[str] | None, typer.Option(help="A name or IP address of the MVNO, beside loopback.")
    ] = None,
    tenant: Annotated[list[str] | None, typer.Option(help="A tenant to certify.")] = None,
) -> None:
    """Make or renew test certificates: an authority, the MVNO's, and one for each tenant."""
    from mvno_server.admin.certificates import LOCAL_HOSTS, Authority

    authority = Authority(folder, create=True)
    for place in authority.renew():
        print(f"renewed {place}; hand it out again, and restart what uses it")
    if host or not (folder / "mvno").exists():
        authority.issue(folder / "mvno", "mvno", [*LOCAL_HOSTS, *(host or [])])
    print(f"for the MVNO: --tls {folder / 'mvno'}")
    for name in tenant or []:
        if "," in name:
            doubt = f"{excerpt(name)} is taken as one name; for several, give --tenant for each"
            warnings.warn(doubt, stacklevel=1)
        place = folder / "tenants" / file_name(name)
        authority.issue(place, name)
        print(f"for {name}: --tls {place}")
