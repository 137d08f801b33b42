"""revoke and terms, which work with or without a running server."""

import warnings
from typing import Annotated

import typer

from dpos.amounts import to_text
from dpos.errors import InputError
from dpos.plumbing.command import (
    JsonFlag,
    columns,
    examples,
    print_json,
)
from dpos.plumbing.help_steps import WITH_SLICE
from dpos.plumbing.times import wall_clock
from mvno_server.cli.options import (
    LedgerOption,
    MarketArgument,
    PolicyOption,
    read_policies,
    read_terms,
)
from mvno_server.ledger import open_ledger

app = typer.Typer()


@app.command(
    epilog=examples(
        "id=$(dpos-mvno export --ledger market.db --format csv | tail -n 1 | cut -d, -f1)",
        'dpos-mvno revoke "$id" --ledger market.db --reason "key lost"',
        first=WITH_SLICE,
    )
)
def revoke(
    slice_id: Annotated[str, typer.Argument(help="As `export` or the receipt gives it.")],
    ledger: LedgerOption,
    reason: Annotated[str, typer.Option(help="For its holder to read.")] = "no reason was given",
    refund: Annotated[
        bool, typer.Option("--refund", help="Pay back in full for the slots that have not begun.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """End a slice and free its capacity. Safe to repeat. Only --refund pays anything back."""
    from mvno_server.admin import send_directive, views

    held = send_directive.revoke(ledger, slice_id, reason, refund=refund)
    if as_json:
        print_json(dict(views.exported(held)))
    else:
        print(f"Slice {held.sale.slice_id}, of {held.account}, is {held.state}.")
        if refund or held.refunded:
            print(f"It has paid {to_text(held.paid)}, and been refunded {to_text(held.refunded)}.")


@app.command(
    epilog=examples(
        "sed 's/capacity = 100$/capacity = 120/' examples/market.toml > larger.toml",
        "dpos-mvno terms larger.toml --ledger market.db --dry-run",
        first=WITH_SLICE,
    )
)
def terms(
    market: MarketArgument,
    ledger: LedgerOption,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show and check the difference, and change nothing.")
    ] = False,
    policy: PolicyOption = None,
    built_in: Annotated[
        bool, typer.Option("--built-in", help="Leave your own policy for the market file's.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Put a changed market file in force. Sales already made stand."""
    from mvno_server.admin.cautions import cautions
    from mvno_server.admin.prices_now import why_it_cannot_price
    from mvno_server.admin.reader_time import state_at
    from mvno_server.admin.send_directive import send_directive
    from mvno_server.state.terms import differences, objection
    from mvno_server.writer.directives import PutInForce

    if policy and built_in:
        raise InputError("give --policy or --built-in, not both")
    policies = read_policies(policy)
    new = read_terms(market, policies)
    entry = None
    with open_ledger(ledger) as opened:
        state = state_at(opened, wall_clock())
    if state.market.own_policy and not (policy or built_in):
        raise InputError(
            f"nothing was changed: {state.market.pricing}, a policy of your own, is in force; "
            f"name it or another with --policy, or pass --built-in to change to {new.pricing}"
        )
    changes = differences(state.market, new)
    if changes and not as_json:
        rows = [[cell or "-" for cell in change] for change in changes]
        print(columns([["term", "in force", "new"], *rows]), flush=True)
    reason = objection(state.inventory, new) or why_it_cannot_price(state.inventory, new, policies)
    if reason:
        raise InputError(f"nothing was changed: {reason}")
    for caution in cautions(state, new):
        warnings.warn(caution, stacklevel=1)
    if changes and not dry_run:
        entry = send_directive(ledger, PutInForce(new, state.terms_seq)).entry
    in_force = not (changes and dry_run)
    if as_json:
        listed = [change._asdict() for change in changes]
        print_json({"differences": listed, "in_force": in_force, "entry": entry})
    elif in_force:
        print("These terms are in force." if entry else "These terms were in force already.")
    else:
        print("These terms can be put in force. Nothing was changed.")
