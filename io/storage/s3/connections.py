"""Kept-alive HTTP connections to S3, used in the caller's own thread."""

import functools
import os
import ssl
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from botocore.httpsession import create_urllib3_context, get_cert_path

#: Amazon closes an idle connection after 20 seconds, and a firewall may drop one without a word.
_IDLE_SECONDS = 10.0
#: A socket's time limit is for a whole send, so a body goes in pieces.
_PIECE_BYTES = 256 << 10


class Connections:
    """`config` is a botocore client's. `verify` is a CA bundle, a switch, or None for the usual."""

    def __init__(self, config: Any, verify: str | bool | None) -> None:
        self._config = config
        self._verify = os.environ.get("REQUESTS_CA_BUNDLE", True) if verify is None else verify
        #: For each origin, its connections with the time of their last use, the oldest first.
        #: They have no lock, at which dozens of threads would queue.
        self._idle: defaultdict[str, deque[tuple[float, HTTPConnection]]] = defaultdict(deque)

    def exchange(
        self, method: str, origin: str, path: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[HTTPResponse, bytes]:
        """A response and its content. Raises `OSError` or `HTTPException`, also if that is cut."""
        view, connection = memoryview(body), self._kept(origin) or self._unopened(origin)
        pieces = [view[at : at + _PIECE_BYTES] for at in range(0, len(view), _PIECE_BYTES)]
        try:
            if connection.sock is None:
                self._open(connection)
            connection.request(method, path, pieces or None, headers)
            content = (response := connection.getresponse()).read()
        except BaseException:
            connection.close()
            raise
        self._idle[origin].append((time.monotonic(), connection))
        return response, content

    def _kept(self, origin: str) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                since, connection = self._idle[origin].popleft()
                if time.monotonic() - since < _IDLE_SECONDS:
                    return connection
                connection.close()
        return None

    def _open(self, connection: HTTPConnection) -> None:
        connection.connect()
        connection.sock.settimeout(self._config.read_timeout)

    def _unopened(self, origin: str) -> HTTPConnection:
        parts, timeout = urlsplit(origin), self._config.connect_timeout
        if parts.scheme == "https":
            return HTTPSConnection(parts.netloc, timeout=timeout, context=self._tls)
        return HTTPConnection(parts.netloc, timeout=timeout)

    @functools.cached_property
    def _tls(self) -> ssl.SSLContext:
        """One for all connections, as loading the CA bundle costs as much as a hundred requests."""
        demand = ssl.CERT_REQUIRED if self._verify else ssl.CERT_NONE
        context: ssl.SSLContext = create_urllib3_context(cert_reqs=demand)
        if self._verify:
            context.check_hostname = True
            context.load_verify_locations(get_cert_path(self._verify))
        return context
