"""What the commands of dpos-mvno share."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger

MarketArgument = Annotated[Path, typer.Argument(help="The market file.")]
LedgerOption = Annotated[
    str,
    typer.Option(
        "--ledger",
        metavar="PATH_OR_URL",
        envvar="DPOS_LEDGER",
        help="A SQLite file, or a postgresql:// URL.",
    ),
]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help='A period\'s start, as "2027-03-01 UTC".'),
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="Its end, which is not part of it.")
]


def open_to_show(location: str) -> Ledger:
    """For a command that acts on nothing, and so may read a replica."""
    ledger = open_ledger(location, replica_ok=True)
    if ledger.is_replica:
        warnings.warn(f"reading a replica of {ledger.name}, which may lag", stacklevel=1)
    return ledger


def warn_if_unknown(ledger: Ledger, account: str | None) -> None:
    """A misspelt name would otherwise look like an account that has done nothing."""
    from mvno_server.admin.account_names import note_if_unknown

    note = note_if_unknown(ledger, account) if account else None
    if note:
        warnings.warn(note, stacklevel=1)
