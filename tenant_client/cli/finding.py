"""What `find` prints: the period, and the command that would book it."""

import shlex
from collections.abc import Collection
from datetime import datetime, timedelta

from dpos.lengths import length_for_people
from dpos.plumbing.address import DEFAULT_ADDRESS
from dpos.plumbing.command import figure
from dpos.plumbing.times import for_people, local_time
from tenant_client.cli.options import MvnoOptions, TenantFiles
from tenant_client.rental import LIVE, Finding
from tenant_client.wallet import Wallet, copy_of_each_label


def describe_finding(finding: Finding, command: str | None) -> str:
    """The period and its bill, or why there is none."""
    if not finding.starts_at or not finding.expires_at:
        return f"No period was found: {finding.reason}."
    return (
        f"From {for_people(finding.starts_at)} until {for_people(finding.expires_at)}, "
        f"the bill is {figure(finding.bill or 0)}. Nothing was bought. To book it:\n  {command}"
    )


def rent_command(
    finding: Finding, files: TenantFiles, server: MvnoOptions, wallet: Wallet
) -> str | None:
    """It has a label if the wallet holds a slice without one, since it would buy nothing then."""
    if not finding.starts_at or not finding.expires_at:
        return None
    start = local_time(finding.starts_at)
    length = (local_time(finding.expires_at) - start) // timedelta(milliseconds=1)
    in_use = {
        keys.label
        for keys in copy_of_each_label(wallet)
        if any(record.state is None or record.state in LIVE for record in keys.records)
    }
    options = {
        "--start": start.isoformat(),
        "--duration": length_for_people(length).replace(" ", ""),
        "--label": _unused_label(start, in_use) if None in in_use else None,
        "--mvno": None if server.mvno == DEFAULT_ADDRESS else server.mvno,
        "--tls": server.tls,
        "--state": files.state,
    }
    words = ["dpos-tenant", "rent", str(files.tenant)]
    for option, given in options.items():
        if given is not None:
            words += [option, str(given)]
    return shlex.join(words)


def _unused_label(start: datetime, in_use: Collection[str | None]) -> str:
    label = name = f"{start:%Y-%m-%d-%H%M}"
    number = 1
    while label in in_use:
        number += 1
        label = f"{name}-{number}"
    return label
