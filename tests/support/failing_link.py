"""A network link to a test's own server, which breaks at a chosen request."""

import re
import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from support.processes import HOST


@contextmanager
def failing_link(endpoint, at):
    """A URL that leads to ``endpoint``, until the pattern ``at`` is sent to it. Then it drops every connection."""
    broken = threading.Event()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection((HOST, urlsplit(endpoint).port)) as far:
                other = {self.request: far, far: self.request}
                while True:
                    side = select.select(list(other), [], [])[0][0]
                    data = side.recv(1 << 16)
                    if re.match(at, data):
                        broken.set()
                    if broken.is_set() or not data:
                        return
                    other[side].sendall(data)

    with socketserver.ThreadingTCPServer((HOST, 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()
