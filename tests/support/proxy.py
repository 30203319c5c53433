"""An HTTP proxy on loopback that counts requests, delays them, and fails a seeded share."""

import contextlib
import http.client
import random
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

FAULTS = ("503", "drop", "short")
_EXPIRED = b"<Error><Code>ExpiredToken</Code></Error>"


class Proxy(ThreadingHTTPServer):
    """Its settings may be changed while it runs. A short answer is of a request carried out."""

    request_queue_size = 256
    #: Sees each request first. It may change the headers, or return a status and a code to answer.
    habit = None

    def __init__(self, upstream, failure_rate=0.0, latency=0.0, seed=0, faults=FAULTS):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.upstream = upstream.removeprefix("http://")
        self.failure_rate = failure_rate
        self.latency = latency
        self.faults = faults
        self.random = random.Random(seed)
        self.lock = threading.Lock()
        self.reset()

    def reset(self):
        self.requests = []
        self.failures = Counter()
        self.bytes_up = self.bytes_down = 0

    def admit(self, method, path, size):
        """Count a request, and choose its fault, if any."""
        with self.lock:
            self.requests.append((method, path))
            self.bytes_up += size
            if self.random.random() >= self.failure_rate:
                return None
            fault = self.random.choice(self.faults)
            self.failures[fault] += 1
            return fault


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        upstream = http.client.HTTPConnection(self.server.upstream)
        with contextlib.closing(upstream) as self.upstream, contextlib.suppress(ConnectionError):
            super().handle()

    def relay(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        fault = self.server.admit(self.command, self.path, len(body))
        time.sleep(self.server.latency)
        if fault == "drop" or len(body) < length:
            self.close_connection = True
        elif refusal := self.server.habit and self.server.habit(self):
            error = (
                b""
                if self.command == "HEAD"
                else b"<Error><Code>%b</Code></Error>" % refusal[1].encode()
            )
            self.answer(refusal[0], [("Content-Length", str(len(error)))], error)
        elif fault == "503":
            self.answer(503, [("Content-Length", "0")], b"")
        elif fault == "expired":
            self.answer(400, [("Content-Length", str(len(_EXPIRED)))], _EXPIRED)
        else:
            self.forward(body, cut=fault == "short")

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay  # noqa: N815

    def forward(self, body, cut):
        self.upstream.request(self.command, self.path, body or None, dict(self.headers))
        response = self.upstream.getresponse()
        content = response.read()
        headers = [pair for pair in response.getheaders() if pair[0] != "Transfer-Encoding"]
        if response.getheader("Content-Length") is None:
            headers.append(("Content-Length", str(len(content))))
        self.close_connection |= cut
        if content or not cut:
            self.answer(response.status, headers, content[: len(content) // 2] if cut else content)

    def answer(self, status, headers, content):
        with self.server.lock:
            self.server.bytes_down += len(content)
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)


@contextlib.contextmanager
def serving(server):
    """Run an HTTP server in a thread."""
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def proxy_to(upstream, **settings):
    """A context manager that gives a running `Proxy` in front of an endpoint."""
    return serving(Proxy(upstream, **settings))
