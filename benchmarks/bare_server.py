"""The baseline for sales: the MVNO's gRPC stack and messages, with no logic, order or disk."""

import asyncio
import sys
from typing import Any

from grpc import aio

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceServicer, add_MarketServiceServicer_to_server
from mvno_server.serve.server import OPTIONS, new_event_loop

QUOTE = pb.NegotiateResponse(quote=pb.Quote(resources=["r0", "r1", "r2"], prices=["2"] * 3))
RESULT = pb.NegotiateResponse(result=pb.Result(verdict=pb.VERDICT_SUCC, slice_id="0" * 12))


class Bare(MarketServiceServicer):
    async def Negotiate(self, request_iterator: Any, context: Any) -> None:
        for answer in (QUOTE, RESULT):
            await context.read()
            await context.write(answer)
        await context.read()


async def serve() -> None:
    server = aio.server(options=OPTIONS)
    add_MarketServiceServicer_to_server(Bare(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"127.0.0.1:{port}", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(0)


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(serve())
