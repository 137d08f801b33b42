"""The gRPC service. It carries messages, and `turns` decides what they mean."""

import asyncio
import time
from typing import Any, NoReturn

import grpc
from google.protobuf.message import DecodeError
from grpc import aio

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceServicer
from mvno_server.commands import RefusalError, Status
from mvno_server.serve.engine import Engine
from mvno_server.serve.metrics import Metrics
from mvno_server.turns.calls import Action, Call
from mvno_server.turns.window import Caller

Context = aio.ServicerContext[Any, Any]
_LEAST_SECONDS = 0.005
"""Between two looks at all the deadlines."""


class MarketService(MarketServiceServicer):
    """dpos.v1.MarketService."""

    def __init__(self, engine: Engine, metrics: Metrics, *, identifies: bool) -> None:
        self._engine = engine
        self._turns = engine.turns
        self._metrics = metrics
        self._identifies = identifies
        self._deadlines = _Deadlines()

    async def GetPrices(self, request: Any, context: Context) -> pb.GetPricesResponse:
        try:
            return self._turns.prices(request)
        except RefusalError as refusal:
            await self._abort(context, refusal)

    async def GetSlice(self, request: pb.GetSliceRequest, context: Context) -> pb.GetSliceResponse:
        call = self._turns.ask(await self._caller(context), request.key, release=False)
        return pb.GetSliceResponse(slice=await self._answer(call, context))

    async def ReleaseSlice(
        self, request: pb.ReleaseSliceRequest, context: Context
    ) -> pb.ReleaseSliceResponse:
        call = self._turns.ask(await self._caller(context), request.key, release=True)
        return pb.ReleaseSliceResponse(slice=await self._answer(call, context))

    async def GetBalance(self, request: pb.GetBalanceRequest, context: Context) -> Any:
        call = self._turns.ask_balance(await self._caller(context), request.name)
        return await self._answer(call, context)

    async def Negotiate(self, request_iterator: Any, context: Context) -> None:
        call = self._turns.begin(await self._caller(context))
        try:
            try:
                action = await self._converse(context, call)
            except TimeoutError as silence:
                self._turns.hear(call, silence)
                action = await self._engine.next_action(call)
            await self._say(context, call, action)
        finally:
            self._engine.leave(call)

    async def _converse(self, context: Context, call: Call) -> Action:
        """Speak and listen, up to the call's last action."""
        async with asyncio.timeout(None) as limit:
            while True:
                action = await self._engine.next_action(call)
                if action.listen_until is None:
                    return action
                self._deadlines.set(limit, action.listen_until)
                try:
                    await self._say(context, call, action)
                    heard = await _read(context)
                finally:
                    self._deadlines.clear(limit)
                self._turns.hear(call, heard)

    async def _answer(self, call: Call, context: Context) -> Any:
        try:
            action = await self._engine.next_action(call)
        finally:
            self._engine.leave(call)
        if action.refusal:
            await self._abort(context, action.refusal)
        return action.say

    async def _say(self, context: Context, call: Call, action: Action) -> None:
        if action.refusal:
            await self._abort(context, action.refusal)
        if isinstance(action.say, pb.NegotiateResponse):
            if action.say.result.HasField("earlier") and not call.held:
                self._metrics.note_repeat(action.say.result.slice_id, call.caller.identity)
            try:
                await context.write(action.say)
            except (aio.BaseError, grpc.RpcError):
                await self._abort(context, RefusalError(Status.CANCELLED, "the tenant has gone"))

    async def _caller(self, context: Context) -> Caller:
        if not self._identifies:
            return Caller(None, context.peer())
        certificate = context.auth_context()
        fields = ("x509_common_name", "x509_subject_alternative_name")
        names = [name for field in fields for name in certificate.get(field, ()) if name]
        if not names:
            nobody = RefusalError(Status.UNAUTHENTICATED, "the certificate names nobody")
            await self._abort(context, nobody)
        return Caller(names[0].decode(errors="replace").replace("\0", "\ufffd"), context.peer())

    async def _abort(self, context: Context, refusal: RefusalError) -> NoReturn:
        self._metrics.note_refusal(refusal)
        trailers = (("dpos-outcome", refusal.outcome.value),) if refusal.outcome else ()
        await context.abort(refusal.status, str(refusal), trailers)


class _Deadlines:
    """One alarm for the deadlines of all calls. Few are ever met, and a timer for each is dear.

    All are equally long, so a new one never comes before the alarm.
    """

    def __init__(self) -> None:
        self._due: dict[asyncio.Timeout, float] = {}
        self._armed = False

    def set(self, limit: asyncio.Timeout, when: float) -> None:
        """Have a limit expire once `time.monotonic` has passed a time."""
        self._due[limit] = when
        if not self._armed:
            self._arm()

    def clear(self, limit: asyncio.Timeout) -> None:
        self._due.pop(limit, None)

    def _arm(self) -> None:
        self._armed = bool(self._due)
        if self._armed:
            seconds = min(self._due.values()) - time.monotonic()
            asyncio.get_running_loop().call_later(max(seconds, _LEAST_SECONDS), self._ring)

    def _ring(self) -> None:
        now = time.monotonic()
        for limit in [limit for limit, when in self._due.items() if when < now]:
            del self._due[limit]
            limit.reschedule(0)
        self._arm()


async def _read(context: Context) -> pb.NegotiateRequest | None:
    try:
        request = await context.read()
    except DecodeError:
        return pb.NegotiateRequest()
    return request if isinstance(request, pb.NegotiateRequest) else None
