"""The commands of dpos-tenant."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from dpos.amounts import ZERO
from dpos.errors import InputError
from dpos.outcome import Outcome
from dpos.plumbing.address import parse_addresses
from dpos.plumbing.command import (
    JsonFlag,
    examples,
    new_app,
    print_json,
    run_app,
    with_option_groups,
)
from dpos.plumbing.help_steps import (
    WITH_BOOKING,
    WITH_MVNO,
    WITH_PREPAID_MVNO,
    WITH_SLICE,
    WITH_TIMED_MVNO,
)
from tenant_client.calendar import span_of
from tenant_client.cli.messages import (
    describe_change,
    describe_coming_change,
    describe_coming_release,
    describe_difference,
    describe_list,
    describe_loss,
    describe_other_period,
    describe_prices,
    describe_release,
    describe_rent,
    describe_slice,
)
from tenant_client.cli.options import (
    ForfeitOptions,
    Label,
    Length,
    MvnoOptions,
    PeriodOptions,
    TenantFiles,
)
from tenant_client.model.tenant import Tenant
from tenant_client.model.tenant_file import tenant_name
from tenant_client.mvno import times_between
from tenant_client.rental import Rental, Span, rental_data
from tenant_client.turns.answers import prices_in, same_demand
from tenant_client.turns.forfeits import Loss
from tenant_client.wallet import Wallet

if TYPE_CHECKING:
    from dpos.meter.tally import WireData

NOT_ADMITTED = 3
MeasureFlag = Annotated[
    bool, typer.Option("--measure", help="Count this negotiation's bytes, by layer.")
]
WithDemandFlag = Annotated[
    bool,
    typer.Option("--with-demand", help="With --label and a period: take the file's demand too."),
]
_KEEPS_DEMAND = "the slice keeps its own demand; to give it the file's, add --with-demand"
_KEEPS_PERIOD = "with --label, the file's period is not used; give --start, --duration or --end"

app = new_app(
    "Rent a network slice from a live MVNO.", "dpos-tenant rent examples/acme.toml", first=WITH_MVNO
)


@app.command(
    epilog=examples(
        'dpos-tenant prices --from "in 2 days" --until "in 3 days"', first=WITH_TIMED_MVNO
    )
)
@with_option_groups
def prices(
    server: MvnoOptions,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Show the calendar from then.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Show the calendar up to then.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the posted prices, and a timed market's calendar. It takes no turn."""
    from tenant_client.cli.calendar_table import MOST_ROWS, SPREAD, describe_calendar

    first, last = times_between("--from", since, "--until", until)
    # One run more than the table shows tells whether there are more.
    limit = None if as_json or until else MOST_ROWS + 1
    with server.connect() as mvno:
        calendar = mvno._calendar(first, last, limit, spread=ZERO if as_json else SPREAD)
    posted = calendar.posted
    is_timed = bool(calendar.runs or posted.quote.period.slot_ms)
    if (since or until) and not is_timed:
        raise InputError("this MVNO is not timed, so it has no calendar for --from and --until")
    if as_json:
        data: dict[str, object] = {"prices": prices_in(posted.quote)}
        if any(posted.units):
            data["units"] = dict(zip(posted.quote.resources, posted.units, strict=False))
        if is_timed:
            data["calendar"] = [_span_data(span_of(run)) for run in calendar.runs]
        print_json(data)
    elif is_timed:
        print(describe_calendar(calendar, in_full=limit is None))
    else:
        print(describe_prices(prices_in(posted.quote), posted.units))


