"""Durable sales a second, and how long a turn takes."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median, quantiles

from benchmarks.buyers import trade
from benchmarks.lines import Line, in_turns
from benchmarks.markets import roomy_market, with_accounts
from dpos.market import Market
from orchestrator.live.mvno_process import own_mvno
from tests.support.postgres import own_postgres

_CROWD = 64
_MANY_ACCOUNTS = 10_000


def stop_and_wait(folder: Path) -> Iterator[Line]:
    with own_mvno(roomy_market(), folder) as mvno, _helper("bare_server") as bare:
        sides = list(
            zip(*([trade(one, 600) for one in (mvno, bare)] for _ in range(9)), strict=True)
        )
        yield Line("sales a second, 1 client", *(median(t.rate for t in side) for side in sides))
        cuts = [quantiles([t for one in side for t in one.turns], n=100) for side in sides]
        for percent in (50, 99):
            yield Line(f"a turn, p{percent}, ms", cuts[0][percent - 1], cuts[1][percent - 1])


def at_a_distance(folder: Path) -> Iterator[Line]:
    """The baseline is the limit of stop-and-wait: one sale for each round trip."""
    with ExitStack() as stack:
        for name, mvno in _mvnos(stack, folder, window=1).items():
            for milliseconds, sales in ((10, 480), (50, 240)):
                with _helper("delay", mvno, milliseconds) as address:
                    rate = trade(address, sales, 8).rate
                yield Line(f"W = 1, {milliseconds} ms, {name}", rate, 1000 / milliseconds)


def with_a_window(folder: Path) -> Iterator[Line]:
    with ExitStack() as stack:
        mvnos = _mvnos(stack, folder, window=_CROWD)
        near = [*mvnos.values(), stack.enter_context(_helper("bare_server"))]
        far = [stack.enter_context(_helper("delay", one, 50)) for one in near]
        for place, addresses, each in (("loopback", near, 50), ("50 ms", far, 25)):
            *ours, bare = in_turns(5, *(partial(_rate, one, each) for one in addresses))
            for name, rate in zip(mvnos, ours, strict=True):
                yield Line(f"W = {_CROWD}, {place}, {name}", rate, bare)


def cost_of_accounts(folder: Path) -> Iterator[Line]:
    """A prepaid market with limits beside one without, and with many accounts beside few."""
    with ExitStack() as stack:

        def served(name: str, market: Market) -> str:
            return stack.enter_context(own_mvno(market, folder / name, None, _CROWD))

        plain = served("plain", roomy_market())
        few = served("few", with_accounts(roomy_market()))
        many = served("many", with_accounts(roomy_market()))
        # Many short rounds, since the machine's speed drifts by more than these two differ.
        sides = [partial(_rate, few, 20, 10), partial(_rate, plain, 20, 10)]
        prepaid, without = in_turns(25, *sides)
        # Each round has a sale for every account, and so its share of the checkpoints.
        each = _MANY_ACCOUNTS // _CROWD + 1
        sides = [partial(_rate, many, each, _MANY_ACCOUNTS), partial(_rate, few, each, 10)]
        in_turns(1, *sides)
        with_many, with_few = in_turns(5, *sides)
    yield Line(f"W = {_CROWD}, sales a second: prepaid with limits beside not", prepaid, without)
    yield Line("ms a sale: 10,000 accounts beside 10", 1000 / with_many, 1000 / with_few)


def _rate(address: str, each: int, accounts: int = 1) -> float:
    return trade(address, each * _CROWD, _CROWD, accounts=accounts).rate


def _mvnos(stack: ExitStack, folder: Path, window: int) -> dict[str, str]:
    database = f"postgresql://dpos@{stack.enter_context(own_postgres()).address}/postgres"
    kinds = {
        "SQLite": (roomy_market(), None),
        "SQLite, moving prices": (replace(roomy_market(capacity=10**5), pricing="guarded"), None),
        "PostgreSQL": (roomy_market(), database),
    }
    return {
        name: stack.enter_context(own_mvno(market, folder / str(n), None, window, ledger))
        for n, (name, (market, ledger)) in enumerate(kinds.items())
    }


@contextmanager
def _helper(module: str, *arguments: object) -> Iterator[str]:
    """Run a module that prints its address, and ends with its input."""
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as it:
        assert it.stdout
        yield it.stdout.readline().strip()
