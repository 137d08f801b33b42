"""The commands that only read the ledger."""

from enum import StrEnum
from typing import Annotated

import typer

from dpos.plumbing.command import (
    JsonFlag,
    columns,
    examples,
    figure,
    print_json,
    span_table,
)
from dpos.plumbing.help_steps import WITH_SLICE
from dpos.plumbing.terminal import data_output
from dpos.plumbing.times import for_people, wall_clock
from mvno_server.cli.options import (
    FromOption,
    LedgerOption,
    PolicyOption,
    UntilOption,
    open_to_show,
    read_policies,
    warn_if_unknown,
)

app = typer.Typer()


class ExportFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"


@app.command(epilog=examples("dpos-mvno status --ledger market.db", first=WITH_SLICE))
def status(ledger: LedgerOption, policy: PolicyOption = None, as_json: JsonFlag = False) -> None:
    """Show what is sold, the prices and the revenue."""
    from mvno_server.admin import views

    with open_to_show(ledger) as opened:
        now = views.status(opened, wall_clock(), read_policies(policy))
    if as_json:
        print_json(dict(now))
        return
    print(f"Active slices: {now['slices']}. Revenue: {figure(now['revenue'])}.")
    rows = [["resource", "sold", "capacity", f"price ({now['pricing']})"]]
    for name, unit in now["units"].items():
        figures = now["sold"][name], now["capacity"][name]
        price = figure(now["prices"][name]) if now["prices"] else "-"
        rows.append([f"{name} ({unit})" if unit else name, *map(figure, figures), price])
    print(columns(rows))
    if "why_no_prices" in now:
        print(f"No prices are shown: {now['why_no_prices']}.")
    if "calendar" in now:
        print(
            f"That is this slot, of {now['slot_seconds']:,} s. Scheduled later: {now['scheduled']}."
        )
        print(span_table("sold", [(s["start"], s["end"], s["sold"]) for s in now["calendar"]]))
    steps = now["clock_steps"]
    if steps:
        last = f"{steps['last_seconds']:+,.0f} s, to {for_people(str(steps['last_at']))}"
        print(f"Steps of the clock: {steps['count']}; the last was by {last}.")


@app.command(epilog=examples("dpos-mvno audit --ledger market.db", first=WITH_SLICE))
def audit(
    ledger: LedgerOption,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:Class", help="Each policy of your own that has set prices."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Replay the ledger, and check every price and sale. Exits with 1 if one is wrong."""
    from mvno_server.admin.audit import audit as replay

    with open_to_show(ledger) as opened:
        counts = replay(opened, read_policies(*(policy or [])))
    if as_json:
        print_json({"ok": True, "entries": counts})
    else:
        kinds = ", ".join(f"{kind} {count}" for kind, count in counts.items())
        print(f"The replay agrees with all {sum(counts.values())} entries ({kinds}).")


@app.command(
    epilog=examples(
        "dpos-mvno export --ledger market.db --format csv > slices.csv", first=WITH_SLICE
    )
)
def export(
    ledger: LedgerOption,
    form: Annotated[
        ExportFormat, typer.Option("--format", help="JSON Lines, or a table.")
    ] = ExportFormat.JSONL,
    tenant: Annotated[
        str | None, typer.Option(metavar="ACCOUNT", help="Only this account's slices.")
    ] = None,
    start: FromOption = None,
    end: UntilOption = None,
) -> None:
    """Print every slice with its template, or those of a tenant and a period."""
    from mvno_server.admin import views
    from mvno_server.admin.account_names import parse_account
    from mvno_server.admin.time_range import parse_time_range

    account = None if tenant is None else parse_account(tenant)
    selection = views.Selection(account, parse_time_range(start, end))
    write = views.export_csv if form is ExportFormat.CSV else views.export_jsonl
    with open_to_show(ledger) as opened:
        warn_if_unknown(opened, account)
        write(opened, wall_clock(), data_output(), selection)
