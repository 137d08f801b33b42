"""The page over HTTP."""

import ipaddress
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from dpos.errors import DposError
from dpos.pages.render import render
from dpos.plumbing.address import Address, from_socket, is_loopback, listen_on
from mvno_server.watch.board import Board

_FRESH_SECONDS = 0.25
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Site(ThreadingHTTPServer):
    """Serves a board. However many look, it is drawn a few times a second at most."""

    def __init__(
        self, board: Board, listen: Address, hosts: Sequence[str], provisioning: Path | None
    ) -> None:
        super().__init__(listen, _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listen_on(listen)
        self.address = from_socket(self.socket.getsockname())
        self._board = board
        self._provisioning = provisioning
        self._names = {name.lower() for name in ("localhost", listen.host, *hosts)}
        self._only_loopback = is_loopback(listen)
        self._lock = threading.Lock()
        self._drawn = (-_FRESH_SECONDS, "")

    def answers_to(self, host: str) -> bool:
        """Any site can point a name of its own at this address, so only known names will do."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return (
                name in self._names
                or ipaddress.ip_address(name).is_loopback
                or not self._only_loopback
            )
        return False

    def board(self) -> str:
        with self._lock:
            if time.monotonic() - self._drawn[0] >= _FRESH_SECONDS:
                self._drawn = time.monotonic(), self._board.html(self._provisioning)
            return self._drawn[1]


class _Handler(BaseHTTPRequestHandler):
    server: Site
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        board = ""
        problem = ""
        if not self.server.answers_to(self.headers.get("Host", "")):
            return self._send(
                HTTPStatus.FORBIDDEN, "text/plain", "unknown host; add it with --host"
            )
        if path == "/follow.js":
            script = files("mvno_server.watch").joinpath("templates/follow.js").read_text("utf-8")
            return self._send(HTTPStatus.OK, "text/javascript", script)
        if path not in ("/", "/board"):
            return self._send(HTTPStatus.NOT_FOUND, "text/plain", "there is one page, at /")
        try:
            board = self.server.board()
        except DposError as error:
            problem = str(error)
        if path == "/":
            board = render("mvno_server.watch", "watch.html", board=board, problem=problem)
        elif problem:
            return self._send(HTTPStatus.SERVICE_UNAVAILABLE, "text/plain", problem)
        return self._send(HTTPStatus.OK, "text/html", board)

    def log_message(self, *_: Any, **__: Any) -> None:
        """An open page asks every second."""

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        with suppress(OSError):
            self.send_response(status)
            for name, value in {"Content-Type": f"{kind}; charset=utf-8", **_HEADERS}.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)
