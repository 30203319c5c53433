"""Listen on a port, and let go of clients that neither ask nor read."""

import asyncio
import logging
import os
import signal
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..errors import UsageError
from .access import ServedArchive
from .routes import LONGEST_URL, Routes, url_of

#: More connections without a request than this, and the oldest are closed. Each has a descriptor.
_MOST_IDLE = 512
_BACKLOG = 256
#: The seconds that answers under way get to finish, once the server is told to stop.
_GRACE = 2.0

_log = logging.getLogger(__name__)


def serve(archive: ServedArchive, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Answer until SIGINT or SIGTERM. `announce` is given the server's URL once it listens."""

    async def run() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with listening(archive, host, port) as url:
            announce(url)
            await stop.wait()

    asyncio.run(run())


@asynccontextmanager
async def listening(archive: ServedArchive, host: str, port: int) -> AsyncIterator[str]:
    """Serve an archive meanwhile, and give its URL. Raises `UsageError` if it cannot listen."""
    routes, idle = Routes(archive), _IdleConnections(archive.limits.client_seconds)

    async def handle(request: web.Request) -> web.StreamResponse:
        with idle.excused(request.protocol):
            return await routes.handle(request)

    (application := web.Application()).router.add_route("*", "/{path:(?s:.*)}", handle)
    runner = web.AppRunner(
        application,
        access_log=None,
        logger=_protocol_log(),
        handler_cancellation=True,
        shutdown_timeout=_GRACE / 2,  # It waits twice.
        max_line_size=8 * LONGEST_URL,
    )
    await runner.setup()
    try:
        listener = await _listen(lambda: idle.add(runner.server()), host, port)
        sweeping = asyncio.create_task(idle.sweep())
        try:
            yield url_of(listener.sockets[0].getsockname())
        finally:
            listener.close()
            sweeping.cancel()
    finally:
        await runner.cleanup()
        routes.close()


async def _listen(factory: Callable[[], asyncio.Protocol], host: str, port: int) -> asyncio.Server:
    """One socket, so that port 0 gives one port even if the host has several addresses."""
    try:
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(addresses)
        bound = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        raise UsageError(
            f"cannot listen on {host} port {port}: {cause}; choose another --host or --port"
        ) from None
    return await asyncio.get_running_loop().create_server(factory, sock=bound, backlog=_BACKLOG)


class _IdleConnections:
    """Those on which no request is being answered: new, between requests, or slow to send one."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        #: When each became idle, the oldest first.
        self._since: dict[web.RequestHandler, float] = {}

    def add(self, connection: web.RequestHandler) -> web.RequestHandler:
        self._since[connection] = time.monotonic()
        if len(self._since) > _MOST_IDLE:
            self._close(next(iter(self._since)))
        return connection

    @contextmanager
    def excused(self, connection: web.RequestHandler) -> Iterator[None]:
        self._since.pop(connection, None)
        try:
            yield
        finally:
            self.add(connection)

    async def sweep(self) -> None:
        while True:
            await asyncio.sleep(self._patience / 4)
            overdue = time.monotonic() - self._patience
            for connection in [each for each, since in self._since.items() if since < overdue]:
                self._close(connection)

    def _close(self, connection: web.RequestHandler) -> None:
        del self._since[connection]
        if connection.transport is not None:
            connection.transport.abort()


def _protocol_log() -> logging.Logger:
    """aiohttp would log a traceback, with the client's own bytes, for each malformed request."""
    log = _log.getChild("http")
    log.addFilter(_is_our_fault)
    return log


def _is_our_fault(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)
