"""A tenant built from protos/ and docs/reference/protocol.md alone: python raw_client.py HOST:PORT

It needs grpcio, and the stubs that protoc makes of protos/dpos/v1/market.proto.
"""

import os
import sys
from decimal import ROUND_DOWN, Context, Decimal, localcontext
from queue import SimpleQueue

import grpc

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub

VALUE, DEMAND = Decimal(150), {"cpu": "7.123456789"}


def negotiate(market: MarketServiceStub) -> str:
    outbox: SimpleQueue[pb.NegotiateRequest | None] = SimpleQueue()
    outbox.put(pb.NegotiateRequest(open=pb.Open()))
    answers = market.Negotiate(iter(outbox.get, None))
    quote = next(answers).quote
    demand = [DEMAND.get(name, "0") for name in quote.resources]
    with localcontext(prec=120):
        exact = sum(Decimal(p) * Decimal(d) for p, d in zip(quote.prices, demand, strict=True))
    payment = Context(prec=12, rounding=ROUND_DOWN).create_decimal(exact)
    if payment > VALUE:
        outbox.put(pb.NegotiateRequest(decline=pb.Decline()))
        outcome = "declined"
    else:
        # A real tenant stores its key before it sends it.
        order = pb.Purchase(key=os.urandom(16), name="raw", demand=demand, payment=f"{payment:f}")
        outbox.put(pb.NegotiateRequest(purchase=order))
        result, outcome = next(answers).result, "no capacity"
        if result.verdict == pb.VERDICT_SUCC:
            outbox.put(pb.NegotiateRequest(template=pb.Template(slice_type=pb.SLICE_TYPE_EMBB)))
            outcome = f"bought {result.slice_id}"
    outbox.put(None)
    # The stream's end says that the last step is on disk.
    next(answers, None)
    return outcome


with grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]) as channel:
    print(negotiate(MarketServiceStub(channel)))
