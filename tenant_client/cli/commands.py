"""dpos-tenant."""

import sys
import unicodedata
from pathlib import Path
from typing import Annotated, Any

import typer

from dpos.names import file_name
from dpos.outcome import Outcome
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_addresses
from dpos.plumbing.command import (
    MAX_SPANS,
    JsonFlag,
    columns,
    examples,
    figure,
    new_app,
    print_json,
    run_app,
    span_table,
)
from tenant_client.cli import messages as stories
from tenant_client.model.tenant_file import load_tenant, tenant_name
from tenant_client.mvno import Mvno
from tenant_client.rental import Rental, rental_data
from tenant_client.wallet import Wallet

NOT_ADMITTED = 3

app = new_app("Rent a network slice from a live MVNO.", "dpos-tenant rent examples/acme.toml")
TenantArgument = Annotated[Path, typer.Argument(help="The tenant's file.")]
MvnoOption = Annotated[
    str,
    typer.Option(
        metavar="HOST:PORT",
        envvar="DPOS_MVNO",
        help="The MVNO. For one with standbys, list them all, with commas.",
    ),
]
TlsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", envvar="DPOS_TLS", help="Use TLS, with DIR's ca.crt, tls.crt and tls.key."
    ),
]
StateOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        envvar="DPOS_STATE",
        help="Keep the key and the receipt there, not beside the tenant's file.",
    ),
]
StartOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help='In a timed market: as "2027-03-01 09:00 UTC", or "+90m".'),
]
DurationOption = Annotated[
    str | None, typer.Option(metavar="LENGTH", help='In a timed market: seconds, or as "2h".')
]
RetryOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="How long to retry a busy or failing MVNO: 15, or 5 if it has never answered.",
    ),
]


@app.command(epilog=examples("dpos-tenant prices --mvno 127.0.0.1:50051"))
def prices(
    mvno: MvnoOption = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    retry_for: RetryOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the posted prices, and a timed market's calendar. It takes no turn."""
    with Mvno(mvno, tls=tls, retry_for=retry_for) as market:
        posted = market.prices()
        # One span more than the table shows tells whether there are more.
        calendar = market.calendar(None if as_json else MAX_SPANS + 1)
    if as_json:
        spans = {"calendar": [span._asdict() for span in calendar]} if calendar else {}
        print_json({"prices": posted, **spans})
    elif calendar:
        print(span_table("a slot's price", calendar))
    else:
        print(columns([["resource", "price"], *([n, figure(p)] for n, p in posted.items())]))


@app.command(epilog=examples("dpos-tenant rent examples/acme.toml --mvno 127.0.0.1:50051"))
def rent(
    tenant: TenantArgument,
    mvno: MvnoOption = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    state: StateOption = None,
    retry_for: RetryOption = None,
    start: StartOption = None,
    duration: DurationOption = None,
    measure: Annotated[
        bool, typer.Option("--measure", help="Count this negotiation's bytes, by layer.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Rent a slice if it is worth its bill. Safe to repeat. Exits with 3 if not admitted."""
    me = load_tenant(tenant, start=start, duration=duration)
    wallet = _wallet(tenant, me.name, state)
    wire: dict[str, Any] = {}
    if measure:
        from dpos.meter.session import Meter
        from tenant_client.metered import MeteredMvno

        with Meter(parse_addresses(mvno)) as meter:
            with MeteredMvno(mvno, meter.routes, tls, retry_for) as metered:
                rental = metered.rent(me, wallet)
            wire = {"wire": meter.take(metered.transcript).to_data()}
    else:
        with Mvno(mvno, tls=tls, retry_for=retry_for) as market:
            rental = market.rent(me, wallet)
    _tell_notes(rental)
    if as_json:
        print_json({**rental_data(rental), "value": rental.value, **wire})
    else:
        print(stories.of_rent(me.name, rental))
        if wire:
            from dpos.meter.tally import layer_table

            print(f"\n{layer_table(wire['wire'])}")
    if rental.outcome is not Outcome.ADMITTED:
        raise typer.Exit(NOT_ADMITTED)


@app.command(epilog=examples("dpos-tenant status examples/acme.toml --mvno 127.0.0.1:50051"))
def status(
    tenant: TenantArgument,
    mvno: MvnoOption = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    state: StateOption = None,
    retry_for: RetryOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the tenant's slice as the MVNO has it. It never buys."""
    with Mvno(mvno, tls=tls, retry_for=retry_for) as market:
        held = market.status(_wallet(tenant, tenant_name(tenant), state))
    _tell_notes(held)
    if as_json:
        print_json(rental_data(held))
    else:
        print(stories.of_slice(held))


@app.command(epilog=examples("dpos-tenant change examples/acme.toml --duration 3h"))
def change(
    tenant: TenantArgument,
    mvno: MvnoOption = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    state: StateOption = None,
    retry_for: RetryOption = None,
    start: StartOption = None,
    duration: DurationOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Make the slice match the file: demand, end and template. Exits with 3 if that is not made."""
    me = load_tenant(tenant, start=start, duration=duration)
    with Mvno(mvno, tls=tls, retry_for=retry_for) as market:
        rental = market.change(me, _wallet(tenant, me.name, state))
    _tell_notes(rental)
    if as_json:
        print_json({**rental_data(rental), "value": rental.value})
    else:
        print(stories.of_change(me.name, rental))
    if rental.outcome is not Outcome.ADMITTED:
        raise typer.Exit(NOT_ADMITTED)


@app.command(epilog=examples("dpos-tenant release examples/acme.toml --mvno 127.0.0.1:50051"))
def release(
    tenant: TenantArgument,
    mvno: MvnoOption = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    state: StateOption = None,
    retry_for: RetryOption = None,
    as_json: JsonFlag = False,
) -> None:
    """End the tenant's slice and free its capacity. Nothing is refunded."""
    wallet = _wallet(tenant, tenant_name(tenant), state)
    with Mvno(mvno, tls=tls, retry_for=retry_for) as market:
        ended = market.release(wallet)
    _tell_notes(ended)
    if as_json:
        print_json({"slice_id": ended.slice_id, "state": ended.state, "notes": ended.notes})
    else:
        print(f"Slice {ended.slice_id} is {ended.state}.")


def main() -> None:
    run_app(app)


def _wallet(tenant: Path, name: str, state: Path | None) -> Wallet:
    """An editor may save é as one character or as two, and the wallet must still be found."""
    spellings = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
    paths = [(state or tenant.parent) / f"{file_name(one)}.slices.json" for one in spellings]
    return Wallet(next((path for path in paths if path.exists()), paths[0]))


def _tell_notes(rental: Rental) -> None:
    for note in rental.notes:
        print(f"warning: {note}", file=sys.stderr)
