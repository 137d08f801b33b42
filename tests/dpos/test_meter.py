"""The dissector, on a real turn's bytes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.meter.dissect import Dissector
from dpos.meter.tally import LAYERS
from tenant_client import Wallet
from tenant_client.metered import MeteredMvno
from tests.support.markets import tenant
from tests.support.proxy import Proxy


@pytest.fixture
def turn(serve):
    with Proxy(serve().address) as proxy, MeteredMvno(proxy.address, {}, None) as mvno:
        mvno.rent(tenant(), Wallet())
    return {way: bytes(data) for way, data in proxy.recorded[0].items()}, mvno.transcript


def dissect(streams, piece=10**6):
    dissector = Dissector()
    for direction, data in streams.items():
        for start in range(0, len(data), piece):
            dissector.feed(direction, data[start : start + piece])
    return dissector.finish().to_data()


def test_the_messages_found_are_those_that_the_tenant_counted(turn):
    streams, transcript = turn
    wire = dissect(streams)
    for way in streams:
        sizes = [line.size for line in transcript if line.direction == way]
        assert (wire[way]["protobuf"], wire[way]["grpc_framing"]) == (sum(sizes), 5 * len(sizes))
    assert (wire["unparsed"], wire["paper_model"]) == (0, 4 * (3 + 2))
    assert wire["http2_frames"]["http2_setup"]["PREFACE"] == 24
    assert all(dissect(streams, piece) == wire for piece in (1, 2, 7, 64))


@given(cut=st.integers(1, 300), noise=st.binary(max_size=60))
def test_layers_add_up_whatever_crosses(turn, cut, noise):
    streams = {way: data[:cut] + noise + data[cut:][: cut * 2] for way, data in turn[0].items()}
    wire = dissect(streams)
    for way, data in streams.items():
        assert sum(wire[way][layer] for layer in LAYERS) == wire[way]["tcp_payload"] == len(data)
