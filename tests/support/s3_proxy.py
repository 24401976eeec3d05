"""A proxy before a test's own S3 server. It notes each request, and can behave as other services do."""

import http.client
import threading
from collections import Counter
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from support.processes import DUMMY_S3, HOST

CONDITIONS = ("If-Match", "If-None-Match")


def error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"


def rejects_quoted_etags(request):
    """As Ceph and DigitalOcean do."""
    if etag := request.headers["If-Match"]:
        if '"' in etag:
            return error(412, "PreconditionFailed")
        request.headers.replace_header("If-Match", f'"{etag}"')
    return None


def refuses_conditions(request):
    return error(501, "NotImplemented") if any(name in request.headers for name in CONDITIONS) else None


def ignores_conditions(request):
    for name in CONDITIONS:
        del request.headers[name]


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    @property
    def kind(self):
        query = parse_qs(urlsplit(self.path).query, keep_blank_values=True)
        return "LIST" if "list-type" in query else "BATCH" if "delete" in query else self.command

    def signed_again(self, body):
        """The client's signature covers its conditions, so it does not outlast a change to them."""
        request = AWSRequest(self.command, self.server.endpoint + self.path, dict(self.headers), body)
        keys = Credentials(DUMMY_S3["AWS_ACCESS_KEY_ID"], DUMMY_S3["AWS_SECRET_ACCESS_KEY"])
        S3SigV4Auth(keys, "s3", DUMMY_S3["AWS_DEFAULT_REGION"]).add_auth(request)
        return dict(request.headers)

    def relay(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        self.server.requests.append((self.kind, self.path))
        del self.headers["Expect"]
        as_sent = dict(self.headers)
        if answer := self.server.behaviour(self):
            status, headers, data = answer[0], [], answer[1].encode()
        else:
            sent = as_sent if dict(self.headers) == as_sent else self.signed_again(body)
            with closing(http.client.HTTPConnection(HOST, self.server.far_port)) as far:
                far.request(self.command, self.path, body, sent)
                response = far.getresponse()
                status, headers, data = response.status, response.getheaders(), response.read()
        length = {name.lower(): value for name, value in headers}.get("content-length", 0)
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("connection", "content-length", "transfer-encoding"):
                self.send_header(name, value)
        self.send_header("Content-Length", length if self.command == "HEAD" else len(data))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class _Proxy(ThreadingHTTPServer):
    """``behaviour(request)`` may change a request's headers, or answer it with a status and a text."""

    request_queue_size = 128

    def __init__(self, endpoint):
        super().__init__((HOST, 0), _Relay)
        self.endpoint, self.far_port = f"http://{HOST}:{self.server_port}", urlsplit(endpoint).port
        self.requests, self.behaviour = [], lambda request: None

    def count(self, containing=""):
        """The requests so far whose path holds a text, by kind."""
        return Counter(kind for kind, path in self.requests if containing in path.replace("%2F", "/"))


@contextmanager
def s3_proxy(endpoint):
    with _Proxy(endpoint) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
