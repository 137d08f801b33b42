"""The server process: it binds, leads or stands by, and stops cleanly."""

import asyncio
import os
import signal
import sys
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import grpc
from grpc import aio
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from dpos.admission import Inventory
from dpos.errors import DposError, InputError
from dpos.market import Market
from dpos.plumbing.address import Address, is_loopback, listen_on, resolve
from dpos.plumbing.grpc_options import LOW_OVERHEAD_OPTIONS
from dpos.plumbing.times import Clock
from dpos.plumbing.tls import expires_soon, expiry_warnings, read_authority, read_pair
from dpos.pricing import promise_of
from dpos.v1 import market_pb2
from dpos.v1.market_pb2_grpc import add_MarketServiceServicer_to_server
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger
from mvno_server.log import Log
from mvno_server.serve.engine import Engine
from mvno_server.serve.metrics import Metrics
from mvno_server.serve.parent import DrivenClock, listen_to_parent
from mvno_server.serve.service import MarketService
from mvno_server.state.own_policy import PolicyFiles, policy_of
from mvno_server.state.terms import UNPROVEN_NAMES
from mvno_server.turns.state_machine import Turns
from mvno_server.turns.window import Window
from mvno_server.writer.leadership import Leadership

_SERVICE = market_pb2.DESCRIPTOR.services_by_name["MarketService"].full_name
_TICK_SECONDS = 0.25
_CLOSE_SECONDS = 5
OPTIONS = (
    *LOW_OVERHEAD_OPTIONS,
    # By default a second server on the same port would start, and take half of the tenants.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", 16 * 1024),
    ("grpc.max_concurrent_streams", 128),
    # Some clients ping while they wait, to notice a server that has frozen.
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
    # gRPC's own backlog cancels calls without a reason. Ours, which gives one, comes after it.
    ("grpc.server.max_pending_requests", 10_000),
    ("grpc.server.max_pending_requests_hard_limit", 20_000),
)


@dataclass(frozen=True)
class Settings:
    """How to serve a market."""

    listen: Address
    ledger: str
    turn_timeout: float
    queue_length: int
    window: int
    tls: Path | None
    anonymous: bool
    insecure: bool
    metrics: Address | None
    stop_on_eof: bool
    driven_from: int | None
    """The first time of a clock that the parent process sets."""
    policies: PolicyFiles = ()

    @property
    def identifies(self) -> bool:
        """Whether tenants must show a certificate (mutual TLS)."""
        return self.tls is not None and not self.anonymous

    @property
    def trusts_names(self) -> bool:
        """Whether it may serve a prepaid market."""
        return self.identifies or self.insecure


def serve(market: Market, settings: Settings) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    _check_exposure(settings)
    if market.prepaid and not settings.trusts_names:
        raise InputError(UNPROVEN_NAMES)
    credentials = _credentials(settings)
    # gRPC would not say why it cannot bind.
    listen_on(settings.listen).close()
    with (
        open_ledger(settings.ledger, writer=True) as ledger,
        closing(Log(2)) as log,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
    ):
        runner.run(_serve(market, settings, credentials, ledger, log))
        ledger.empty_log()


def new_event_loop() -> asyncio.AbstractEventLoop:
    """The fastest event loop that this system has."""
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


