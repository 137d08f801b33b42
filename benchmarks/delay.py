"""A loopback link with a long round trip, in a process of its own."""

import socket
import sys
import threading
from contextlib import suppress

from dpos.meter.delay import DelayedSocket
from dpos.plumbing.address import Address, parse_address


def accept(listener: socket.socket, target: Address, round_trip: float) -> None:
    while True:
        near = listener.accept()[0]
        far = socket.create_connection(target)
        for ends in ((near, far), (far, near)):
            threading.Thread(target=carry, args=(*ends, round_trip / 2), daemon=True).start()


def carry(source: socket.socket, sink: socket.socket, seconds: float) -> None:
    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link = DelayedSocket(sink, seconds)
    with suppress(OSError):
        while True:
            data = source.recv(65536)
            if not data:
                break
            link.sendall(data)
    link.finish()
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


if __name__ == "__main__":
    with socket.create_server(("127.0.0.1", 0)) as listening:
        settings = listening, parse_address(sys.argv[1]), float(sys.argv[2]) / 1000
        threading.Thread(target=accept, args=settings, daemon=True).start()
        print(f"127.0.0.1:{listening.getsockname()[1]}", flush=True)
        sys.stdin.read()
