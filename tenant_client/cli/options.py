"""The options that the commands of dpos-tenant share, in groups."""

import sys
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import InputError
from dpos.files.times import parse_duration, parse_end, parse_start, read_option
from dpos.names import file_name
from dpos.plumbing.address import DEFAULT_ADDRESS
from tenant_client.model.tenant import Tenant
from tenant_client.model.tenant_file import load_tenant, tenant_name
from tenant_client.mvno import Mvno
from tenant_client.starts import asks_for_period
from tenant_client.turns.forfeits import Confirm, Loss
from tenant_client.wallet import Wallet, copy_of_each_label

Label = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Your name for this slice, to hold several at once."),
]
Length = Annotated[
    str | None, typer.Option(metavar="LENGTH", help='In a timed market: seconds, or as "2h".')
]


@dataclass
class MvnoOptions:
    """How to reach the MVNO."""

    mvno: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT",
            envvar="DPOS_MVNO",
            help="The MVNO. For one with standbys, list them all, with commas.",
        ),
    ] = DEFAULT_ADDRESS
    tls: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="DPOS_TLS",
            help="Use TLS, with DIR's ca.crt, tls.crt and tls.key.",
        ),
    ] = None
    retry_for: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to retry a busy or failing MVNO: 15, or 5 if it has never answered.",
        ),
    ] = None

    def connect(self) -> Mvno:
        return Mvno(self.mvno, tls=self.tls, retry_for=self.retry_for)


@dataclass
class PeriodOptions:
    """A period, in place of the one in the tenant's file."""

    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help='In a timed market: as "2027-03-01 09:00 UTC", or "+90m".'
        ),
    ] = None
    duration: Length = None
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="A time, in place of a duration.")
    ] = None

    @property
    def is_given(self) -> bool:
        return any(part is not None for part in (self.start, self.duration, self.end))

    def check(self) -> None:
        """Blame the option, and not the file, for what is wrong with it."""
        start = read_option("--start", parse_start, self.start)
        duration = read_option("--duration", parse_duration, self.duration)
        end = read_option("--end", parse_end, self.end)
        if duration and end:
            raise InputError("--end stands for --duration; give one of the two")
        if isinstance(start, datetime) and end and end <= start:
            raise InputError("--end must be a later time than --start")


@dataclass
class ForfeitOptions:
    """Whether to ask before money is forfeited."""

    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Do not ask before money is forfeited.")
    ] = False

    def confirm(self, describe: Callable[[Loss], str], *, as_json: bool) -> Confirm | None:
        """What asks a person at a terminal. None for a script, which is told afterwards."""
        has_terminal = all(end and end.isatty() for end in (sys.stdin, sys.stderr))
        feeds_a_program = as_json and not sys.stdout.isatty()
        if self.yes or feeds_a_program or not has_terminal:
            return None

        def ask(loss: Loss) -> bool:
            question = f"warning: {describe(loss)}. Go on? [y/N] "
            print(question, end="", file=sys.stderr, flush=True)
            return sys.stdin.readline().strip().casefold() in ("y", "yes")

        return ask


@dataclass
class TenantFiles:
    """Where the tenant's file and its wallet are."""

    tenant: Annotated[Path, typer.Argument(help="The tenant's file.")]
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="DPOS_STATE",
            help="Keep the key and the receipt there, not beside the tenant's file.",
        ),
    ] = None

    def load(self, period: PeriodOptions, *, file_period: bool = True) -> Tenant:
        period.check()
        return load_tenant(
            self.tenant,
            start=period.start,
            duration=period.duration,
            end=period.end,
            file_period=file_period,
        )

    def has_other_period(self, period: tuple[str, str]) -> bool:
        """Whether the file asks for another period than this one, which a slice of its has."""
        try:
            tenant = load_tenant(self.tenant)
        except InputError:
            return False  # A release needs only the name, so the rest must not stop it.
        records = [record for keys in copy_of_each_label(self.wallet()) for record in keys.records]
        starts = [record.start for record in records if record.period == period]
        return not any(asks_for_period(tenant, period, start) for start in starts or [None])

    def wallet(self, name: str | None = None) -> Wallet:
        """The wallet of the tenant with this name, by default the name in the file."""
        name = name or tenant_name(self.tenant)
        folder = self.state or self.tenant.parent
        # An editor may save é as one character or as two, and the wallet must still be found.
        spellings = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
        paths = [folder / f"{file_name(spelling)}.slices.json" for spelling in spellings]
        existing = [path for path in paths if path.exists()]
        return Wallet(existing[0] if existing else paths[0])
