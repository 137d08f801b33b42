"""Packets and IP bytes on one loopback port, from the kernel, where the host allows it."""

import ctypes
import socket
import struct
import sys
import threading
from collections import Counter
from pathlib import Path

from dpos.meter.capture import LARGEST_PACKET, Capture
from dpos.meter.tally import DOWN, UP, Tally
from dpos.plumbing.address import Address

_ETH_P_IP = 0x0800
_SO_ATTACH_FILTER, _SO_TIMESTAMPNS = 26, 35
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_HEADERS = 80
_SYN, _ACK = 0x02, 0x10


class PacketCounter:
    """Counts the packets of each connection to a listening address. It may capture them too."""

    def __init__(self, address: Address, capture: Capture | None) -> None:
        self._port = address.port
        self._capture = capture
        self._size = LARGEST_PACKET if capture else _HEADERS
        self._lock = threading.Lock()
        self._by_client: dict[int, dict[str, Counter[str]]] = {}
        self._tap: socket.socket | None = None
        self._missing: str | None = "only a meter on 127.0.0.1 under Linux counts them"
        if sys.platform == "linux" and address.host.startswith("127."):
            try:
                self._tap = _open_tap(address.port, self._size)
                self._missing = None
            except OSError:
                self._missing = "this process may not capture packets (it lacks CAP_NET_RAW)"

    def drain(self) -> None:
        """Read what the kernel holds, before its buffer fills."""
        with self._lock:
            while self._tap:
                try:
                    packet, stamps, *_ = self._tap.recvmsg(self._size, 64)
                    self._count(packet)
                    if self._capture:
                        seconds, nanoseconds = struct.unpack("ll", stamps[0][2])
                        self._capture.add(seconds, nanoseconds, packet)
                except BlockingIOError:
                    statistics = self._tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
                    _, drops = struct.unpack("II", statistics)
                    if drops:
                        self._missing = "the kernel dropped some of the captured packets"
                    return

    def add_to(self, tally: Tally, client_port: int) -> None:
        """Add the packets of a connection that has closed."""
        self.drain()
        with self._lock:
            for direction, counts in self._by_client.pop(client_port, {}).items():
                tally.counts[direction].update(counts)
            tally.packets_missing = self._missing

    def close(self) -> None:
        self.drain()
        if self._capture and self._missing:
            self._capture.problem = self._missing
        with self._lock:
            if self._tap:
                self._tap.close()
                self._tap = None

    def _count(self, packet: bytes) -> None:
        tcp = 4 * (packet[0] & 0x0F)
        source, target = struct.unpack_from("!HH", packet, tcp)
        direction, client = (UP, source) if target == self._port else (DOWN, target)
        flags = packet[tcp + 13]
        if flags & _SYN and not flags & _ACK:  # A new connection.
            self._by_client[client] = {UP: Counter(), DOWN: Counter()}
        counts = self._by_client.get(client)
        if counts:
            counts[direction].update(packets=1, ip_bytes=int.from_bytes(packet[2:4]))


def open_capture(path: Path) -> Capture:
    """Raises DposError at once if this host allows no capture."""
    capture = Capture(path)
    PacketCounter(Address("127.0.0.1", 0), capture).close()
    capture.check()
    return capture


def _open_tap(port: int, size: int) -> socket.socket:
    """A packet socket on `lo`, filtered to `tcp port PORT` before it hears anything."""
    program = (
        (0x30, 0, 0, 9),  # load the IP protocol
        (0x15, 0, 6, socket.IPPROTO_TCP),  # not TCP: drop
        (0xB1, 0, 0, 0),  # find the TCP header
        (0x48, 0, 0, 0),  # load the source port
        (0x15, 2, 0, port),  # ours: keep
        (0x48, 0, 0, 2),  # load the destination port
        (0x15, 0, 1, port),  # not ours: drop
        (0x06, 0, 0, size),  # keep
        (0x06, 0, 0, 0),  # drop
    )
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
    try:
        filter_at = struct.pack("HP", len(program), ctypes.addressof(code))
        tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, filter_at)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        tap.bind(("lo", _ETH_P_IP))
        tap.setblocking(False)
    except OSError:
        tap.close()
        raise
    return tap
