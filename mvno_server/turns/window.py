"""Who holds a quote, and who may wait for one. Stop-and-wait is a window of one place."""

from collections import Counter
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from mvno_server.commands import RefusalError, Status

TURNS_PER_IDENTITY = 2
"""One at work, and one for the retry of a turn whose connection has died unnoticed."""
TURNS_PER_CONNECTION = 64
_SHARE = 16
"""One client may hold a sixteenth of the window, or one place."""
_LONGEST_PENALTY = 300.0
_STALLS_FORGOTTEN_AFTER = 600.0
_STALLERS_REMEMBERED = 10_000

T = TypeVar("T")


class Caller(NamedTuple):
    """Who is calling: a certificate's name under mutual TLS, and the connection."""

    identity: str | None
    peer: str

    @property
    def client(self) -> str:
        return f"identity {self.identity}" if self.identity else self.peer


class Window(Generic[T]):
    """Gives places in order of arrival, from a bounded queue. Its refusals are raised."""

    def __init__(self, size: int, queue: int, timeout: float, timer: Callable[[], float]) -> None:
        self.size = size
        self.timeout = timeout
        self.line: dict[T, Caller] = {}
        self.places: dict[T, tuple[Caller, float]] = {}
        self._queue = queue
        self._timer = timer
        self._open: Counter[str] = Counter()
        self._held: Counter[str] = Counter()
        self._stalls: dict[str, tuple[int, float]] = {}

    def enter(self, caller: Caller) -> None:
        """Count a turn against its caller's limit, from its start to its `exit`."""
        limit = TURNS_PER_IDENTITY if caller.identity else TURNS_PER_CONNECTION
        if self._open[caller.client] >= limit:
            raise _busy(f"this client has {limit} turns open already")
        self._open[caller.client] += 1

    def exit(self, caller: Caller) -> None:
        _count_down(self._open, caller.client)

    def join(self, turn: T, caller: Caller) -> None:
        """Stand in line."""
        self.refuse_staller(caller)
        if len(self.line) >= self._queue:
            raise _busy(f"the queue is full ({self._queue} tenants are waiting)")
        self.line[turn] = caller

    def next(self) -> T | None:
        """The first in line whose client is within its share, if a place is free."""
        if len(self.places) < self.size:
            share = max(1, self.size // _SHARE)
            for turn, caller in self.line.items():
                if self._held[caller.client] < share:
                    return turn
        return None

    def seat(self, turn: T) -> None:
        caller = self.line.pop(turn)
        self.places[turn] = caller, self._timer()
        self._held[caller.client] += 1

    def vacate(self, turn: T, *, answered: bool) -> float | None:
        """Leave the line, or a place. Returns how long the place was held."""
        self.line.pop(turn, None)
        if turn not in self.places:
            return None
        caller, since = self.places.pop(turn)
        _count_down(self._held, caller.client)
        seconds = self._timer() - since
        # Hanging up just short of the deadline is a stall too; a prompt error is not.
        if caller.identity and not answered and seconds >= self.timeout / 2:
            self._note_stall(caller.identity)
        return seconds

    def refuse_staller(self, caller: Caller) -> None:
        """The first stall is free, as it may be a crash. Each further one doubles the wait."""
        stalls, last = self._stalls.get(caller.identity or "", (0, 0.0))
        if stalls > 1:
            penalty = min(self.timeout * 2 ** min(stalls, 30), _LONGEST_PENALTY)
            left = last + penalty - self._timer()
            if left > 0:
                raise _busy(f"this client stalled {stalls} turns, and is barred for {left:.1f} s")

    def _note_stall(self, identity: str) -> None:
        stalls, last = self._stalls.pop(identity, (0, 0.0))
        now = self._timer()
        if now - last >= _STALLS_FORGOTTEN_AFTER:
            stalls = 0
        self._stalls[identity] = stalls + 1, now
        if len(self._stalls) > _STALLERS_REMEMBERED:
            del self._stalls[next(iter(self._stalls))]


def _count_down(counts: Counter[str], client: str) -> None:
    counts[client] -= 1
    if not counts[client]:
        del counts[client]


def _busy(reason: str) -> RefusalError:
    return RefusalError(Status.RESOURCE_EXHAUSTED, f"{reason}; retry later")
