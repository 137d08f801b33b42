"""What the commands of dpos-mvno share."""

import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger

if TYPE_CHECKING:
    from dpos.files.policy_file import PolicyFile
    from dpos.market import Market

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
PolicyOption = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:Class", help="A pricing policy of your own. The file is run."),
]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help='A period\'s start, as "2027-03-01 UTC".'),
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="Its end, which is not part of it.")
]


def read_policies(*named: str | None) -> "list[PolicyFile]":
    """The files that --policy names. No other code of a user's is ever run."""
    from dpos.files.policy_file import read_policy

    # What a file prints as it loads must not mix with our output.
    with redirect_stdout(sys.stderr):
        return [read_policy(text) for text in named if text is not None]


def read_terms(path: Path, policies: "list[PolicyFile]") -> "Market":
    """A market file's terms, under the policy that --policy names, if it names one."""
    from dpos.files.market_file import read_live_market

    with redirect_stdout(sys.stderr):
        return read_live_market(path, policies[0] if policies else None)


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
