"""A turn taken one message at a time, so that a test can stop or go wrong at any step."""

import os
from decimal import Decimal
from queue import SimpleQueue

import grpc
import pytest

from dpos.amounts import bill, to_text
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub

_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


def channel_to(address, tls=None):
    if tls is None:
        return grpc.insecure_channel(address, _OPTIONS)
    files = [(tls / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt")]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), _OPTIONS)


class Turn:
    def __init__(self, address, tls=None, *, opens=True, channel=None, **opening):
        self.channel = channel or channel_to(address, tls)
        self.key = os.urandom(16)
        self._outbox = SimpleQueue()
        stub = MarketServiceStub(self.channel)
        self.answers = stub.Negotiate(iter(self._outbox.get, None), timeout=60)
        if opens:
            self.send(open=pb.Open(**opening))

    def send(self, **step):
        self._outbox.put(pb.NegotiateRequest(**step))

    def quote(self):
        self.prices = [Decimal(price) for price in next(self.answers).quote.prices]
        return self.prices

    def purchase(self, cpu="20", **changes):
        due = to_text(bill(self.prices, [Decimal(cpu)]))
        fields = {"key": self.key, "name": "raw", "demand": [cpu], "payment": due}
        self.send(purchase=pb.Purchase(**fields | changes))

    def result(self):
        return next(self.answers).result

    def finish(self, **step):
        self.send(**step)
        assert list(self.answers) == []
        self.hang_up()

    def refusal(self):
        with pytest.raises(grpc.RpcError) as refused:
            list(self.answers)
        self.hang_up()
        return refused.value.code(), refused.value.details()

    def hang_up(self):
        self.channel.close()
        self._outbox.put(None)
