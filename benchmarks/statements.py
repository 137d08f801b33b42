"""A statement of a long ledger, by the real command."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.lines import Line
from benchmarks.writer import open_writer, sell


def long_statement(folder: Path) -> Iterator[Line]:
    """Half of the turns are sales, all to one account, and none of them ends."""
    long_seconds, long_megabytes = _measure(folder / "long.db", 1_000_000)
    seconds, megabytes = _measure(folder / "short.db", 100_000)
    yield Line("MB for a statement: 1,000,000 turns beside 100,000", long_megabytes, megabytes)
    yield Line("  seconds", long_seconds, seconds)


def _measure(ledger: Path, turns: int) -> tuple[float, float]:
    """The command's seconds, and the most memory that it was seen to have."""
    with open_writer(ledger, synced=False) as writer:
        sell(writer, turns // 2, 250, declines=True)
    words = [sys.executable, "-m", "mvno_server", "statement", "--ledger", str(ledger), "--json"]
    most = 0
    began = time.perf_counter()
    with psutil.Popen(words, stdout=subprocess.DEVNULL) as command:
        while command.poll() is None:
            with suppress(psutil.Error):
                most = max(most, command.memory_info().rss)
            time.sleep(0.02)
        if command.returncode:
            raise subprocess.CalledProcessError(command.returncode, words)
    return time.perf_counter() - began, most / 1e6
