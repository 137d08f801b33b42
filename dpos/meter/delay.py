"""One direction of a long link."""

import socket
import threading
import time
from contextlib import suppress
from queue import Queue

_MAX_IN_FLIGHT = 1024
_END = (0.0, b"")


class DelayedSocket:
    """Passes bytes to a socket, each a fixed time after it was given."""

    def __init__(self, sink: socket.socket, seconds: float) -> None:
        self._sink = sink
        self._seconds = seconds
        self._in_flight: Queue[tuple[float, bytes]] = Queue(_MAX_IN_FLIGHT)
        self._thread = threading.Thread(target=self._deliver, daemon=True)
        self._thread.start()

    def sendall(self, data: bytes) -> None:
        self._in_flight.put((time.monotonic() + self._seconds, data))

    def finish(self) -> None:
        """Wait until all has been passed on."""
        self._in_flight.put(_END)
        self._thread.join()

    def _deliver(self) -> None:
        for due, data in iter(self._in_flight.get, _END):
            early = due - time.monotonic()
            if early > 0:
                time.sleep(early)
            with suppress(OSError):
                self._sink.sendall(data)
