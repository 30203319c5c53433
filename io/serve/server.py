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
_SWEEP_SECONDS = 0.2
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
    with _bound(host, port) as listener:
        await runner.setup()
        sweeping = asyncio.create_task(idle.sweep(runner))
        try:
            await web.SockSite(runner, listener, backlog=_BACKLOG).start()
            yield url_of(listener.getsockname())
        finally:
            sweeping.cancel()
            await runner.cleanup()
            routes.close()


def _bound(host: str, port: int) -> socket.socket:
    """One socket, so that port 0 gives one port even if the host has several addresses."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        raise UsageError(
            f"cannot listen on {host} port {port}: {cause}; choose another --host or --port"
        ) from None


class _IdleConnections:
    """Those on which no request is being answered: new, between requests, or slow to send one."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._busy: set[web.RequestHandler] = set()
        #: When each was first found idle.
        self._since: dict[web.RequestHandler, float] = {}

    @contextmanager
    def excused(self, connection: web.RequestHandler) -> Iterator[None]:
        self._since.pop(connection, None)
        self._busy.add(connection)
        try:
            yield
        finally:
            self._busy.remove(connection)

    async def sweep(self, runner: web.AppRunner) -> None:
        """Close those that have been idle for too long, and the oldest of too many."""
        while runner.server is not None:
            now = time.monotonic()
            idle = (c for c in runner.server.connections if c not in self._busy)
            self._since = {each: self._since.get(each, now) for each in idle}
            for place, each in enumerate(sorted(self._since, key=self._since.__getitem__)):
                is_spare = place < len(self._since) - _MOST_IDLE
                if each.transport and (is_spare or now - self._since[each] > self._patience):
                    each.transport.abort()
            await asyncio.sleep(_SWEEP_SECONDS)


def _protocol_log() -> logging.Logger:
    """aiohttp would log a traceback, with the client's own bytes, for each malformed request."""
    log = _log.getChild("http")
    log.addFilter(_is_our_fault)
    return log


def _is_our_fault(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)
