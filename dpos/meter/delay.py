"""One direction of a long link."""

import socket
import threading
import time
from contextlib import suppress
from queue import Queue

_MOST_ON_THEIR_WAY = 1024


class DelayedSocket:
    """Passes bytes to a socket, each a fixed time after it was given."""

    def __init__(self, sink: socket.socket, seconds: float) -> None:
        self._sink, self._seconds = sink, seconds
        self._on_its_way: Queue[tuple[float, bytes]] = Queue(_MOST_ON_THEIR_WAY)
        self._carrier = threading.Thread(target=self._deliver, daemon=True)
        self._carrier.start()

    def sendall(self, data: bytes) -> None:
        self._on_its_way.put((time.monotonic() + self._seconds, data))

    def finish(self) -> None:
        """Wait until all has been passed on."""
        self._on_its_way.put((0, b""))
        self._carrier.join()

    def _deliver(self) -> None:
        for due, data in iter(self._on_its_way.get, (0, b"")):
            if (early := due - time.monotonic()) > 0:
                time.sleep(early)
            with suppress(OSError):
                self._sink.sendall(data)
