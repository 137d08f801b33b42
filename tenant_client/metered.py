"""A tenant's connection when it is being measured."""

from collections.abc import Mapping
from pathlib import Path

from google.protobuf.message import Message

from dpos.transcript import Line, line_of
from tenant_client.mvno import DEFAULT_PATIENCE, Mvno


class MeteredMvno(Mvno):
    """Connects through a meter's relays, sending the same bytes, and keeps a transcript."""

    def __init__(
        self,
        address: str,
        routes: Mapping[str, str],
        tls: Path | None,
        retry_for: float = DEFAULT_PATIENCE,
    ) -> None:
        self._relays = routes
        self._messages: list[Message] = []
        super().__init__(address, tls=tls, retry_for=retry_for)

    @property
    def transcript(self) -> list[Line]:
        return [line_of(message) for message in self._messages]

    def _routes(self) -> Mapping[str, str]:
        return self._relays

    def _witness(self, message: Message) -> None:
        self._messages.append(message)
