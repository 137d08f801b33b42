"""A tenant's side of each rival protocol. It runs in the tenant's own process."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import grpc
from google.protobuf.message import Message

from dpos import templates
from dpos.amounts import EXACT, ZERO, to_text
from dpos.plumbing.address import parse_address
from dpos.plumbing.transcript import Line
from orchestrator.rivals import FULL_DISCLOSURE, SCPA, SERVICE
from orchestrator.rivals import rivals_pb2 as lab
from orchestrator.rivals.disclosure import disclose
from tenant_client import Tenant, load_tenant
from tenant_client.model.tenant import requested_period
from tenant_client.model.tenant_file import full_form
from tenant_client.network.grpc_network import GrpcNetwork

Note = Callable[[Message], Any]


def take_part(job: dict[str, Any]) -> dict[str, Any]:
    """Ask for a slice, and say how it went."""
    tenant, transcript = load_tenant(job["file"]), []

    def note(message: Message) -> Message:
        way = "up" if message.DESCRIPTOR.name.endswith("Request") else "down"
        transcript.append(Line(way, message.DESCRIPTOR.name, message.ByteSize(), {}))
        return message

    start, duration = requested_period(tenant)
    template = templates.to_message(vars(tenant.template)).SerializeToString()
    entry = lab.Entry(name=tenant.name, template=template, start_ms=start, duration_ms=duration)
    if job["protocol"] != FULL_DISCLOSURE:
        entry.demand.update(
            {name: to_text(units) for name, units in tenant.demand.items() if units}
        )
    network = GrpcNetwork(job["tls"] and Path(job["tls"]), job["routes"], lambda _: None)
    with network.channel(network.endpoints(parse_address(job["mvno"]))[0], 60) as channel:
        try:
            slice_id = (_bid if job["protocol"] == SCPA else _submit)(
                channel, job, tenant, entry, note
            )
        except grpc.RpcError as error:
            return {"error": str(error.details())}
    return {"admitted": bool(slice_id), "transcript": transcript}


def _submit(
    channel: grpc.Channel, job: dict[str, Any], tenant: Tenant, entry: lab.Entry, note: Note
) -> str:
    request = lab.SubmitRequest(entry=entry, value=to_text(tenant.value))
    if job["protocol"] == FULL_DISCLOSURE and (model := full_form(Path(job["file"]))):
        request.model.CopyFrom(disclose(*model))
    call = channel.unary_unary(
        f"/{SERVICE}/Submit", lab.SubmitRequest.SerializeToString, lab.SubmitResponse.FromString
    )
    return str(note(call(note(request), job["waits_for"])).slice_id)


def _bid(
    channel: grpc.Channel, job: dict[str, Any], tenant: Tenant, entry: lab.Entry, note: Note
) -> str:
    call = channel.stream_stream(
        f"/{SERVICE}/Auction", lab.AuctionRequest.SerializeToString, lab.AuctionResponse.FromString
    )
    outbox: SimpleQueue[lab.AuctionRequest | None] = SimpleQueue()
    outbox.put(note(lab.AuctionRequest(entry=entry)))
    bid, slice_id = "", ""
    for said in map(note, call(iter(outbox.get, None), job["waits_for"])):
        bid = bid or to_text(max(EXACT.subtract(tenant.value, Decimal(said.cost)), ZERO))
        slice_id = said.slice_id
        outbox.put(None if said.over else note(lab.AuctionRequest(bid=bid)))
    return slice_id
