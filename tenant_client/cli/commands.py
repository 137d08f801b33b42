"""The commands of dpos-tenant."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from dpos.outcome import Outcome
from dpos.plumbing.address import parse_addresses
from dpos.plumbing.command import (
    MAX_SPANS,
    JsonFlag,
    examples,
    new_app,
    print_json,
    run_app,
    span_table,
    with_option_groups,
)
from tenant_client.cli.messages import (
    describe_change,
    describe_prices,
    describe_rent,
    describe_slice,
)
from tenant_client.cli.options import MvnoOptions, PeriodOptions, TenantFiles
from tenant_client.model.tenant import Tenant
from tenant_client.rental import Rental, rental_data
from tenant_client.wallet import Wallet

if TYPE_CHECKING:
    from dpos.meter.tally import WireData

NOT_ADMITTED = 3
MeasureFlag = Annotated[
    bool, typer.Option("--measure", help="Count this negotiation's bytes, by layer.")
]

app = new_app("Rent a network slice from a live MVNO.", "dpos-tenant rent examples/acme.toml")


@app.command(epilog=examples("dpos-tenant prices --mvno 127.0.0.1:50051"))
@with_option_groups
def prices(server: MvnoOptions, as_json: JsonFlag = False) -> None:
    """Show the posted prices, and a timed market's calendar. It takes no turn."""
    with server.connect() as mvno:
        posted = mvno.prices()
        # One span more than the table shows tells whether there are more.
        calendar = mvno.calendar(None if as_json else MAX_SPANS + 1)
    if as_json:
        data: dict[str, object] = {"prices": posted}
        if calendar:
            data["calendar"] = [span._asdict() for span in calendar]
        print_json(data)
    elif calendar:
        print(span_table("a slot's price", calendar))
    else:
        print(describe_prices(posted))


@app.command(epilog=examples("dpos-tenant rent examples/acme.toml --mvno 127.0.0.1:50051"))
@with_option_groups
def rent(
    files: TenantFiles,
    server: MvnoOptions,
    period: PeriodOptions,
    measure: MeasureFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rent a slice if it is worth its bill. Safe to repeat. Exits with 3 if not admitted."""
    tenant = files.load(period)
    wallet = files.wallet(tenant.name)
    wire = None
    if measure:
        rental, wire = _rent_through_meter(server, tenant, wallet)
    else:
        with server.connect() as mvno:
            rental = mvno.rent(tenant, wallet)
    _print_notes(rental)
    if as_json:
        data = rental_data(rental) | {"value": rental.value}
        if wire:
            data["wire"] = wire
        print_json(data)
    else:
        print(describe_rent(tenant.name, rental))
        if wire:
            from dpos.meter.tally import layer_table

            print(f"\n{layer_table(wire)}")
    if rental.outcome is not Outcome.ADMITTED:
        raise typer.Exit(NOT_ADMITTED)


@app.command(epilog=examples("dpos-tenant status examples/acme.toml --mvno 127.0.0.1:50051"))
@with_option_groups
def status(files: TenantFiles, server: MvnoOptions, as_json: JsonFlag = False) -> None:
    """Show the tenant's slice as the MVNO has it. It never buys."""
    with server.connect() as mvno:
        rental = mvno.status(files.wallet())
    _print_notes(rental)
    if as_json:
        print_json(rental_data(rental))
    else:
        print(describe_slice(rental))


@app.command(epilog=examples("dpos-tenant change examples/acme.toml --duration 3h"))
@with_option_groups
def change(
    files: TenantFiles, server: MvnoOptions, period: PeriodOptions, as_json: JsonFlag = False
) -> None:
    """Make the slice match the file: demand, end and template. Exits with 3 if that is not made."""
    tenant = files.load(period)
    with server.connect() as mvno:
        rental = mvno.change(tenant, files.wallet(tenant.name))
    _print_notes(rental)
    if as_json:
        print_json(rental_data(rental) | {"value": rental.value})
    else:
        print(describe_change(tenant.name, rental))
    if rental.outcome is not Outcome.ADMITTED:
        raise typer.Exit(NOT_ADMITTED)


@app.command(epilog=examples("dpos-tenant release examples/acme.toml --mvno 127.0.0.1:50051"))
@with_option_groups
def release(files: TenantFiles, server: MvnoOptions, as_json: JsonFlag = False) -> None:
    """End the tenant's slice and free its capacity. Nothing is refunded."""
    wallet = files.wallet()
    with server.connect() as mvno:
        rental = mvno.release(wallet)
    _print_notes(rental)
    if as_json:
        print_json({"slice_id": rental.slice_id, "state": rental.state, "notes": rental.notes})
    else:
        print(f"Slice {rental.slice_id} is {rental.state}.")


def main() -> None:
    run_app(app)


def _rent_through_meter(
    server: MvnoOptions, tenant: Tenant, wallet: Wallet
) -> tuple[Rental, "WireData"]:
    from dpos.meter.session import Meter
    from tenant_client.metered import MeteredMvno

    with Meter(parse_addresses(server.mvno)) as meter:
        with MeteredMvno(server.mvno, meter.routes, server.tls, server.retry_for) as mvno:
            rental = mvno.rent(tenant, wallet)
        return rental, meter.take(mvno.transcript).to_data()


def _print_notes(rental: Rental) -> None:
    for note in rental.notes:
        print(f"warning: {note}", file=sys.stderr)
