"""The tenant's calls over gRPC, each with a deadline."""

import os
import random
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import grpc
from google.protobuf.message import Message

from dpos.errors import DposError
from dpos.plumbing.address import Address, parse_address, resolve
from dpos.plumbing.grpc_options import LOW_OVERHEAD_OPTIONS
from dpos.plumbing.tls import CERTIFICATE, KEY, read_authority, read_pair, warn_of_expiry
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client.network.interface import (
    QUIET_SECONDS,
    CallError,
    Channel,
    Endpoint,
    Status,
    Stream,
)

OnMessage = Callable[[Message], None]
"""Called with each message that was sent or received."""
Routes = Mapping[str, Mapping[str, str]]
"""For each name, its places, and the meter to dial for each."""

OPTIONS = (
    *LOW_OVERHEAD_OPTIONS,
    # Messages this short gain nothing from compression, and offering it lengthens the headers.
    ("grpc.compression_enabled_algorithms_bitset", 1),
    # The MVNO is reached directly, whatever http_proxy says.
    ("grpc.enable_http_proxy", 0),
    # Retries are ours, since they must carry the purchase key.
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
)
# gRPC gives one status for "never connected" and "cut off", and tells them apart only in words.
_NOT_CONNECTED = ("failed to connect", "DNS resolution failed", "errors resolving")
_LONGEST_QUEUE_SECONDS = 3600
_ASKED_AT_ONCE = 32
_grpc_pid: int | None = None


class GrpcNetwork:
    """The real network."""

    def __init__(self, tls: Path | None, routes: Routes, on_message: OnMessage) -> None:
        self._tls = tls
        self._routes = routes
        self._on_message = on_message
        _refuse_after_fork()
        self._credentials = _credentials(tls) if tls else None

    def endpoints(self, name: Address) -> list[Endpoint]:
        meters = self._routes.get(str(name))
        if meters:
            return [
                Endpoint(name, place=parse_address(place), dial=parse_address(meter))
                for place, meter in meters.items()
            ]
        return [Endpoint(name, place, place) for place in resolve(name)]

    def open(self, endpoint: Endpoint, wait: float) -> Channel:
        return _GrpcChannel(self.channel(endpoint, wait), wait, self._on_message)

    def channel(self, endpoint: Endpoint, wait: float) -> grpc.Channel:
        global _grpc_pid
        _refuse_after_fork()
        _grpc_pid = os.getpid()
        target = f"dns:///{endpoint.dial.in_url}"
        name = endpoint.name.server_name
        authority = str(Address(name, endpoint.name.port))
        options = [
            *OPTIONS,
            ("grpc.default_authority", authority),
            # Despite its name, this is the time allowed for connecting.
            ("grpc.min_reconnect_backoff_ms", round(1000 * wait)),
        ]
        if self._credentials is None:
            return grpc.insecure_channel(target, options)
        options.append(("grpc.ssl_target_name_override", name))
        return grpc.secure_channel(target, self._credentials, options)

    def why_not(self, endpoint: Endpoint) -> str:
        from tenant_client.network.diagnosis import diagnose

        return diagnose(endpoint, self._tls)

    def now(self) -> float:
        return time.monotonic()

    def pause(self, at_most: float) -> None:
        time.sleep(at_most * random.uniform(0.5, 1))


class _GrpcChannel:
    def __init__(self, channel: grpc.Channel, wait: float, on_message: OnMessage) -> None:
        self._grpc = channel
        self.stub = MarketServiceStub(channel)
        self.wait = wait
        self.on_message = on_message

    def ask(
        self, method: str, requests: Sequence[Message], quiet: float = QUIET_SECONDS
    ) -> list[Any]:
        _refuse_after_fork()
        rpc = getattr(self.stub, method)
        answers = []
        for first in range(0, len(requests), _ASKED_AT_ONCE):
            batch = requests[first : first + _ASKED_AT_ONCE]
            calls = [rpc.future(request, quiet + self.wait) for request in batch]
            for request, call in zip(batch, calls, strict=True):
                status = call.code()
                if status is Status.DEADLINE_EXCEEDED:
                    raise self.timeout_error()
                if status not in (Status.OK, Status.NOT_FOUND):
                    raise _failure(call)
                answer = call.result() if status is Status.OK else None
                self.on_message(request)
                if answer is not None:
                    self.on_message(answer)
                answers.append(answer)
        return answers

    def negotiate(self) -> Stream:
        _refuse_after_fork()
        return _GrpcStream(self)

    def close(self) -> None:
        if _grpc_pid == os.getpid():
            self._grpc.close()

    def timeout_error(self) -> CallError:
        return CallError(Status.DEADLINE_EXCEEDED, f"no answer in {QUIET_SECONDS + self.wait:g} s")


