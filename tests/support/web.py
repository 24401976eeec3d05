"""A web server for a folder, which gives ranges of bytes and tags as an object store does."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.processes import HOST


@contextmanager
def serving(folder, failures=()):
    """The server has its ``url``, the paths that it was ``asked`` for, and a count of the bytes it ``sent``.

    It answers the first requests with the status codes in ``failures``.
    """
    failures = iter(failures)

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            path = folder / self.path.partition("?")[0].lstrip("/")
            server.asked.append(self.path)
            if (status := next(failures, None)) or not path.is_file():
                self.send_error(status or 404)
                return b""
            content = path.read_bytes()
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            self.send_response(206 if wanted else 200)
            if wanted:
                first, last = int(wanted[1]), min(int(wanted[2]), len(content) - 1)
                self.send_header("Content-Range", f"bytes {first}-{last}/{len(content)}")
                content = content[first : last + 1]
            self.send_header("Content-Length", str(len(content)))
            self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
            self.end_headers()
            return content

        def do_GET(self):
            server.sent += self.wfile.write(self.do_HEAD())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.url, server.asked, server.sent = f"http://{HOST}:{server.server_port}", [], 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
