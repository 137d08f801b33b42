"""The MVNO's side of each rival protocol. It knows the market, and what tenants send."""

import math
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import grpc
import numpy as np

from dpos.amounts import EXACT, ZERO, bill, to_text
from dpos.changes import reordered
from dpos.errors import DposError
from dpos.market import Market
from dpos.periods import Period
from dpos.plumbing.address import Address, listen_on, resolve
from dpos.plumbing.tls import read_authority, read_pair
from dpos.pricing.policy import Array, Mask
from mvno_server.serve.server import OPTIONS
from orchestrator.baselines.auction import auction
from orchestrator.rivals import SERVICE
from orchestrator.rivals import rivals_pb2 as lab
from orchestrator.rivals.disclosure import disclosed_value_and_demand
from orchestrator.scenarios.scenario import Arrival, Scenario
from orchestrator.simulation.result_data import optimum_of

_BID_SECONDS = 120
_LARGEST_MESSAGE = ("grpc.max_receive_message_length", 2**29)


@dataclass
class Bidder:
    """A tenant whose call is open."""

    tenant: Arrival
    outbox: SimpleQueue[Any] = field(default_factory=SimpleQueue)
    bids: SimpleQueue[str | None] = field(default_factory=SimpleQueue)
    """None follows the last, when the call ends."""
    gone: bool = False


class RivalServer:
    """A gRPC server with the MVNO's settings, for one market of so many tenants."""

    def __init__(self, market: Market, tenants: int, tls: Path | None, listen: Address) -> None:
        self._market = market
        self.bidders: list[Bidder] = []
        options = [*(one for one in OPTIONS if one[0] != _LARGEST_MESSAGE[0]), _LARGEST_MESSAGE]
        self._server = grpc.server(ThreadPoolExecutor(tenants + 1), options=options)
        methods: dict[str, Any] = {
            "Submit": grpc.unary_unary_rpc_method_handler(
                self._submit, lab.SubmitRequest.FromString, lab.SubmitResponse.SerializeToString
            ),
            "Auction": grpc.stream_stream_rpc_method_handler(
                self._auction, lab.AuctionRequest.FromString, lab.AuctionResponse.SerializeToString
            ),
        }
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE, methods)]
        )
        # gRPC would not say why it cannot bind.
        listen_on(listen).close()
        numeric = resolve(listen)[0].in_url
        if tls:
            credentials = grpc.ssl_server_credentials([read_pair(tls)], read_authority(tls), True)
            self.port = self._server.add_secure_port(numeric, credentials)
        else:
            self.port = self._server.add_insecure_port(numeric)
        self._server.start()

    def close(self) -> None:
        self._server.stop(None).wait()
        for bidder in self.bidders:
            bidder.outbox.put(None)

    def solve(self, seconds: float) -> bool:
        """Admit the optimum. Returns whether its search was stopped early."""
        scenario = Scenario(self._market, tuple(bidder.tenant for bidder in self.bidders))
        chosen, proof = optimum_of(scenario, seconds, [])
        # A name may come more than once, and two bookings may be alike.
        winners = set(map(id, chosen))
        for bidder in self.bidders:
            bidder.outbox.put(lab.SubmitResponse(slice_id=_slice_id(id(bidder.tenant) in winners)))
        return bool(proof["stopped_early"])

    def hold_auction(self) -> None:
        """Run `scpa`, asking for every bid."""
        costs = [bill(self._market.cost, bidder.tenant.demand) for bidder in self.bidders]

        def bids_of(places: list[int], *, first: bool = False) -> Scenario:
            for n in places:
                self.bidders[n].outbox.put(
                    lab.AuctionResponse(cost=to_text(costs[n]) if first else "")
                )
            for n in places:
                bidder = self.bidders[n]
                bid = _next_bid(bidder)
                value = EXACT.add(bid, costs[n]) if bid else ZERO
                bidder.tenant = replace(bidder.tenant, value=value)
            return Scenario(self._market, tuple(bidder.tenant for bidder in self.bidders))

        def send_results(bidding: Mask, admitted: Mask, payments: Array) -> None:
            for bidder, stays, won, paid in zip(
                self.bidders, bidding[0], admitted[0], payments[0], strict=True
            ):
                if not (stays or bidder.gone):
                    payment = to_text(Decimal(f"{paid:.12g}")) if won else ""
                    bidder.gone = True
                    bidder.outbox.put(
                        lab.AuctionResponse(over=True, slice_id=_slice_id(won), payment=payment)
                    )

        def next_round(bidding: Mask, admitted: Mask, payments: Array) -> Array:
            send_results(bidding, admitted, payments)
            return bids_of(np.flatnonzero(bidding[0]).tolist()).as_trial().gains

        opening = bids_of(list(range(len(costs))), first=True).as_trial()
        allocation = auction(opening, [], math.inf, next_round)
        assert allocation.payments is not None
        send_results(np.zeros_like(allocation.admitted), allocation.admitted, allocation.payments)

    def _submit(self, request: lab.SubmitRequest, _: object) -> Any:
        if request.HasField("model"):
            value, demand = disclosed_value_and_demand(request.model)
            bidder = self._register(request.entry, value, demand)
        else:
            bidder = self._register(request.entry, Decimal(request.value))
        return bidder.outbox.get()

    def _auction(
        self, requests: Iterator[lab.AuctionRequest], context: grpc.ServicerContext
    ) -> Iterator[Any]:
        bidder = self._register(next(requests).entry, ZERO)
        context.add_callback(lambda: bidder.bids.put(None))
        for response in iter(bidder.outbox.get, None):
            yield response
            if response.over:
                return
            answer = next(requests, None)
            if answer is None:
                return
            bidder.bids.put(answer.bid)

    def _register(
        self, entry: lab.Entry, value: Decimal, demand: dict[str, Decimal] | None = None
    ) -> Bidder:
        demand = demand or {name: Decimal(units) for name, units in entry.demand.items()}
        listed = reordered(tuple(demand.values()), list(demand), self._market.names)
        period = None
        if entry.duration_ms:
            period = Period(entry.start_ms, entry.start_ms + entry.duration_ms)
        bidder = Bidder(Arrival(entry.name, value, listed, period=period))
        self.bidders.append(bidder)
        return bidder


def _next_bid(bidder: Bidder) -> Decimal:
    with suppress(Empty):
        bid = bidder.bids.get(timeout=_BID_SECONDS)
        if bid is not None:
            return Decimal(bid)
    raise DposError(f"{bidder.tenant.name} made no bid")


def _slice_id(admitted: bool) -> str:
    return secrets.token_hex(6) if admitted else ""
