"""Whose turn it is, and who may wait for one."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import NamedTuple

from mvno_server.orders import RefusalError, Status

TURNS_PER_IDENTITY = 2
"""One at work, and one for the retry of a turn whose connection has died unnoticed."""
TURNS_PER_CONNECTION = 64
_LONGEST_PENALTY = 300.0
_STALLS_FORGOTTEN_AFTER = 600.0
_STALLERS_REMEMBERED = 10_000


class Caller(NamedTuple):
    """Who is calling: a certificate's name under mutual TLS, and the connection."""

    identity: str | None
    peer: str


class TurnQueue:
    """Stop-and-wait: one turn at a time, in order, from a bounded queue."""

    def __init__(
        self, timeout: float, length: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.timeout = timeout
        self.waiting = 0
        self.between_turns = asyncio.Lock()
        """Held through each turn. Whatever else moves prices takes it, so a quote stays good."""
        self._length = length
        self._clock = clock
        self._line = asyncio.Lock()
        self._open: Counter[str] = Counter()
        self._stalls: dict[str, tuple[int, float]] = {}

    @contextmanager
    def place(self, caller: Caller) -> Iterator[None]:
        """Count a negotiation against its caller's share, or refuse it at once."""
        client = f"identity {caller.identity}" if caller.identity else caller.peer
        limit = TURNS_PER_IDENTITY if caller.identity else TURNS_PER_CONNECTION
        if self._open[client] >= limit:
            raise _busy(f"this client has {limit} turns open already")
        self._open[client] += 1
        try:
            yield
        finally:
            self._open[client] -= 1
            if not self._open[client]:
                del self._open[client]

    @asynccontextmanager
    async def turn(self, caller: Caller) -> AsyncIterator[None]:
        """Wait in line, then hold the market."""
        self._refuse_staller(caller)
        if self.waiting >= self._length:
            raise _busy(f"the queue is full ({self._length} tenants are waiting)")
        self.waiting += 1
        try:
            await self._line.acquire()
        finally:
            self.waiting -= 1
        try:
            self._refuse_staller(caller)
            async with self.between_turns:
                began = self._clock()
                try:
                    yield
                except BaseException:
                    # Hanging up just short of the deadline is a stall too; a prompt error is not.
                    if caller.identity and self._clock() - began >= self.timeout / 2:
                        self._note_stall(caller.identity)
                    raise
        finally:
            self._line.release()

    def _note_stall(self, identity: str) -> None:
        stalls, last = self._stalls.pop(identity, (0, 0.0))
        now = self._clock()
        self._stalls[identity] = (stalls + 1 if now - last < _STALLS_FORGOTTEN_AFTER else 1), now
        if len(self._stalls) > _STALLERS_REMEMBERED:
            del self._stalls[next(iter(self._stalls))]

    def _refuse_staller(self, caller: Caller) -> None:
        """The first stall is free, as it may be a crash. Each further one doubles the wait."""
        stalls, last = self._stalls.get(caller.identity or "", (0, 0.0))
        if stalls > 1:
            penalty = min(self.timeout * 2 ** min(stalls, 30), _LONGEST_PENALTY)
            if (left := last + penalty - self._clock()) > 0:
                raise _busy(f"this client stalled {stalls} turns, and is barred for {left:.1f} s")


def _busy(reason: str) -> RefusalError:
    return RefusalError(Status.RESOURCE_EXHAUSTED, f"{reason}; retry later")
