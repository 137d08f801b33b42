"""What the kernel knows of one TCP connection (TCP_INFO). It needs Linux, and no privilege."""

import ipaddress
import socket
import struct
import sys
from typing import NamedTuple

# From struct tcp_info: total_retrans at byte 100, segs_out and segs_in at 136, min_rtt at 148.
_FIELDS = struct.Struct("=100xI32xII4xI")
_NO_SAMPLE = 2**32 - 1


class Link(NamedTuple):
    """One connection's counts, as one of its ends saw them."""

    sent: int
    received: int
    retransmissions: int
    """Of the segments sent."""
    round_trip_ms: float
    """The shortest that was seen."""


def read_link(end: socket.socket) -> Link | None:
    """The counts so far, or None where the system does not give them."""
    if sys.platform != "linux":
        return None
    try:
        info = end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _FIELDS.size)
        retransmissions, sent, received, microseconds = _FIELDS.unpack(info)
    except (OSError, struct.error):
        return None
    if microseconds == _NO_SAMPLE or not sent:
        return None
    return Link(sent, received, retransmissions, microseconds / 1000)


def is_remote(host: str) -> bool:
    """Whether a numeric address is beyond loopback."""
    return not ipaddress.ip_address(host.partition("%")[0]).is_loopback
