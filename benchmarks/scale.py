"""Ten times the usual size or more, with the usual size as the baseline."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import psutil

from benchmarks.buyers import trade
from benchmarks.lines import Line, in_turns, seconds
from benchmarks.markets import roomy_market, run_seconds
from benchmarks.writer import open_writer, sell
from mvno_server.watch.board import Board
from orchestrator.live.mvno_process import own_mvno


def more_tenants(folder: Path) -> Iterator[Line]:
    start, usual, large = (run_seconds(folder / str(n), n) for n in (1, 100, 2000))
    ours = 1000 * (large - start) / 1999
    baseline = 1000 * (usual - start) / 99
    yield Line("ms a tenant in a run: 2,000 beside 100", ours, baseline)


def more_resources(folder: Path) -> Iterator[Line]:
    with (
        own_mvno(roomy_market(30), folder / "30") as wide,
        own_mvno(roomy_market(), folder / "3") as usual,
    ):
        ours, baseline = in_turns(5, partial(_turn_ms, wide, 30), partial(_turn_ms, usual))
    yield Line("ms a turn: 30 resources beside 3", ours, baseline)


def long_ledger(folder: Path) -> Iterator[Line]:
    (folder / "long").mkdir()
    _fill(folder / "long/ledger.db", 1_000_000)
    market = roomy_market()
    with own_mvno(market, folder / "long") as long, own_mvno(market, folder / "new") as new:
        ours, baseline = in_turns(5, partial(_turn_ms, long), partial(_turn_ms, new))
        yield Line("ms a turn: after 1,000,000 turns beside a new ledger", ours, baseline)
        before = _megabytes(folder / "new")
        yield Line("  the MVNO's memory, MB", _megabytes(folder / "long"), before)
        trade(new, 30_000)
        yield Line("MVNO's MB: 33,000 sales beside 3,000", _megabytes(folder / "new"), before)
    paths = [str(folder / name / "ledger.db") for name in ("long", "new")]
    with Board(paths[0]) as far, Board(paths[1]) as near:
        drawn = in_turns(9, *(partial(seconds, partial(one.html, None)) for one in (far, near)))
    yield Line("ms to draw the page: 1,000,000 turns beside 33,000", *(1000 * n for n in drawn))
    opened = in_turns(5, *(partial(seconds, partial(_open_page, path)) for path in paths))
    yield Line("  ms to open it", *(1000 * n for n in opened))
    ours, baseline = (
        seconds(partial(_start_and_stop, folder / name)) for name in ("long", "empty")
    )
    yield Line("s to restart: 1,000,000 turns beside a new ledger", ours, baseline)


def _turn_ms(address: str, resources: int = 3) -> float:
    return median(trade(address, 600, resources=resources).turns)


def _open_page(ledger: str) -> None:
    with Board(ledger) as board:
        board.html(None)


def _start_and_stop(folder: Path) -> None:
    with own_mvno(roomy_market(), folder):
        pass


def _megabytes(folder: Path) -> float:
    ledger = f"--ledger={folder / 'ledger.db'}"
    (server,) = [child for child in psutil.Process().children() if ledger in child.cmdline()]
    return float(server.memory_info().rss / 1e6)


def _fill(path: Path, turns: int) -> None:
    """Half sales with their templates, half declines, written by the real writer."""
    with open_writer(path, synced=False) as writer:
        sell(writer, turns // 2, 250, declines=True)
