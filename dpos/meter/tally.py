"""Bytes by layer and direction. Each byte of TCP payload is counted in exactly one layer."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Any, Final, NamedTuple, TypedDict

from dpos.meter.link import Link
from dpos.plumbing.command import columns

UP: Final = "up"
DOWN: Final = "down"
GRPC_PREFIX = 5
_LABELS = {
    "protobuf": "protobuf payload",
    "grpc_framing": "gRPC framing",
    "http2_turn": "HTTP/2, the turn",
    "http2_setup": "HTTP/2, the connection",
    "tls": "TLS in the clear",
    "hidden": "hidden by TLS",
    "unparsed": "not understood",
}
LAYERS = tuple(_LABELS)
COLUMNS = ("paper_model", *LAYERS, "tcp_payload", "packets", "ip_bytes")
"""The figures of one direction, as tables list them."""
_ROW_LABELS = _LABELS | {
    "tcp_payload": "TCP payload (the sum)",
    "ip_bytes": "IP bytes",
    "packets": "packets",
    "paper_model": "the paper's count",
}
_OFTEN_EMPTY = ("tls", "hidden", "unparsed")


class LayerBytes(TypedDict):
    """Bytes by layer, as results store them. What was not measured is None."""

    paper_model: int | None
    protobuf: int | None
    grpc_framing: int | None
    http2_turn: int | None
    http2_setup: int | None
    tls: int
    hidden: int
    unparsed: int
    tcp_payload: int
    packets: int | None
    ip_bytes: int | None
    http2_frames: dict[str, dict[str, int]] | None
    """For each of the two HTTP/2 layers, its bytes by type of frame."""


class WireData(LayerBytes):
    """The `wire` of a result: both directions together, then each alone."""

    up: LayerBytes
    down: LayerBytes
    connections: int
    retransmissions: int | None
    link_rtt_ms: float | None
    notes: list[str]


class LayerRow(NamedTuple):
    """A row of the table of layers."""

    label: str
    up: int | None
    down: int | None
    both: int | None


def paper_count(resources: int) -> dict[str, int]:
    """One turn at 4 bytes a value: x, π and the demands go up; prices and the answer come down."""
    return {UP: 4 * (resources + 2), DOWN: 4 * (resources + 1)}


@dataclass
class Tally:
    """What crossed some connections. `up` is from the tenant."""

    counts: dict[str, Counter[str]] = field(
        default_factory=lambda: {UP: Counter(), DOWN: Counter()}
    )
    connections: int = 0
    encrypted: bool = False
    endpoint_known: bool = False
    """Whether the tenant itself has reported the messages that TLS hides."""
    packets_missing: str | None = None
    """Why the kernel's packets were not measured, if they were not."""
    beyond_loopback: bool = False
    """If so, packets are TCP's own count for that link, which does not give their IP bytes."""
    links: list[Link] = field(default_factory=list)
    """One for each connection, where the system gives it."""

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> "Tally":
        whole = cls(endpoint_known=True)
        for part in parts:
            for direction, counts in part.counts.items():
                whole.counts[direction].update(counts)
            whole.connections += part.connections
            whole.encrypted |= part.encrypted
            whole.endpoint_known &= part.endpoint_known or not part.encrypted
            whole.packets_missing = whole.packets_missing or part.packets_missing
            whole.beyond_loopback |= part.beyond_loopback
            whole.links += part.links
        return whole

    def reveal(self, direction: str, size: int) -> None:
        """Move one message, as the tenant counted it, out of what TLS hides."""
        self.counts[direction].update(
            protobuf=size, grpc_framing=GRPC_PREFIX, hidden=-size - GRPC_PREFIX
        )

    def use_link(self, link: Link | None, sends: str) -> None:
        """Take the packets of a link beyond loopback, from the end that sends in one direction."""
        self.beyond_loopback = True
        self.packets_missing = None if link else "this system does not count them for a real link"
        if link:
            self.counts[sends]["packets"] = link.sent
            self.counts[DOWN if sends == UP else UP]["packets"] = link.received

    def add_turn(self, resources: int) -> None:
        """Add the paper's count of one turn."""
        for direction, size in paper_count(resources).items():
            self.counts[direction]["paper_model"] += size

    def to_data(self) -> WireData:
        """The totals, then the same by direction."""
        resent = [link.retransmissions for link in self.links]
        round_trips = [link.round_trip_ms for link in self.links]
        return {
            **self._layers(self.counts[UP] + self.counts[DOWN]),
            "up": self._layers(self.counts[UP]),
            "down": self._layers(self.counts[DOWN]),
            "connections": self.connections,
            "retransmissions": sum(resent) if resent else None,
            "link_rtt_ms": median(round_trips) if round_trips else None,
            "notes": self._notes(),
        }

    def _layers(self, counts: Counter[str]) -> LayerBytes:
        frames_seen = not self.encrypted
        messages_seen = not self.encrypted or self.endpoint_known
        packets_seen = not self.packets_missing
        turn = _frames(counts, "http2_turn")
        setup = _frames(counts, "http2_setup")
        return LayerBytes(
            paper_model=counts["paper_model"] if messages_seen else None,
            protobuf=counts["protobuf"] if messages_seen else None,
            grpc_framing=counts["grpc_framing"] if messages_seen else None,
            http2_turn=sum(turn.values()) if frames_seen else None,
            http2_setup=sum(setup.values()) if frames_seen else None,
            tls=counts["tls"],
            hidden=counts["hidden"],
            unparsed=counts["unparsed"],
            tcp_payload=counts["tcp_payload"],
            packets=counts["packets"] if packets_seen else None,
            ip_bytes=counts["ip_bytes"] if packets_seen and not self.beyond_loopback else None,
            http2_frames={"http2_turn": turn, "http2_setup": setup} if frames_seen else None,
        )

    def _notes(self) -> list[str]:
        notes = []
        if self.encrypted:
            notes.append(
                "TLS hides the HTTP/2 frames, most of its own handshake and each record's tag."
            )
            notes.append(
                "Protobuf and gRPC framing were counted by the tenant, before encryption."
                if self.endpoint_known
                else "It hides the messages too, so protobuf and gRPC framing were not measured."
            )
        if self.packets_missing:
            notes.append(f"Packets and IP bytes were not measured: {self.packets_missing}.")
        elif self.beyond_loopback:
            notes.append("Packets are TCP's count on the link, whose IP bytes were not measured.")
        return notes


