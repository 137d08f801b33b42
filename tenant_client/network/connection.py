"""Reaching an MVNO that may be starting, busy, restarting, or one of several."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from dpos.errors import DposError, InputError
from dpos.plumbing.address import Address
from tenant_client.network.interface import CallError, Channel, Endpoint, Network, Status

_Answer = TypeVar("_Answer")
_PASSING = (
    Status.UNAVAILABLE,
    Status.RESOURCE_EXHAUSTED,
    Status.DEADLINE_EXCEEDED,
    Status.CANCELLED,
)
_PATIENCE = 15.0
# One address that has never answered is more likely wrong than restarting, but may be starting.
_PATIENCE_WITH_A_STRANGER = 5.0


class NoAnswerError(DposError):
    """The MVNO was tried for as long as was allowed, and finished no call."""


class UnreachableError(NoAnswerError):
    """No MVNO answered at any of the addresses."""


class Connection:
    """Calls whichever address is selling."""

    def __init__(self, names: Sequence[Address], network: Network, patience: float | None) -> None:
        self._names, self._network, self._patience = names, network, patience
        self._last_good: Endpoint | None = None
        self._channel: Channel | None = None
        self._has_answered = False
        self.name = ",".join(map(str, names))

    def call(self, attempt: Callable[[Channel], _Answer]) -> _Answer:
        """Repeat an attempt, round the addresses, until one works or patience runs out."""
        failing_since, pause = None, 0.05
        while True:
            failures: dict[Endpoint | Address, str | None] = {}
            for endpoint, several in self._round(failures):
                self._channel = self._channel or self._network.open(endpoint, self._wait(several))
                try:
                    answer = attempt(self._channel)
                except CallError as error:
                    self.close()
                    failures[endpoint] = self._passing(endpoint, error)
                else:
                    self._has_answered, self._last_good = True, endpoint
                    return answer
            now = self._network.now()
            failing_since = now if failing_since is None else failing_since
            if now - failing_since >= self._seconds():
                raise self._give_up(failures)
            self._network.pause(pause)
            pause = min(2 * pause, 0.5)

    def close(self) -> None:
        if channel := self._channel:
            self._channel = None
            channel.close()

    def _round(
        self, failures: dict[Endpoint | Address, str | None]
    ) -> Iterator[tuple[Endpoint, bool]]:
        """Each place once, and whether it has others. Names are looked up anew, as they move."""
        if self._channel and self._last_good:
            yield self._last_good, False
        endpoints = []
        for name in self._names:
            try:
                endpoints += self._network.endpoints(name)
            except InputError as error:
                failures[name] = f"no MVNO at {name}: {error}"
        for endpoint in sorted(endpoints, key=lambda one: one != self._last_good):
            if endpoint not in failures or len(endpoints) == 1:
                yield endpoint, len(endpoints) > 1

    def _seconds(self) -> float:
        if self._patience is not None:
            return self._patience
        stranger = len(self._names) == 1 and not self._has_answered
        return _PATIENCE_WITH_A_STRANGER if stranger else _PATIENCE

    def _wait(self, several: bool) -> float:
        """A stalled server is given up on sooner when there is another to turn to."""
        patience = _PATIENCE if self._patience is None else self._patience
        return 2.5 if several else min(max(patience, 2.5), 8)

    def _passing(self, endpoint: Endpoint, error: CallError) -> str | None:
        """Describe a failure that may pass, if it is known. Raises for one that will not."""
        if error.status is Status.UNIMPLEMENTED:
            raise UnreachableError(f"the gRPC server at {endpoint} is not an MVNO") from None
        if error.status not in _PASSING:
            kind = InputError if error.status is Status.OUT_OF_RANGE else DposError
            raise kind(f"the MVNO at {endpoint} says: {error}") from None
        if not error.reached:
            return None
        self._has_answered = True
        return f"the MVNO at {endpoint} did not finish the call: {error}"

    def _give_up(self, failures: dict[Endpoint | Address, str | None]) -> DposError:
        told = "; ".join(
            f"no MVNO at {place}: {self._network.why_not(place)}"
            if isinstance(place, Endpoint) and cause is None
            else str(cause)
            for place, cause in failures.items()
        )
        return NoAnswerError(told) if self._has_answered else UnreachableError(told)
