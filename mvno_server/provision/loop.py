"""Comparing the ledger with the world, again and again."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from dpos.names import composed, fold
from mvno_server.provision.config import read_config
from mvno_server.provision.driver import Network, Standing, Wanted
from mvno_server.provision.drivers import Drivers
from mvno_server.provision.live_slices import LiveSlices
from mvno_server.provision.report import Report, ReportFile, failures_in, report_of
from mvno_server.state.slices import Slice

_PAUSE_SECONDS = 0.25

Addresses = Mapping[str, tuple[Network, ...]]


def provision(
    file: Path,
    location: str,
    log: Callable[..., None],
    report_path: Path | None,
    *,
    once: bool,
    remove: bool,
) -> tuple[Report, list[str]]:
    """Go on until interrupted. To do it `once`, or to `remove` all, returns what failed too."""
    config = read_config(file)
    addresses = {composed(name): tuple(some) for name, some in config.tenants.items()}
    report_file = ReportFile(report_path, [file, location], log) if report_path else None
    if once or remove:
        ledger = LiveSlices(location)
    else:
        ledger = LiveSlices.when_ready(location, lambda why: log("waiting_for_ledger", error=why))
    with ledger, closing(Drivers(config, file, ledger)) as drivers:
        before = Standing()
        while True:
            wanted = [] if remove else _wanted(ledger.active(ledger.catch_up()), addresses)
            if ledger.problem:
                log("ledger_error", error=ledger.problem, once=True)

            standing = drivers.remove() if remove else drivers.mend(wanted, wait=once)
            standing.warnings += _misspelt(wanted, "tenants", addresses)
            if config.kubernetes:
                listed = [composed(name) for name in config.kubernetes.namespaces]
                standing.warnings += _misspelt(wanted, "kubernetes.namespaces", listed)
            _log_changes(log, before, standing)

            report = report_of(standing, ledger.problem)
            if report_file:
                report_file.keep(report)
            if once or remove:
                failures = failures_in(report) or list(standing.errors)
                if report_file and report_file.problem:
                    failures.append(report_file.problem)
                return report, failures
            before = standing
            time.sleep(_PAUSE_SECONDS)


def _wanted(slices: Iterable[Slice], addresses: Addresses) -> list[Wanted]:
    wanted = []
    for held in slices:
        tenant = composed(held.sale.identity or held.sale.name)
        wanted.append(Wanted(held, tenant, addresses.get(tenant, ())))
    return wanted


def _misspelt(wanted: Sequence[Wanted], table: str, listed: Iterable[str]) -> list[str]:
    """A name that is nearly right gets nothing, since it may be another's certificate."""
    names = set(listed)
    spellings = {fold(name): name for name in sorted(names)}
    return [
        f"[{table}] lists {spellings[fold(tenant)]!r}, but the tenant is {tenant!r}, and so gets "
        "nothing from it. Names must match exactly."
        for tenant in dict.fromkeys(one.tenant for one in wanted)
        if tenant not in names and fold(tenant) in spellings
    ]


def _log_changes(log: Callable[..., None], before: Standing, now: Standing) -> None:
    for error in set(now.errors) - set(before.errors):
        log("driver_error", error=error)
    for slice_id in before.ids() - now.ids():
        log("withdrawn", slice_id=slice_id)
    for slice_id in set(now.provided) - set(before.provided):
        log("provided", slice_id=slice_id)
    for slice_id, why in now.not_provided.items() - before.not_provided.items():
        log("not_provided", slice_id=slice_id, reason=why)
    for slice_id, why in now.not_removed.items() - before.not_removed.items():
        log("not_removed", slice_id=slice_id, reason=why)
    for warning in set(now.warnings) - set(before.warnings):
        log("warning", warning=warning)
