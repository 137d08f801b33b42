"""Following a ledger as it grows, from outside the process that sells."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

from dpos.errors import DposError
from dpos.plumbing.times import Clock
from mvno_server.admin.reader_time import ReaderTime
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger, Row
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Entry
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import PolicyFiles

_REOPEN_SECONDS = 5
"""A file that was replaced, or a database that has moved, shows only on a new connection."""
_WAIT_SECONDS = 10
_PAUSE_SECONDS = 0.25


class Follower(ABC):
    """Reads only what is new, unless the ledger is no longer the one that it was reading."""

    acts = True
    """One that only shows the ledger may read a replica, when no primary answers."""

    def __init__(self, location: str, policies: PolicyFiles = ()) -> None:
        self._location = location
        self._opened_at = time.monotonic()
        self.problem: str | None = None
        """Why the ledger could not be read last time."""
        self.state = MarketState.resume(self._open(), policies=policies)
        self._time = ReaderTime(self.state, Clock())
        self.begin()

    @classmethod
    def when_ready(
        cls, location: str, on_wait: Callable[[str], None], policies: PolicyFiles = ()
    ) -> Self:
        """Wait a little for the ledger: a server that has only just started may not have made it.

        `on_wait` is called once, with the reason, if there is a wait.
        """
        deadline = time.monotonic() + _WAIT_SECONDS
        has_said = False
        while True:
            try:
                return cls(location, policies)
            except DposError as error:
                if time.monotonic() > deadline:
                    raise
                if not has_said:
                    on_wait(str(error))
                    has_said = True
            time.sleep(_PAUSE_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.state.ledger.close()

    @abstractmethod
    def begin(self) -> None:
        """Start from `state`, forgetting all else."""

    @abstractmethod
    def take(self, row: Row, entry: Entry) -> None:
        """Note an entry that `state` has just taken in."""

    def catch_up(self) -> MarketState:
        """The state now. If the ledger cannot be read, the last that was, and `problem` is set."""
        try:
            if self.problem or time.monotonic() - self._opened_at > _REOPEN_SECONDS:
                self._reopen()
            for row in self.state.ledger.rows(after=self.state.last):
                entry = decode(row)
                self.state.apply(row, entry)
                self.take(row, entry)
            now = self._time.now(self.state)
            self.problem = None
        except (DposError, OSError) as error:
            now = self._time.now_without_ledger(self.state)
            self.problem = str(error)
        return now

    def _open(self) -> Ledger:
        return open_ledger(self._location, replica_ok=not self.acts)

    def _reopen(self) -> None:
        old = self.state.ledger
        self.state.ledger = self._open()
        old.close()
        self._opened_at = time.monotonic()
        # After a failure, an entry may have been taken in only half.
        if self.problem or not self.state.ledger.holds(self.state.last):
            self.state = MarketState.resume(self.state.ledger, policies=self.state.policies)
            self.begin()
