"""The process that started this server, heard on standard input, which no tenant can reach."""

import asyncio
import os
import threading
from collections.abc import Callable
from contextlib import suppress

from dpos.plumbing.times import Clock


class DrivenClock(Clock):
    """Stands still until it is set, so that a month's trace takes no longer than its turns."""

    def __init__(self, now: int) -> None:
        self.now = now

    def wall(self) -> int:
        return self.now

    def steady(self) -> int:
        return self.now


def listen_to_parent(clock: Clock, on_eof: Callable[[], None]) -> None:
    """Wait for the input to end. Until then each line sets a driven clock, and is echoed."""
    loop = asyncio.get_running_loop()

    def listen() -> None:
        # A buffered sys.stdin would hold a lock that the interpreter needs when it exits.
        with suppress(OSError, ValueError), open(0, "rb", 0, closefd=False) as lines:
            for line in lines:
                if isinstance(clock, DrivenClock):
                    clock.now = max(clock.now, int(line))
                    os.write(1, line)
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(on_eof)

    threading.Thread(target=listen, daemon=True).start()
