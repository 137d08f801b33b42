"""Reaching an MVNO that may be busy, restarting, or one of several."""

import random
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import grpc

from dpos.address import Address
from dpos.errors import DposError
from dpos.grpc_options import FRUGAL
from dpos.tls import CERTIFICATE, KEY, read_authority, read_pair
from dpos.v1.market_pb2_grpc import MarketServiceStub

_Answer = TypeVar("_Answer")
_Status = grpc.StatusCode
_PASSING = (
    _Status.UNAVAILABLE,
    _Status.RESOURCE_EXHAUSTED,
    _Status.DEADLINE_EXCEEDED,
    _Status.CANCELLED,
)
# gRPC gives one status for "never connected" and "cut off", and tells them apart only in words.
_NOT_CONNECTED = ("failed to connect", "DNS resolution failed", "errors resolving")
OPTIONS = (
    *FRUGAL,
    # The MVNO is reached directly, whatever http_proxy says.
    ("grpc.enable_http_proxy", 0),
    # Retries are ours, since they must carry the purchase key.
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    # Pings start only when a call has been quiet this long, so a prompt turn sends none.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.http2.max_pings_without_data", 0),
)


class UnreachableError(DposError):
    """No MVNO answered at any of the addresses."""


class Connection:
    """Calls whichever address is selling."""

    def __init__(
        self,
        addresses: Sequence[Address],
        tls: Path | None,
        patience: float,
        routes: Mapping[str, str],
    ) -> None:
        self._addresses = [str(address) for address in addresses]
        self._credentials = _credentials(tls) if tls else None
        self._patience = patience
        self._routes = routes
        self._open: tuple[grpc.Channel, MarketServiceStub] | None = None
        self._has_answered = False
        self.name = ",".join(self._addresses)

    def call(self, attempt: Callable[[MarketServiceStub], _Answer]) -> _Answer:
        """Repeat an attempt, round the addresses, until one works or patience runs out."""
        give_up_at, pause = None, 0.05
        while True:
            failures = {}
            for _ in range(len(self._addresses)):
                try:
                    answer = attempt(self._stub())
                except grpc.RpcError as error:
                    failures[self._addresses[0]] = self._passing(error)
                    self.close()
                    self._addresses.append(self._addresses.pop(0))
                else:
                    self._has_answered = True
                    return answer
            if give_up_at is None:
                give_up_at = time.monotonic() + self._patience
            # One address that has never answered is more likely wrong than restarting.
            hopeless = len(self._addresses) == 1 and not self._has_answered
            if hopeless or time.monotonic() >= give_up_at:
                told = "; ".join(failures.values())
                raise DposError(told) if self._has_answered else UnreachableError(told)
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, 0.5)

    def close(self) -> None:
        if self._open:
            self._open[0].close()
            self._open = None

    def _passing(self, error: grpc.RpcError) -> str:
        """Describe a failure that may pass. Raises DposError for one that will not."""
        address = self._addresses[0]
        details = " ".join((error.details() or "").split())
        if error.code() is _Status.UNIMPLEMENTED:
            raise UnreachableError(f"the gRPC server at {address} is not an MVNO") from None
        if error.code() not in _PASSING:
            raise DposError(f"the MVNO at {address} says: {details}") from None
        if not details.startswith(_NOT_CONNECTED):
            self._has_answered = True
            return f"the MVNO at {address} did not finish the call: {details}"
        cause = details.rpartition(": ")[2]
        if "refused" in cause:
            return f"no MVNO at {address}: connection refused; check the address, and that it runs"
        tls = "trust each other's certificates" if self._credentials else "agree on --tls"
        return f"no MVNO answered at {address} ({cause}); check the address, and that both {tls}"

    def _stub(self) -> MarketServiceStub:
        if self._open is None:
            address = self._addresses[0]
            # A frozen server is given up on sooner when there is another to turn to.
            wait_ms = 2500 if len(self._addresses) > 1 else 10_000
            options = [
                *OPTIONS,
                ("grpc.default_authority", address),
                ("grpc.keepalive_timeout_ms", wait_ms),
                ("grpc.http2.ping_timeout_ms", wait_ms),
                # Despite its name, this is the time allowed for connecting.
                ("grpc.min_reconnect_backoff_ms", wait_ms),
            ]
            target = f"dns:///{self._routes.get(address, address)}"
            if self._credentials:
                options.append(("grpc.ssl_target_name_override", address))
                channel = grpc.secure_channel(target, self._credentials, options)
            else:
                channel = grpc.insecure_channel(target, options)
            self._open = channel, MarketServiceStub(channel)
        return self._open[1]


def _credentials(folder: Path) -> grpc.ChannelCredentials:
    authority = read_authority(folder)
    if (folder / CERTIFICATE).exists() or (folder / KEY).exists():
        return grpc.ssl_channel_credentials(authority, *read_pair(folder))
    return grpc.ssl_channel_credentials(authority)