async def _serve(
    market: Market,
    settings: Settings,
    credentials: grpc.ServerCredentials | None,
    ledger: Ledger,
    log: Log,
) -> None:
    clock = Clock() if settings.driven_from is None else DrivenClock(settings.driven_from)
    timer = time.monotonic
    leadership = Leadership(
        ledger,
        market,
        clock,
        log.write,
        trusts_names=settings.trusts_names,
        policies=settings.policies,
    )
    first = leadership.start()
    stop = _stop_event()
    if settings.stop_on_eof:
        listen_to_parent(clock, stop.set)
    turns = Turns(
        Window(settings.window, settings.queue_length, settings.turn_timeout, timer), clock, timer
    )
    metrics = Metrics(turns, log)
    engine = Engine(turns, leadership, metrics)
    engine.finish_batch(first)
    service = MarketService(engine, metrics, identifies=settings.identifies)
    server = aio.server(options=OPTIONS)
    add_MarketServiceServicer_to_server(service, server)
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    _reflect(server)
    metrics.note_if_policy_fails()
    scrape = metrics.expose(settings.metrics) if settings.metrics else None
    address = _bind(server, settings.listen, credentials)
    await _report_health(checks, turns)
    await server.start()
    log.write("listening", address=str(address), metrics=scrape and str(scrape))
    empty = Inventory(market, policy_of(market, settings.policies))
    promise = promise_of(empty.policy, market, settings.window)
    lines = [f"pricing: {market.pricing}: {promise}" if promise else f"pricing: {market.pricing}"]
    if scrape:
        lines.append(f"metrics on http://{scrape}/metrics")
    lines.append(f"listening on {address}")
    print("\n".join(lines), flush=True)
    notices = asyncio.create_task(
        _keep_warning(expiry_warnings(settings.tls) if settings.tls else {}, log)
    )
    try:
        while not stop.is_set():
            if engine.failure.done():
                raise engine.failure.result()
            turns.tick()
            engine.settle()
            await _report_health(checks, turns)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _TICK_SECONDS)
    finally:
        turns.stop()
        engine.settle()
        notices.cancel()
        await checks.enter_graceful_shutdown()
        await server.stop(grace=min(2 * settings.turn_timeout + 0.5, 5))
        finished = engine.close(_CLOSE_SECONDS)
        log.write("stopped")
        if not finished:
            # Closing the ledger would wait for the same disk. To end here is as safe as a kill.
            log.close()
            os._exit(1)


def _reflect(server: aio.Server) -> None:
    """Both versions of reflection have the same messages, so one servicer answers them."""
    servicer = reflection.aio.ReflectionServicer((_SERVICE, health.SERVICE_NAME))
    handler = grpc.stream_stream_rpc_method_handler(
        servicer.ServerReflectionInfo,
        reflection_pb2.ServerReflectionRequest.FromString,
        reflection_pb2.ServerReflectionResponse.SerializeToString,
    )
    names = (f"grpc.reflection.{version}.ServerReflection" for version in ("v1", "v1alpha"))
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(n, {"ServerReflectionInfo": handler}) for n in names]
    )


async def _keep_warning(ends: dict[str, datetime], log: Log) -> None:
    while True:
        for notice, end in ends.items():
            if expires_soon(end):
                log.write("certificate_expiring", notice=notice)
        await asyncio.sleep(24 * 3600)


async def _report_health(checks: health.aio.HealthServicer, turns: Turns) -> None:
    statuses = health_pb2.HealthCheckResponse
    for name in ("", _SERVICE):
        await checks.set(name, statuses.SERVING if turns.selling else statuses.NOT_SERVING)


def _stop_event() -> asyncio.Event:
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()

    def ask_to_stop(*_: object) -> None:
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(stop.set)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    return stop


def _check_exposure(settings: Settings) -> None:
    if settings.anonymous and not settings.tls:
        raise InputError("--anonymous goes with --tls; without TLS every tenant is anonymous")
    if settings.insecure:
        return
    if not settings.tls and not is_loopback(settings.listen):
        raise InputError(
            f"other machines can reach {settings.listen}: pass --tls DIR (`dpos-mvno certs` makes "
            "test certificates), or --insecure to serve in plain text to anyone"
        )
    if settings.metrics and not is_loopback(settings.metrics):
        raise InputError(
            f"other machines can reach {settings.metrics}, and metrics have no TLS: "
            "use a loopback address, or pass --insecure"
        )


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls is None:
        return None
    pair = read_pair(settings.tls)
    if settings.anonymous:
        return grpc.ssl_server_credentials([pair])
    return grpc.ssl_server_credentials([pair], read_authority(settings.tls), True)


def _bind(
    server: aio.Server, listen: Address, credentials: grpc.ServerCredentials | None
) -> Address:
    # Given a name, gRPC is content with any one of its addresses, even if the others are taken.
    numeric = resolve(listen)[0]
    try:
        if credentials:
            return Address(numeric.host, server.add_secure_port(numeric.in_url, credentials))
        return Address(numeric.host, server.add_insecure_port(numeric.in_url))
    except RuntimeError:
        raise DposError(f"cannot listen on {listen}: the address is already in use") from None
