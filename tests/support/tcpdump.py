"""Byte counts that owe nothing to our meter."""

import re
import signal
import subprocess
import time
from collections import Counter, defaultdict
from contextlib import contextmanager

from tests.support.commands import need, need_program

PACKET = re.compile(r"IP \(.*?length (\d+)\)\s+\S+\.(\d+) > \S+\.(\d+): (.*), length (\d+)")


@contextmanager
def _packets(folder, which, interface="lo", wrapper=()):
    """Yields a list that gets (size, source, target, details, new payload) at the end."""
    file, packets, seen = folder / "capture.txt", [], set()
    tcpdump = [
        need_program("tcpdump"),
        "-i",
        interface,
        "-nn",
        "-v",
        "-l",
        "-s",
        "128",
        "-B",
        "16384",
    ]
    with (
        file.open("w") as out,
        subprocess.Popen(
            [*wrapper, *tcpdump, "--immediate-mode", which], stdout=out, stderr=subprocess.PIPE
        ) as process,
    ):
        try:
            need(b"listening on" in process.stderr.readline(), "permission to capture")
            yield packets
            time.sleep(0.5)
        finally:
            process.send_signal(signal.SIGINT)
        assert b"\n0 packets dropped by kernel" in process.stderr.read()
    for size, source, target, details, payload in PACKET.findall(file.read_text()):
        # A busy machine may send a segment twice.
        segment = source, target, *re.findall(r"seq (\d+:\d+)", details)
        packets.append((int(size), source, target, details, int(payload) * (segment not in seen)))
        seen.add(segment)


@contextmanager
def capture(address, folder, interface="lo", wrapper=()):
    """Yields one port's counts by direction, which are filled in when the block ends."""
    port, counts = address.rpartition(":")[2], {"up": Counter(), "down": Counter()}
    with _packets(folder, f"tcp port {port}", interface, wrapper) as packets:
        yield counts
    for size, _, target, _, payload in packets:
        counts["up" if target == port else "down"].update(
            packets=1, ip_bytes=size, tcp_payload=payload
        )


@contextmanager
def capture_all(folder):
    """The same for TCP payload at every listening port. Use it in a namespace of one's own."""
    counts = defaultdict(Counter)
    with _packets(folder, "tcp") as packets:
        yield counts
    opened = {(source, target) for _, source, target, details, _ in packets if "[S]" in details}
    for _, source, target, _, payload in packets:
        port, way = (target, "up") if (source, target) in opened else (source, "down")
        counts[port][way] += payload
