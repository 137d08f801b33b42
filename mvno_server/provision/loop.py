"""Comparing the ledger with the world, again and again."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path

from dpos.errors import InputError
from dpos.names import composed
from mvno_server.provision.config import read_config
from mvno_server.provision.driver import Network, Standing, Wanted
from mvno_server.provision.drivers import Drivers
from mvno_server.provision.live_slices import LiveSlices
from mvno_server.provision.report import Report, ReportFile, failures_in, report_of
from mvno_server.provision.slips import warnings_about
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
        _check_market(file, config.market_id, ledger.state.market_id)
        drivers.check(to_remove=remove)
        before = Standing()
        while True:
            wanted = [] if remove else _wanted(ledger.active(ledger.catch_up()), addresses)
            if ledger.problem:
                log("ledger_error", error=ledger.problem, once=True)
            # The ledger may have been replaced.
            _check_market(file, config.market_id, ledger.state.market_id)

            standing = drivers.remove() if remove else drivers.mend(wanted, wait=once)
            if not remove:
                tenants = [one.tenant for one in wanted]
                standing.warnings += warnings_about(config, ledger.state.market, tenants)
            _log_changes(log, before, standing)

            report = report_of(standing, ledger.problem, ledger.state.market_id)
            if report_file:
                report_file.keep(report)
            if once or remove:
                failures = failures_in(report)
                said = "\n".join(failures)
                failures += [error for error in standing.errors if error not in said]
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


def _check_market(file: Path, named: str | None, found: str) -> None:
    if named not in (None, found):
        raise InputError(
            f"{file} is for the market {named}, but the ledger is of the market {found}; "
            "check --ledger, or change market_id"
        )


def _log_changes(log: Callable[..., None], before: Standing, now: Standing) -> None:
    for error in set(now.errors) - set(before.errors):
        log("driver_error", error=error)

    # A driver's failure is logged once, and not again for each of its slices.
    reasons = Counter([*now.not_provided.values(), *now.not_removed.values()])
    shorter = {error: "see driver_error" for error in now.errors if reasons[error] > 1}

    for slice_id in before.ids() - now.ids():
        log("withdrawn", slice_id=slice_id)
    for slice_id in set(now.provided) - set(before.provided):
        log("provided", slice_id=slice_id)
    for slice_id, why in now.not_provided.items() - before.not_provided.items():
        log("not_provided", slice_id=slice_id, reason=shorter.get(why, why))
    for slice_id, why in now.not_removed.items() - before.not_removed.items():
        log("not_removed", slice_id=slice_id, reason=shorter.get(why, why))
    for warning in set(now.warnings) - set(before.warnings):
        log("warning", warning=warning)
