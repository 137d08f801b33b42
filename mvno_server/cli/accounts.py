"""credit and statement."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from dpos.amounts import to_text
from dpos.errors import InputError
from dpos.plumbing.command import JsonFlag, examples, print_json
from dpos.plumbing.help_steps import WITH_PREPAID_MVNO, WITH_SLICE
from dpos.plumbing.terminal import data_output
from dpos.plumbing.times import wall_clock
from mvno_server.cli.options import (
    FromOption,
    LedgerOption,
    UntilOption,
    open_to_show,
)

app = typer.Typer()


class StatementFormat(StrEnum):
    TEXT = "text"
    CSV = "csv"
    JSON = "json"


@app.command(
    epilog=examples(
        'dpos-mvno credit vision 1000 --reference "vision, March" --ledger lab.db',
        'dpos-mvno credit vision -50 --reference "vision, March, corrected" --ledger lab.db',
        first=WITH_PREPAID_MVNO,
    ),
    # Otherwise -50 would be taken for an option.
    context_settings={"ignore_unknown_options": True},
)
def credit(
    account: Annotated[str, typer.Argument(help="Under mutual TLS, the name in its certificate.")],
    amount: Annotated[str, typer.Argument(help="A negative amount takes credit back.")],
    reference: Annotated[
        str, typer.Option(metavar="TEXT", help="Names this credit. One reference credits once.")
    ],
    ledger: LedgerOption,
    as_json: JsonFlag = False,
) -> None:
    """Add to an account's balance, or take from it. Safe to repeat."""
    from mvno_server.admin.credit import give_credit

    done = give_credit(ledger, account, amount, reference)
    if as_json:
        print_json(done._asdict())
        return
    if done.repeated:
        print("That reference has been credited before, so nothing was changed.")
    elif done.amount < 0:
        print(f"Took {to_text(done.amount.copy_abs())} back from {done.account}.")
    else:
        print(f"Credited {to_text(done.amount)} to {done.account}.")
    print(f"The balance of {done.account} is {to_text(done.balance)}.")


@app.command(
    epilog=examples(
        "dpos-mvno statement --ledger market.db",
        'dpos-mvno statement acme --ledger market.db --from "2025-01-01 UTC" --format csv',
        first=WITH_SLICE,
    )
)
def statement(
    ledger: LedgerOption,
    account: Annotated[str | None, typer.Argument(help="By default, every account.")] = None,
    start: FromOption = None,
    end: UntilOption = None,
    form: Annotated[
        StatementFormat | None, typer.Option("--format", help="By default, text.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each account's balances, credits, payments, refunds and unit-hours in a period."""
    from mvno_server.admin.account_names import note_if_unknown, parse_account
    from mvno_server.admin.reader_time import state_at
    from mvno_server.admin.statement import formats
    from mvno_server.admin.statement.summary import Statement
    from mvno_server.admin.time_range import parse_time_range

    if as_json and form not in (None, StatementFormat.JSON):
        raise InputError(f"give --json or --format {form}, not both")
    only = None if account is None else parse_account(account)
    period = parse_time_range(start, end)
    with open_to_show(ledger) as opened:
        unknown = note_if_unknown(opened, only) if only else None
        if unknown:
            raise InputError(unknown)
        made = Statement(state_at(opened, wall_clock()), period, only)
    with made:
        if as_json or form is StatementFormat.JSON:
            formats.write_json(made, data_output())
        elif form is StatementFormat.CSV:
            formats.write_csv(made, data_output())
        else:
            formats.write_text(made, sys.stdout)
