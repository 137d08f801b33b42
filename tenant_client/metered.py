"""A tenant's connection when it is being measured."""

import time
from pathlib import Path

from google.protobuf.message import Message

from dpos.plumbing.transcript import Line, line_of
from dpos.v1 import market_pb2 as pb
from tenant_client.mvno import Mvno
from tenant_client.network.grpc_network import GrpcNetwork, Routes
from tenant_client.network.interface import Network


class MeteredMvno(Mvno):
    """Connects through a meter's relays, sending the same bytes, and keeps a transcript."""

    def __init__(
        self, address: str, routes: Routes, tls: Path | None, retry_for: float | None = None
    ) -> None:
        self._routes = routes
        self._messages: list[Message] = []
        self.served_at = self.answered_at = 0.0
        """When it was last quoted, and when it knew its outcome, on the monotonic clock."""
        super().__init__(address, tls=tls, retry_for=retry_for)

    @property
    def transcript(self) -> list[Line]:
        return [line_of(message) for message in self._messages]

    def _network(self, tls: Path | None) -> Network:
        return GrpcNetwork(tls, self._routes, self._on_message)

    def _on_message(self, message: Message) -> None:
        self._messages.append(message)
        if isinstance(message, pb.NegotiateResponse | pb.GetSliceResponse):
            self.answered_at = time.monotonic()
            if isinstance(message, pb.GetSliceResponse) or message.HasField("quote"):
                self.served_at = self.answered_at
