"""A loopback TCP proxy that records what it passes, and can lose it or hang up."""

import socket
import threading
from contextlib import suppress

from dpos.plumbing.address import parse_address


class Proxy:
    """`rule(connection, direction, data)` answers "pass", "lose" or "cut"."""

    def __init__(self, target, rule=lambda *_: "pass", port=0):
        self.rule = rule
        self.recorded = []
        self._target = parse_address(target)
        self._listener = socket.create_server(("127.0.0.1", port))
        self._sockets = [self._listener]
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _shut(*self._sockets)
        for one in self._sockets:
            one.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._sockets.append(client)
                try:
                    server = socket.create_connection(self._target)
                except OSError:
                    _shut(client)
                    continue
                self._sockets.append(server)
                number = len(self.recorded)
                self.recorded.append({"up": bytearray(), "down": bytearray()})
                for way in (("up", client, server), ("down", server, client)):
                    threading.Thread(target=self._pump, args=(number, *way), daemon=True).start()

    def _pump(self, number, direction, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self.recorded[number][direction] += data
                if (verdict := self.rule(number, direction, data)) == "cut":
                    break
                if verdict == "pass":
                    sink.sendall(data)
        # A link that loses data loses the news of a hang-up too.
        if self.rule(number, direction, b"") != "lose":
            _shut(source, sink)


def _shut(*sockets):
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