def layer_rows(wire: WireData, *, every_layer: bool = False) -> list[LayerRow]:
    """`Tally.to_data` as rows for people. Each type of frame is indented below its layer."""
    # A layer is looked up by a variable here, which a TypedDict does not allow.
    up: Mapping[str, Any] = wire["up"]
    down: Mapping[str, Any] = wire["down"]
    both: Mapping[str, Any] = wire
    frames = wire["http2_frames"] or {}
    rows = []
    for layer, label in _ROW_LABELS.items():
        if both[layer] == 0 and layer in _OFTEN_EMPTY and not every_layer:
            continue
        rows.append(LayerRow(label, up[layer], down[layer], both[layer]))
        for frame, size in frames.get(layer, {}).items():
            size_up = up["http2_frames"][layer].get(frame, 0)
            size_down = down["http2_frames"][layer].get(frame, 0)
            rows.append(LayerRow(f"  {frame}", size_up, size_down, size))
    return rows


def layer_table(wire: WireData) -> str:
    """`Tally.to_data` as text."""
    rows = [
        [label, *("not measured" if size is None else f"{size:,}" for size in sizes)]
        for label, *sizes in layer_rows(wire)
    ]
    return "\n".join([columns([["bytes", "up", "down", "both"], *rows]), *wire["notes"]])


def _frames(counts: Counter[str], layer: str) -> dict[str, int]:
    """An HTTP/2 layer is counted by type of frame, under keys such as "http2_turn.DATA"."""
    prefix = f"{layer}."
    keys = [key for key in sorted(counts) if key.startswith(prefix)]
    return {key.removeprefix(prefix): counts[key] for key in keys}