@app.command(
    epilog=examples(
        "dpos-tenant find examples/timed/concert.toml --duration 2h", first=WITH_TIMED_MVNO
    )
)
@with_option_groups
def find(
    files: TenantFiles,
    server: MvnoOptions,
    duration: Length = None,
    after: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start then or later; by default, now.")
    ] = None,
    before: Annotated[str | None, typer.Option(metavar="TIME", help="End by then.")] = None,
    cheapest: Annotated[
        bool, typer.Option("--cheapest", help="Find the cheapest period, not the earliest.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Find a period that fits and is worth its bill. It never buys. Exits with 3 if none is."""
    from tenant_client.cli.finding import describe_finding, rent_command

    times_between("--after", after, "--before", before)
    tenant = files.load(PeriodOptions(duration=duration))
    wallet = files.wallet(tenant.name)
    with server.connect() as mvno:
        finding = mvno.find(tenant, wallet, after=after, before=before, cheapest=cheapest)
    command = rent_command(finding, files, server, wallet)
    _print_notes(finding.notes)
    if as_json:
        print_json(finding._asdict() | {"command": command})
    else:
        print(describe_finding(finding, command))
    if not finding:
        raise typer.Exit(NOT_ADMITTED)


@app.command(
    epilog=examples("dpos-tenant rent examples/acme.toml --mvno 127.0.0.1:50051", first=WITH_MVNO)
)
@with_option_groups
def rent(
    files: TenantFiles,
    server: MvnoOptions,
    period: PeriodOptions,
    label: Label = None,
    measure: MeasureFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rent a slice if it is worth its bill. Safe to repeat. Exits with 3 if not admitted."""
    tenant = files.load(period)
    wallet = files.wallet(tenant.name)
    wire = None
    if measure:
        rental, wire = _rent_through_meter(server, tenant, wallet, label)
    else:
        with server.connect() as mvno:
            rental = mvno.rent(tenant, wallet, label=label)
            if rental.outcome is Outcome.DECLINED:
                notes = rental.notes + mvno._why_no_value_helps(rental, held={})
                rental = replace(rental, notes=notes)
    _print_notes(rental.notes)
    if rental.differs:
        _print_notes([describe_difference(rental)])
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


@app.command(
    epilog=examples(
        "dpos-tenant status examples/acme.toml --mvno 127.0.0.1:50051", first=WITH_SLICE
    )
)
@with_option_groups
def status(
    files: TenantFiles, server: MvnoOptions, label: Label = None, as_json: JsonFlag = False
) -> None:
    """Show the tenant's slice as the MVNO has it. It never buys."""
    with server.connect() as mvno:
        rental = mvno.status(files.wallet(), label=label)
    _print_notes(rental.notes)
    if as_json:
        print_json(rental_data(rental))
    else:
        print(describe_slice(rental))


@app.command("list", epilog=examples("dpos-tenant list examples/acme.toml", first=WITH_SLICE))
@with_option_groups
def list_slices(files: TenantFiles, server: MvnoOptions, as_json: JsonFlag = False) -> None:
    """Show the slice of each label in the tenant's wallet."""
    with server.connect() as mvno:
        receipts = mvno.list(files.wallet())
        posted = mvno._calendar(None, None, limit=1).posted
    if as_json:
        print_json({"slices": [rental_data(receipt) for receipt in receipts]})
    else:
        units = dict(zip(posted.quote.resources, posted.units, strict=False))
        print(describe_list(receipts, units))


@app.command(
    epilog=examples(
        "dpos-tenant change examples/timed/concert.toml --duration 5h", first=WITH_BOOKING
    )
)
@with_option_groups
def change(
    files: TenantFiles,
    server: MvnoOptions,
    period: PeriodOptions,
    forfeits: ForfeitOptions,
    label: Label = None,
    with_demand: WithDemandFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make the slice match the file: demand, period and template. Exits with 3 if not made.

    A slice with a label never takes the file's period. If you give it a start, a duration or an
    end, only that changes. If you give none, it takes the file's demand and template.
    """
    # All labels share the file, so what it holds may be meant for another of them.
    tenant = files.load(period, file_period=label is None)
    keep_demand = label is not None and period.is_given and not with_demand
    confirm = forfeits.confirm(describe_coming_change, as_json=as_json)
    with server.connect() as mvno:
        rental = mvno.change(
            tenant, files.wallet(tenant.name), label=label, keep_demand=keep_demand, confirm=confirm
        )
    if keep_demand and not same_demand(tenant.demand, rental.demand):
        rental = replace(rental, notes=(*rental.notes, _KEEPS_DEMAND))
    if label and not period.is_given and rental.repeated and rental.starts_at:
        rental = replace(rental, notes=(*rental.notes, _KEEPS_PERIOD))
    _print_notes(rental.notes)
    if rental.forfeit and not confirm:
        _print_notes([describe_loss("change", rental)])
    if as_json:
        old = {"old_starts_at": rental.old_starts_at, "old_expires_at": rental.old_expires_at}
        print_json(rental_data(rental) | _refund_data(rental) | old | {"value": rental.value})
    else:
        print(describe_change(tenant.name, rental))
    if rental.outcome is not Outcome.ADMITTED:
        raise typer.Exit(NOT_ADMITTED)


@app.command(
    epilog=examples(
        "dpos-tenant release examples/acme.toml --mvno 127.0.0.1:50051", first=WITH_SLICE
    )
)
@with_option_groups
def release(
    files: TenantFiles,
    server: MvnoOptions,
    forfeits: ForfeitOptions,
    label: Label = None,
    as_json: JsonFlag = False,
) -> None:
    """End the tenant's slice and free its capacity. A timed market may refund a share."""
    wallet = files.wallet()

    def question(loss: Loss) -> str:
        differs = loss.old_period and files.has_other_period(loss.old_period)
        return describe_coming_release(loss, files.tenant if differs else None)

    confirm = forfeits.confirm(question, as_json=as_json)
    with server.connect() as mvno:
        rental = mvno.release(wallet, label=label, confirm=confirm)
    if rental.starts_at and rental.expires_at:
        period = rental.starts_at, rental.expires_at
        if files.has_other_period(period):
            note = describe_other_period(period, files.tenant)
            rental = replace(rental, notes=(*rental.notes, note))
    _print_notes(rental.notes)
    if rental.forfeit and not confirm:
        _print_notes([describe_loss("release", rental)])
    if as_json:
        data = {"slice_id": rental.slice_id, "state": rental.state, "label": rental.label}
        data |= {"starts_at": rental.starts_at, "expires_at": rental.expires_at}
        print_json(data | _refund_data(rental) | {"notes": rental.notes})
    else:
        print(describe_release(rental))


@app.command(
    epilog=examples("dpos-tenant balance examples/lab/vision.toml", first=WITH_PREPAID_MVNO)
)
@with_option_groups
def balance(files: TenantFiles, server: MvnoOptions, as_json: JsonFlag = False) -> None:
    """Show the credit of the tenant's account, in a prepaid market."""
    with server.connect() as mvno:
        credit = mvno.balance(tenant_name(files.tenant))
    if as_json:
        print_json(credit._asdict())
    else:
        print(f"The balance of {credit.account} is {credit.balance:,f}.")


def main() -> None:
    run_app(app)


def _rent_through_meter(
    server: MvnoOptions, tenant: Tenant, wallet: Wallet, label: str | None
) -> tuple[Rental, "WireData"]:
    from dpos.meter.session import Meter
    from tenant_client.metered import MeteredMvno

    with Meter(parse_addresses(server.mvno)) as meter:
        with MeteredMvno(server.mvno, meter.routes, server.tls, server.retry_for) as mvno:
            rental = mvno.rent(tenant, wallet, label=label)
        return rental, meter.take(mvno.transcript).to_data()


def _span_data(span: Span) -> dict[str, object]:
    return span._asdict() | ({} if span.free is None else {"free": span.free})


def _refund_data(rental: Rental) -> dict[str, object]:
    return {"refund": rental.refund, "forfeit": rental.forfeit}


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
