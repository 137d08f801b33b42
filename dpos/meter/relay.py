"""A TCP relay that passes every byte on unchanged, and counts it."""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from dpos.meter.capture import Capture
from dpos.meter.delay import DelayedSocket
from dpos.meter.dissect import Dissector
from dpos.meter.link import is_remote, read_link
from dpos.meter.packets import PacketCounter
from dpos.meter.tally import DOWN, UP, Tally
from dpos.plumbing.address import Address, from_socket, listen_on

_CONNECT_SECONDS = 5
_LINGER_SECONDS = 1


class Relay:
    """Listens, joins each connection to `target`, and reports its tally when it closes."""

    def __init__(
        self,
        listen: Address,
        target: Address,
        report: Callable[[Address, Tally], None],
        round_trip: float = 0,
        capture: Capture | None = None,
    ) -> None:
        self._round_trip = round_trip
        self._listener = listen_on(listen)
        self._listener.setblocking(False)
        self.address = from_socket(self._listener.getsockname())
        self._target = target
        self._report = report
        self._packets = PacketCounter(self.address, capture)
        self._changed = threading.Condition()
        self._clients: set[socket.socket] = set()
        # Closing the first makes the second readable, which stops the thread that accepts.
        self._stop, self._stopped = socket.socketpair()
        self._acceptor = threading.Thread(target=self._keep_accepting, daemon=True)
        self._acceptor.start()

    def settle(self) -> None:
        """Wait until the connections of clients that have left are reported."""
        with self._changed:
            self._accept_waiting()
            self._changed.wait_for(
                lambda: not self._clients, _CONNECT_SECONDS + _LINGER_SECONDS + 2 * self._round_trip
            )

    def close(self) -> None:
        """Stop listening, then end and report the connections that are still open."""
        self._stop.close()
        self._acceptor.join()
        with self._changed:
            self._accept_waiting()
            for client in self._clients:
                _shut(client, socket.SHUT_RDWR)
        self.settle()
        for opened in (self._listener, self._stopped, self._packets):
            opened.close()

    def _keep_accepting(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._stopped, selectors.EVENT_READ)
            while all(ready.fileobj is self._listener for ready, _ in selector.select()):
                with self._changed:
                    self._accept_waiting()

    def _accept_waiting(self) -> None:
        with suppress(OSError):
            while True:
                client, peer = self._listener.accept()
                client.setblocking(True)
                self._clients.add(client)
                arguments = client, from_socket(peer)
                threading.Thread(target=self._relay, args=arguments, daemon=True).start()

    def _relay(self, client: socket.socket, peer: Address) -> None:
        dissector = Dissector()
        connected = False
        link, outward = None, None
        try:
            with client, socket.create_connection(self._target, _CONNECT_SECONDS) as server:
                connected = True
                server.settimeout(None)
                # The link that counts is the one that leaves this host, if either does.
                if is_remote(server.getpeername()[0]):
                    outward = UP
                elif is_remote(peer.host):
                    outward = DOWN
                self._pass_both_ways(client, server, dissector)
                link = read_link(client if outward == DOWN else server)
        except (OSError, UnicodeError):
            # The client sees its connection close, as it would with no meter in between.
            pass
        finally:
            tally = dissector.finish()
            self._packets.add_to(tally, peer.port)
            if link:
                tally.links.append(link)
            if outward:
                tally.use_link(link, outward)
            with self._changed:
                self._clients.remove(client)
                self._changed.notify_all()
                if connected:
                    self._report(peer, tally)

    def _pass_both_ways(
        self, client: socket.socket, server: socket.socket, dissector: Dissector
    ) -> None:
        in_order = threading.Lock()

        def pump(direction: str, source: socket.socket, sink: socket.socket) -> None:
            way = DelayedSocket(sink, self._round_trip / 2) if self._round_trip else sink
            with suppress(OSError):
                while True:
                    data = source.recv(65536)
                    if not data:
                        break
                    # The request must be dissected before its answer is. If the sink has gone,
                    # the source has still sent these bytes, so reading goes on.
                    with in_order:
                        dissector.feed(direction, data)
                    with suppress(OSError):
                        way.sendall(data)
                    self._packets.drain()
            if isinstance(way, DelayedSocket):
                way.finish()
            _shut(sink, socket.SHUT_WR)

        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        answers = threading.Thread(target=pump, args=(DOWN, server, client), daemon=True)
        answers.start()
        pump(UP, client, server)
        answers.join(_LINGER_SECONDS + self._round_trip)
        if answers.is_alive():
            _shut(server, socket.SHUT_RDWR)
            _shut(client, socket.SHUT_RDWR)
            answers.join()


def _shut(end: socket.socket, how: int) -> None:
    with suppress(OSError):
        end.shutdown(how)
