"""Reaching an MVNO that may be starting, busy, restarting, or one of several."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from google.protobuf.message import Message

from dpos.errors import DposError, InputError
from dpos.plumbing.address import Address
from dpos.v1 import market_pb2 as pb
from tenant_client.network.interface import CallError, Channel, Endpoint, Network, Status

_Answer = TypeVar("_Answer")
_Failures = dict[Endpoint | Address, str | None]
"""What went wrong at each place; None where no call got through, and the cause is not known."""
_RETRYABLE = (
    Status.UNAVAILABLE,
    Status.RESOURCE_EXHAUSTED,
    Status.DEADLINE_EXCEEDED,
    Status.CANCELLED,
)
# For how long a call is retried before it is given up.
_RETRY_SECONDS = 15.0
# One address that has never answered is more likely wrong than restarting, but may be starting.
_RETRY_SECONDS_IF_NEVER_ANSWERED = 5.0
# The back-off: the pause after each round of the addresses grows from the first to the longest.
_FIRST_PAUSE_SECONDS = 0.05
_PAUSE_GROWTH = 2
_LONGEST_PAUSE_SECONDS = 0.5
_SHORTEST_TIMEOUT_SECONDS = 2.5
_LONGEST_TIMEOUT_SECONDS = 8.0


class NoAnswerError(DposError):
    """The MVNO was tried for as long as was allowed, and finished no call."""


class UnreachableError(NoAnswerError):
    """No MVNO answered at any of the addresses."""


class DeniedError(DposError):
    """The call is not for this certificate to make."""


class Connection:
    """Calls whichever address is selling."""

    def __init__(self, names: Sequence[Address], network: Network, retry_for: float | None) -> None:
        self._names = names
        self._network = network
        self._retry_for = retry_for
        self._last_good: Endpoint | None = None
        self._channel: Channel | None = None
        self._has_answered = False
        self.name = ",".join(map(str, names))

    def get_prices(self, calendar_from_ms: int | None = None) -> pb.GetPricesResponse:
        """The posted prices, with a page of the calendar if a time is given."""
        request = pb.GetPricesRequest(calendar_from_ms=calendar_from_ms)
        answer: pb.GetPricesResponse = self._ask("GetPrices", [request])[0]
        return answer

    def get_slices(self, keys: Sequence[bytes]) -> list[pb.Slice | None]:
        """The slice of each key; None where the MVNO does not know the key."""
        answers = self._ask("GetSlice", [pb.GetSliceRequest(key=key) for key in keys])
        return [None if answer is None else answer.slice for answer in answers]

    def release_slice(self, key: bytes) -> pb.Slice | None:
        """End a key's slice, and get it; None if the MVNO does not know the key."""
        answer = self._ask("ReleaseSlice", [pb.ReleaseSliceRequest(key=key)])[0]
        return None if answer is None else answer.slice

    def get_balance(self, name: str) -> pb.GetBalanceResponse:
        """The balance of the caller's account, in a prepaid market."""
        answer: pb.GetBalanceResponse = self._ask("GetBalance", [pb.GetBalanceRequest(name=name)])[
            0
        ]
        return answer

    def call(self, attempt: Callable[[Channel], _Answer]) -> _Answer:
        """Repeat an attempt, round the addresses, until one works or the time is up."""
        failing_since = None
        pause = _FIRST_PAUSE_SECONDS
        while True:
            failures: _Failures = {}
            for endpoint, several in self._endpoints_to_try(failures):
                if self._channel is None:
                    self._channel = self._network.open(endpoint, self._timeout(several))
                try:
                    answer = attempt(self._channel)
                except CallError as error:
                    self.close()
                    failures[endpoint] = self._describe_or_raise(endpoint, error)
                else:
                    self._has_answered = True
                    self._last_good = endpoint
                    return answer
            now = self._network.now()
            if failing_since is None:
                failing_since = now
            if now - failing_since >= self._retry_seconds():
                raise self._give_up(failures)
            self._network.pause(pause)
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE_SECONDS)

    def close(self) -> None:
        channel = self._channel
        if channel:
            self._channel = None
            channel.close()

    def _ask(self, method: str, requests: Sequence[Message]) -> list[Any]:
        return self.call(lambda channel: channel.ask(method, requests))

    def _endpoints_to_try(self, failures: _Failures) -> Iterator[tuple[Endpoint, bool]]:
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

    def _retry_seconds(self) -> float:
        if self._retry_for is not None:
            return self._retry_for
        never_answered = len(self._names) == 1 and not self._has_answered
        return _RETRY_SECONDS_IF_NEVER_ANSWERED if never_answered else _RETRY_SECONDS

    def _timeout(self, several: bool) -> float:
        """A stalled server is given up on sooner when there is another to turn to."""
        if several:
            return _SHORTEST_TIMEOUT_SECONDS
        retry_for = _RETRY_SECONDS if self._retry_for is None else self._retry_for
        return min(max(retry_for, _SHORTEST_TIMEOUT_SECONDS), _LONGEST_TIMEOUT_SECONDS)

    def _describe_or_raise(self, endpoint: Endpoint, error: CallError) -> str | None:
        """Describe a failure that may pass, if it is known. Raises for one that will not."""
        if error.status is Status.UNIMPLEMENTED:
            raise UnreachableError(f"the gRPC server at {endpoint} is not an MVNO") from None
        if error.status not in _RETRYABLE:
            kinds = {Status.OUT_OF_RANGE: InputError, Status.PERMISSION_DENIED: DeniedError}
            kind = kinds.get(error.status, DposError)
            raise kind(f"the MVNO at {endpoint} says: {error}") from None
        if not error.reached:
            return None
        self._has_answered = True
        return f"the MVNO at {endpoint} did not finish the call: {error}"

    def _give_up(self, failures: _Failures) -> DposError:
        causes = []
        for place, cause in failures.items():
            if isinstance(place, Endpoint) and cause is None:
                cause = f"no MVNO at {place}: {self._network.why_not(place)}"
            causes.append(str(cause))
        message = "; ".join(causes)
        return NoAnswerError(message) if self._has_answered else UnreachableError(message)
