"""A tenant's side of each rival protocol. It runs in the tenant's own process."""

import time
from decimal import Decimal
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

import grpc
from google.protobuf.message import Message

from dpos import templates
from dpos.amounts import EXACT, ZERO, to_text
from dpos.plumbing.address import parse_address
from dpos.plumbing.transcript import Line
from orchestrator.rivals import FULL_DISCLOSURE, SCPA, SERVICE
from orchestrator.rivals import rivals_pb2 as lab
from orchestrator.rivals.disclosure import disclose
from tenant_client import load_tenant
from tenant_client.model.tenant import requested_period
from tenant_client.model.tenant_file import full_form
from tenant_client.network.grpc_network import GrpcNetwork, Routes

_Message = TypeVar("_Message", bound=Message)
_CONNECT_SECONDS = 60


class RivalClient:
    """One tenant under one protocol. It keeps a transcript of its messages."""

    def __init__(self, protocol: str, file: Path, wait_seconds: float) -> None:
        self._protocol = protocol
        self._file = file
        self._wait_seconds = wait_seconds
        self._tenant = load_tenant(file)
        self.transcript: list[Line] = []
        self.seconds = 0.0
        """From its first message to its last."""
        self._began = 0.0

    def take_part(self, mvno: str, routes: Routes, tls: Path | None) -> bool:
        """Ask for a slice, and say whether it was given. Raises grpc.RpcError if the call fails."""
        network = GrpcNetwork(tls, routes, lambda _: None)
        endpoint = network.endpoints(parse_address(mvno))[0]
        with network.channel(endpoint, _CONNECT_SECONDS) as channel:
            slice_id = self._bid(channel) if self._protocol == SCPA else self._submit(channel)
        return bool(slice_id)

    def _entry(self) -> lab.Entry:
        """What every protocol opens with. Under full disclosure, the MVNO works out the demand."""
        tenant = self._tenant
        start, duration = requested_period(tenant)
        template = templates.to_message(vars(tenant.template)).SerializeToString()
        entry = lab.Entry(name=tenant.name, template=template, start_ms=start, duration_ms=duration)
        if self._protocol != FULL_DISCLOSURE:
            demand = {name: to_text(units) for name, units in tenant.demand.items() if units}
            entry.demand.update(demand)
        return entry

    def _submit(self, channel: grpc.Channel) -> str:
        request = lab.SubmitRequest(entry=self._entry(), value=to_text(self._tenant.value))
        model = full_form(self._file) if self._protocol == FULL_DISCLOSURE else None
        if model:
            flows_file, tariff, usage = model
            request.model.CopyFrom(disclose(flows_file, tariff, usage))
        submit = channel.unary_unary(
            f"/{SERVICE}/Submit", lab.SubmitRequest.SerializeToString, lab.SubmitResponse.FromString
        )
        response = submit(self._recorded(request), self._wait_seconds)
        self._recorded(response)
        return str(response.slice_id)

    def _bid(self, channel: grpc.Channel) -> str:
        auction = channel.stream_stream(
            f"/{SERVICE}/Auction",
            lab.AuctionRequest.SerializeToString,
            lab.AuctionResponse.FromString,
        )
        outbox: SimpleQueue[lab.AuctionRequest | None] = SimpleQueue()
        outbox.put(self._recorded(lab.AuctionRequest(entry=self._entry())))
        bid = ""
        slice_id = ""
        for response in auction(iter(outbox.get, None), self._wait_seconds):
            self._recorded(response)
            if not bid:
                # Only the first round names the cost, and the bid stays the same.
                utility = EXACT.subtract(self._tenant.value, Decimal(response.cost))
                bid = to_text(max(utility, ZERO))
            slice_id = response.slice_id
            if response.over:
                outbox.put(None)
            else:
                outbox.put(self._recorded(lab.AuctionRequest(bid=bid)))
        return slice_id

    def _recorded(self, message: _Message) -> _Message:
        if not self.transcript:
            self._began = time.monotonic()
        self.seconds = time.monotonic() - self._began
        name = message.DESCRIPTOR.name
        direction = "up" if name.endswith("Request") else "down"
        self.transcript.append(Line(direction, name, message.ByteSize(), {}))
        return message
