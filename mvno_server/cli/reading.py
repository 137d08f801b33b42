"""The commands that only read the ledger."""

import warnings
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
from dpos.plumbing.terminal import data_output
from dpos.plumbing.times import wall_clock
from mvno_server.cli.options import LedgerOption
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger

app = typer.Typer()


class ExportFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"


@app.command(epilog=examples("dpos-mvno status --ledger market.db"))
def status(ledger: LedgerOption, as_json: JsonFlag = False) -> None:
    """Show what is sold, the prices and the revenue."""
    from mvno_server.admin import views

    with _open_to_show(ledger) as opened:
        now = views.status(opened, wall_clock())
    if as_json:
        print_json(dict(now))
        return
    print(f"Active slices: {now['slices']}. Revenue: {figure(now['revenue'])}.")
    rows = [
        [name, figure(sold), figure(now["capacity"][name]), figure(now["prices"][name])]
        for name, sold in now["sold"].items()
    ]
    print(columns([["resource", "sold", "capacity", f"price ({now['pricing']})"], *rows]))
    if "calendar" in now:
        print(
            f"That is this slot, of {now['slot_seconds']:,} s. Scheduled later: {now['scheduled']}."
        )
        print(span_table("sold", [(s["start"], s["end"], s["sold"]) for s in now["calendar"]]))
    steps = now["clock_steps"]
    if steps:
        last = f"{steps['last_seconds']:+,.0f} s, to {steps['last_at']}"
        print(f"Steps of the clock: {steps['count']}; the last was by {last}.")


@app.command(epilog=examples("dpos-mvno audit --ledger market.db"))
def audit(ledger: LedgerOption, as_json: JsonFlag = False) -> None:
    """Replay the ledger, and check every price and sale. Exits with 1 if one is wrong."""
    from mvno_server.admin.audit import audit as replay

    with _open_to_show(ledger) as opened:
        counts = replay(opened)
    if as_json:
        print_json({"ok": True, "entries": counts})
    else:
        kinds = ", ".join(f"{kind} {count}" for kind, count in counts.items())
        print(f"The replay agrees with all {sum(counts.values())} entries ({kinds}).")


@app.command(epilog=examples("dpos-mvno export --ledger market.db --format csv > slices.csv"))
def export(
    ledger: LedgerOption,
    form: Annotated[
        ExportFormat, typer.Option("--format", help="JSON Lines, or a table.")
    ] = ExportFormat.JSONL,
) -> None:
    """Print every slice with its template."""
    from mvno_server.admin import views

    write = views.export_csv if form is ExportFormat.CSV else views.export_jsonl
    with _open_to_show(ledger) as opened:
        write(opened, wall_clock(), data_output())


def _open_to_show(location: str) -> Ledger:
    ledger = open_ledger(location, replica_ok=True)
    if ledger.is_replica:
        warnings.warn(f"reading a replica of {ledger.name}, which may lag", stacklevel=1)
    return ledger
