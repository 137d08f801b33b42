"""A pcap file of the packets that the meter sees."""

import os
import struct
import threading
from pathlib import Path

from dpos.errors import DposError

_MAGIC_NANOSECONDS, _RAW_IP = 0xA1B23C4D, 101
LARGEST_PACKET = 65_535


class Capture:
    """Without TLS it holds the keys to slices, so only its owner may read it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._packets: list[tuple[int, int, bytes]] = []
        self.problem: str | None = None

    def add(self, seconds: int, nanoseconds: int, packet: bytes) -> None:
        with self._lock:
            self._packets.append((seconds, nanoseconds, packet))

    def check(self) -> None:
        if self.problem:
            raise DposError(f"cannot capture packets: {self.problem}; leave out --pcap")

    def close(self) -> None:
        """Write it, in the order of time, unless it has a gap."""
        self.check()
        self._path.unlink(missing_ok=True)
        header = struct.pack("=IHHiIII", _MAGIC_NANOSECONDS, 2, 4, 0, 0, LARGEST_PACKET, _RAW_IP)
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "wb") as file:
            file.write(header)
            for seconds, nanoseconds, packet in sorted(self._packets, key=lambda one: one[:2]):
                file.write(struct.pack("=IIII", seconds, nanoseconds, len(packet), len(packet)))
                file.write(packet)
