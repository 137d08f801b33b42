"""What a tenant needs of the world: addresses, calls and time. `grpc_network` is the real one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import grpc
from google.protobuf.message import Message

from dpos.plumbing.address import Address
from dpos.v1 import market_pb2 as pb

Status = grpc.StatusCode
QUIET_SECONDS = 2.0
"""How long any answer may take before the MVNO is doubted."""


class Endpoint(NamedTuple):
    """One of the places that a name stands for."""

    name: Address
    place: Address
    dial: Address
    """The place itself, or a meter in front of it."""

    def __str__(self) -> str:
        return str(self.name) if self.name == self.place else f"{self.name} ({self.place.host})"


class CallError(Exception):
    """A call that did not end with status OK."""

    def __init__(
        self, status: Status, details: str, *, reached: bool = True, outcome: str | None = None
    ) -> None:
        super().__init__(details)
        self.status = status
        self.reached = reached
        """False if no connection was made, so that the MVNO cannot have seen the call."""
        self.outcome = outcome
        """The trailer `dpos-outcome`, by which the MVNO refuses what an account may not buy."""


class Stream(Protocol):
    """One turn's messages. Its methods raise CallError, and none waits for ever."""

    def send(self, request: pb.NegotiateRequest, *, last: bool = False) -> None: ...

    def receive(self) -> pb.NegotiateResponse | None:
        """The next message, or None once the stream has ended well."""

    def close(self) -> None: ...


class Channel(Protocol):
    """A connection to one endpoint."""

    def ask(self, method: str, requests: Sequence[Message]) -> list[Any]:
        """The answer to each request; None where the MVNO does not know its key."""

    def negotiate(self) -> Stream: ...

    def close(self) -> None: ...


class Network(Protocol):
    """Where channels come from."""

    def endpoints(self, name: Address) -> list[Endpoint]:
        """Raises InputError if the name leads nowhere."""

    def open(self, endpoint: Endpoint, wait: float) -> Channel:
        """A channel that gives up on an MVNO `wait` seconds after it began to doubt it."""

    def why_not(self, endpoint: Endpoint) -> str:
        """Why no call got through."""

    def now(self) -> float: ...

    def pause(self, at_most: float) -> None: ...
