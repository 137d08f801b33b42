"""The options that the commands of dpos-tenant share, in groups."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from dpos.names import file_name
from dpos.plumbing.address import DEFAULT_ADDRESS
from tenant_client.model.tenant import Tenant
from tenant_client.model.tenant_file import load_tenant, tenant_name
from tenant_client.mvno import Mvno
from tenant_client.wallet import Wallet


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
    duration: Annotated[
        str | None, typer.Option(metavar="LENGTH", help='In a timed market: seconds, or as "2h".')
    ] = None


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

    def load(self, period: PeriodOptions) -> Tenant:
        return load_tenant(self.tenant, start=period.start, duration=period.duration)

    def wallet(self, name: str | None = None) -> Wallet:
        """The wallet of the tenant with this name, by default the name in the file."""
        name = name or tenant_name(self.tenant)
        folder = self.state or self.tenant.parent
        # An editor may save é as one character or as two, and the wallet must still be found.
        spellings = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
        paths = [folder / f"{file_name(spelling)}.slices.json" for spelling in spellings]
        existing = [path for path in paths if path.exists()]
        return Wallet(existing[0] if existing else paths[0])
