"""A small read-only web server that only this computer can reach."""

import os
import socketserver
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from fishlidar.core.errors import OutputError

_HOST = "127.0.0.1"

Routes = Mapping[str, tuple[str, Callable[[], bytes]]]


class LoopbackServer(socketserver.ThreadingTCPServer):
    """`routes` maps a path to its media type and the function that gives its content."""

    daemon_threads = True
    # On Windows this option would let a second recorder take the same port.
    allow_reuse_address = os.name != "nt"

    def __init__(self, port: int, routes: Routes) -> None:
        self.routes = routes
        try:
            super().__init__((_HOST, port), _Handler)
        except (OSError, OverflowError) as error:
            raise OutputError(f"the live page cannot use port {port}: {error}") from None
        self.url = f"http://{_HOST}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: LoopbackServer
    # A browser that stalls holds only its own thread, and only for this long.
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except OSError:
            self.close_connection = True

    def do_GET(self) -> None:
        # Another name for this address would be a web site's way to read the aircraft's track.
        if self.headers.get("Host", "").partition(":")[0] not in (_HOST, "localhost"):
            return self.send_error(HTTPStatus.FORBIDDEN)
        route = self.server.routes.get(self.path.partition("?")[0])
        if route is None:
            return self.send_error(HTTPStatus.NOT_FOUND)
        media_type, content = route[0], route[1]()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the recorder's terminal clean."""
