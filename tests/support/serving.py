"""A server in a thread of the test, and plain clients for it."""

import asyncio
import http.client
import socket
import threading
from contextlib import AsyncExitStack, contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

from seedbeam.io.query.availability import Availability
from seedbeam.io.query.holdings import LiveArchive
from seedbeam.io.selection import Selection
from seedbeam.io.serve.access import ServedArchive
from seedbeam.io.serve.limits import Limits
from seedbeam.io.serve.server import listening

DATASELECT = "/fdsnws/dataselect/1/query"
QUERY, EXTENT = "/fdsnws/availability/1/query", "/fdsnws/availability/1/extent"


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def rows(self):
        """The cells of a text answer, without its heading."""
        return [line.split() for line in self.text.splitlines() if not line.startswith("#")]


class Served(NamedTuple):
    url: str

    @property
    def address(self):
        return "127.0.0.1", int(self.url.rpartition(":")[2])

    def ask(self, method, target, body=None, headers=None):
        connection = http.client.HTTPConnection(*self.address, timeout=60)
        try:
            connection.request(method, target, body, headers or {})
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())
        finally:
            connection.close()

    def get(self, path, **parameters):
        return self.ask("GET", f"{path}?{urlencode(parameters)}" if parameters else path)

    def post(self, path, *lines):
        return self.ask("POST", path, "\n".join(lines).encode())

    def sending(self, text):
        """A socket on which some text has been sent, and which takes little without being read."""
        client = socket.socket()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.settimeout(60)
        client.connect(self.address)
        client.sendall(text.encode())
        return client


def read_to_the_end(client):
    """All that a socket receives until the server closes it."""
    return b"".join(iter(lambda: client.recv(1 << 20), b""))


@contextmanager
def serving(dest, restrict=(), **limits):
    live = LiveArchive(Availability.of(str(dest)))
    archive = ServedArchive(live, Selection.parse(restrict).patterns, Limits(**limits))
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    url = loop.run_until_complete(stack.enter_async_context(listening(archive, "127.0.0.1", 0)))
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield Served(url)
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