class _GrpcStream:
    """A turn has no one deadline, since its queue may be long. A thread watches it instead.

    While the turn is queued, the MVNO shows that it is at work by answering for its prices. A ping
    would not do: gRPC answers those even when the server above it has stalled.
    """

    def __init__(self, channel: _GrpcChannel) -> None:
        self._channel = channel
        self._outbox: SimpleQueue[pb.NegotiateRequest | None] = SimpleQueue()
        self._answers = channel.stub.Negotiate(iter(self._outbox.get, None))
        self._unreported: list[Message] = []
        self._queued = True
        self._heard_at = time.monotonic()
        self._given_up: CallError | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def send(self, request: pb.NegotiateRequest, *, last: bool = False) -> None:
        self._unreported.append(request)
        self._heard_at = time.monotonic()
        self._outbox.put(request)
        if last:
            self._outbox.put(None)

    def receive(self) -> pb.NegotiateResponse | None:
        try:
            answer: pb.NegotiateResponse | None = next(self._answers, None)
        except grpc.RpcError as error:
            failure = self._given_up or _failure(error)
            if not failure.reached:
                self._unreported.clear()
            self._report_messages()
            raise failure from None
        self._queued = False
        self._heard_at = time.monotonic()
        if answer is not None:
            self._unreported.append(answer)
        self._report_messages()
        return answer

    def close(self) -> None:
        self._closed.set()
        self._answers.cancel()
        self._outbox.put(None)

    def _report_messages(self) -> None:
        for message in self._unreported:
            self._channel.on_message(message)
        self._unreported.clear()

    def _watch(self) -> None:
        began = time.monotonic()
        while not self._given_up and not self._closed.wait(0.25):
            quiet = time.monotonic() - self._heard_at
            if self._queued and time.monotonic() - began > _LONGEST_QUEUE_SECONDS:
                self._given_up = CallError(Status.DEADLINE_EXCEEDED, "no turn came in an hour")
            elif self._queued and quiet >= QUIET_SECONDS:
                self._probe()
            elif quiet > QUIET_SECONDS + self._channel.wait:
                self._given_up = self._channel.timeout_error()
        self._answers.cancel()

    def _probe(self) -> None:
        try:
            self._channel.ask("GetPrices", [pb.GetPricesRequest()], quiet=0)
        except CallError as error:
            if self._queued and error.status in (Status.DEADLINE_EXCEEDED, Status.UNAVAILABLE):
                self._given_up = error
        except ValueError:  # The channel was closed meanwhile.
            return
        self._heard_at = time.monotonic()


def _failure(error: grpc.RpcError) -> CallError:
    details = " ".join((error.details() or "").split())
    reached = not details.startswith(_NOT_CONNECTED)
    trailers: Any = error.trailing_metadata() or ()
    outcome = dict(trailers).get("dpos-outcome")
    return CallError(error.code(), details, reached=reached, outcome=outcome)


def _refuse_after_fork() -> None:
    if _grpc_pid not in (None, os.getpid()):
        raise DposError(
            "this process was forked from one that had used gRPC, which can then hang; "
            'start processes with "spawn", or fork before the first call'
        )


def _credentials(folder: Path) -> grpc.ChannelCredentials:
    authority = read_authority(folder)
    key = certificate = None
    if (folder / CERTIFICATE).exists() or (folder / KEY).exists():
        key, certificate = read_pair(folder)
    warn_of_expiry(folder)
    return grpc.ssl_channel_credentials(authority, key, certificate)
