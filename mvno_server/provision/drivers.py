"""All the drivers that a file names, as one. A failure of one stops no other."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from dpos.errors import DposError, InputError, require_extra
from dpos.names import composed
from mvno_server.admin.follower import Follower
from mvno_server.provision.command.driver import CommandDriver
from mvno_server.provision.config import Config
from mvno_server.provision.driver import Driver, Standing, Wanted, combined
from mvno_server.provision.tc.driver import TcDriver


class Drivers:
    def __init__(self, config: Config, file: Path, ledger: Follower) -> None:
        self._drivers: dict[str, Driver] = {}
        self._standings: dict[str, Standing] = {}
        with ExitStack() as opened:
            for name, driver in _open_each(config, file, ledger):
                opened.callback(driver.close)
                self._drivers[name] = driver
            self._opened = opened.pop_all()

    def check(self, *, to_remove: bool) -> None:
        for driver in self._drivers.values():
            driver.check(to_remove=to_remove)

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        return self._ask_each(lambda driver: driver.mend(wanted, wait=wait), wanted)

    def remove(self) -> Standing:
        return self._ask_each(lambda driver: driver.remove(), [])

    def close(self) -> None:
        self._opened.close()

    def _ask_each(self, ask: Callable[[Driver], Standing], wanted: Sequence[Wanted]) -> Standing:
        for name, driver in self._drivers.items():
            try:
                self._standings[name] = ask(driver)
            except DposError as error:
                # At the start, a wrong file or an only driver that fails is best told by an exit.
                is_starting = name not in self._standings
                if is_starting and (isinstance(error, InputError) or len(self._drivers) == 1):
                    raise
                before = self._standings.get(name, Standing())
                self._standings[name] = _all_failed(wanted, before, str(error))
        return combined(self._standings)


def _open_each(config: Config, file: Path, ledger: Follower) -> Iterator[tuple[str, Driver]]:
    """The quickest comes first, since `--once` waits for each in turn."""
    if config.tc:
        if sys.platform != "linux":
            raise DposError("the driver tc needs Linux")
        addresses = {composed(name): networks for name, networks in config.tenants.items()}
        yield "tc", TcDriver(config.tc, addresses, lambda: ledger.state.market)
    if config.kubernetes:
        require_extra("kubernetes", "lightkube", "the driver kubernetes")
        from mvno_server.provision.kubernetes.driver import KubernetesDriver

        yield "kubernetes", KubernetesDriver(config.kubernetes, file, ledger)
    if config.command:
        yield "command", CommandDriver(config.command, file)


def _all_failed(wanted: Sequence[Wanted], before: Standing, why: str) -> Standing:
    not_provided = {one.id: why for one in wanted}
    ended = sorted(before.ids() - not_provided.keys())
    return Standing(not_provided=not_provided, not_removed=dict.fromkeys(ended, why), errors=[why])
