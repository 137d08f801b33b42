"""The leanest tenants that we can write, so that the server is what gets measured."""

import asyncio
import os
import time
from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

from grpc import aio

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from mvno_server.serve.server import new_event_loop
from tenant_client.network.grpc_network import OPTIONS

_OPEN = pb.NegotiateRequest(open=pb.Open())
_TEMPLATE = pb.NegotiateRequest(template=pb.Template(slice_type=pb.SLICE_TYPE_EMBB))


class Trade(NamedTuple):
    """Sales a second, and each turn's milliseconds as its tenant saw them."""

    rate: float
    turns: list[float]


def trade(
    address: str, sales: int, connections: int = 1, resources: int = 3, accounts: int = 1
) -> Trade:
    """Buy from a `roomy_market` as fast as it sells, on connections that are already open."""
    names = cycle([f"t{number:05}" for number in range(accounts)])
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(_trade(address, sales // connections, connections, resources, names))


async def _trade(
    address: str, each: int, connections: int, resources: int, names: Iterator[str]
) -> Trade:
    channels = [aio.insecure_channel(address, OPTIONS) for _ in range(connections)]
    stubs = [MarketServiceStub(channel) for channel in channels]
    await asyncio.gather(*(_buy(stub, 1, resources, names) for stub in stubs))
    began = time.perf_counter()
    timed = await asyncio.gather(*(_buy(stub, each, resources, names) for stub in stubs))
    rate = each * connections / (time.perf_counter() - began)
    await asyncio.gather(*(channel.close() for channel in channels))
    return Trade(rate, [turn for turns in timed for turn in turns])


async def _buy(
    stub: MarketServiceStub, sales: int, resources: int, names: Iterator[str]
) -> list[float]:
    order = pb.Purchase(demand=["1"] * resources)
    purchase = pb.NegotiateRequest(purchase=order)
    turns = []
    for _ in range(sales):
        began = time.perf_counter()
        call = stub.Negotiate()
        await call.write(_OPEN)
        prices = (await call.read()).quote.prices
        purchase.purchase.payment = f"{sum(map(float, prices)):.11f}"
        purchase.purchase.name = next(names)
        purchase.purchase.key = os.urandom(16)
        await call.write(purchase)
        if (await call.read()).result.verdict != pb.VERDICT_SUCC:
            raise RuntimeError("a sale was refused")
        await call.write(_TEMPLATE)
        await call.read()
        turns.append(1000 * (time.perf_counter() - began))
    return turns
