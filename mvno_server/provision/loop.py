"""Comparing the ledger with the world, again and again."""

import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from dpos.errors import DposError
from dpos.names import composed, fold
from mvno_server.admin.follower import Follower
from mvno_server.ledger.base import Row
from mvno_server.ledger.entries import ClockStep, Entry
from mvno_server.provision.command import CommandDriver
from mvno_server.provision.config import Config, read_config
from mvno_server.provision.driver import Driver, Network, Standing, Wanted
from mvno_server.provision.report import Report, ReportFile, failures_in, report_of
from mvno_server.provision.tc import TcDriver
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState, slice_of

_PAUSE_SECONDS = 0.25
_AT_ONCE = 500

Addresses = Mapping[str, tuple[Network, ...]]


class LiveSlices(Follower):
    """The slices that are scheduled or active."""

    def begin(self) -> None:
        state, after, live = self.state, 0, dict[str, Slice]()
        while sales := state.ledger.unended_sales(after, state.last.seq, state.last.seq, _AT_ONCE):
            after = sales[-1].seq
            for holder, rows in state.ledger.of_holders([str(row.holder) for row in sales]).items():
                if (held := slice_of(rows, state, state.time)).is_live:
                    live[holder] = held
        self._live = live

    def take(self, row: Row, entry: Entry) -> None:
        state = self.state
        if isinstance(entry, ClockStep):
            self.begin()
        elif row.holder:
            self._live[row.holder] = slice_of(
                state.ledger.of_holders([row.holder])[row.holder], state, state.time
            )

    def active(self, now: MarketState) -> list[Slice]:
        """Oldest first. A slice is forgotten only when the ledger's own time has passed its end."""
        state = self.state
        self._live = {
            h: one for h, one in self._live.items() if one.as_of(state, state.time).is_live
        }
        slices = (held.as_of(now, now.time) for held in self._live.values())
        return sorted(
            (held for held in slices if held.state is SliceState.ACTIVE), key=lambda held: held.seq
        )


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
    spellings = {fold(name): name for name in addresses}
    report_file = ReportFile(report_path, [file, location], log) if report_path else None
    before, warned, first = Standing(), set[str](), True
    with (
        LiveSlices(location) as ledger,
        closing(_driver(config, file, addresses, ledger)) as driver,
    ):
        while True:
            wanted = [] if remove else _wanted(ledger.active(ledger.catch_up()), addresses)
            if ledger.problem:
                log("ledger_error", error=ledger.problem, once=True)
            try:
                standing = driver.mend(wanted, wait=once or remove)
            except DposError as error:
                if first:
                    raise
                log("driver_error", error=str(error), once=True)
                standing = _all_failed(wanted, before, str(error))
            _tell(log, before, standing)
            warnings = _misspelt(wanted, addresses, spellings)
            for warning in set(warnings) - warned:
                log("warning", warning=warning)
            report = report_of(standing, warnings, ledger.problem)
            if report_file:
                report_file.keep(report)
            if once or remove:
                unwritten = [report_file.problem] if report_file and report_file.problem else []
                return report, failures_in(report) + unwritten
            before, warned, first = standing, set(warnings), False
            time.sleep(_PAUSE_SECONDS)


def _driver(config: Config, file: Path, addresses: Addresses, ledger: Follower) -> Driver:
    if config.command:
        return CommandDriver(config.command, file)
    assert config.tc
    if sys.platform != "linux":
        raise DposError("the driver tc needs Linux")
    return TcDriver(config.tc, addresses, lambda: ledger.state.market)


def _wanted(slices: Iterable[Slice], addresses: Addresses) -> list[Wanted]:
    wanted = []
    for held in slices:
        tenant = composed(held.sale.identity or held.sale.name)
        wanted.append(Wanted(held, tenant, addresses.get(tenant, ())))
    return wanted


def _misspelt(
    wanted: Sequence[Wanted], addresses: Addresses, spellings: Mapping[str, str]
) -> list[str]:
    """A name that is nearly right gets no addresses, since it may be another's certificate."""
    return [
        f"[tenants] lists {spellings[fold(tenant)]!r}, but the tenant is {tenant!r}, and so has "
        "no addresses. Names must match exactly."
        for tenant in dict.fromkeys(one.tenant for one in wanted)
        if tenant not in addresses and fold(tenant) in spellings
    ]


def _all_failed(wanted: Sequence[Wanted], before: Standing, why: str) -> Standing:
    not_provided = {one.id: why for one in wanted}
    ended = sorted(before.ids() - not_provided.keys())
    return Standing(not_provided=not_provided, not_removed=dict.fromkeys(ended, why))


def _tell(log: Callable[..., None], before: Standing, now: Standing) -> None:
    for name in before.ids() - now.ids():
        log("withdrawn", slice_id=name)
    for name in set(now.provided) - set(before.provided):
        log("provided", slice_id=name)
    for name, why in now.not_provided.items() - before.not_provided.items():
        log("not_provided", slice_id=name, reason=why)
    for name, why in now.not_removed.items() - before.not_removed.items():
        log("not_removed", slice_id=name, reason=why)
