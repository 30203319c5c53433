"""From a URL to a service's method, within the limits on requests."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..index.lookup import row_count
from ..index.tables import CHANNELS
from ..storage.locations import is_local, public
from .access import ServedArchive
from .availability import availability_service
from .dataselect import dataselect_service
from .failures import RefusedError, refusal_for
from .front_page import front_page
from .parameters import Method, Service, TooMuchError
from .requests import read_get, read_post
from .sending import Body, send
from .station import station_service
from .wadl import wadl

LONGEST_URL = 8_000
#: Threads for waveforms, from a disk and from a store that they mostly wait for.
_THREADS_ON_DISK, _THREADS_ELSEWHERE = 4, 32
#: Threads for each other service. Their requests may take much memory, and hold up no waveforms.
_OTHER_THREADS = 2
_HOST = re.compile(r"(?:[A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?")
_ALWAYS_SENT = {"Server": "seedbeam", "X-Content-Type-Options": "nosniff"}
_PAGE_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Routes:
    """Answers every request to the server. `close` ends its threads."""

    def __init__(self, archive: ServedArchive) -> None:
        self._archive, self._limits, live = archive, archive.limits, archive.live
        self._services = [
            dataselect_service(archive),
            availability_service(archive),
            station_service(live.index, archive.closed_times),
        ]
        self._threads = {each.name: ThreadPoolExecutor(_OTHER_THREADS) for each in self._services}
        is_on_disk = is_local(live.index.paths.root)
        self._threads["dataselect"] = ThreadPoolExecutor(
            _THREADS_ON_DISK if is_on_disk else _THREADS_ELSEWHERE
        )
        self._handlers = dict(self._table())
        #: The requests that are being answered, and the bytes of the bodies that are arriving.
        self._active = self._arriving = 0

    async def handle(self, request: web.Request) -> web.StreamResponse:
        """Whatever goes wrong before the first byte becomes an error in the FDSN's form."""
        try:
            return await self._handler_for(request)(request)
        except Exception as error:  # noqa: BLE001  (a bug is logged, and is a 500)
            place = public(self._archive.live.index.paths.root)
            return self._refuse(request, refusal_for(error, request.raw_path, place))

    def close(self) -> None:
        """Start no more work."""
        for threads in self._threads.values():
            threads.shutdown(wait=False, cancel_futures=True)

    def _table(self) -> Iterator[tuple[str, dict[str, _Handler]]]:
        """Each path, without a final slash, and its handlers by their HTTP methods."""
        pages: dict[str, _Handler] = dict.fromkeys(("", "/fdsnws"), self._front_page)
        for service in self._services:
            pages[service.path.rstrip("/")] = self._front_page
            pages[f"{service.path}version"] = partial(_version, service)
            pages[f"{service.path}application.wadl"] = partial(_wadl, service)
            for method in service.methods:
                query = partial(self._query, self._threads[service.name], method)
                yield service.path + method.name, {"GET": query, "POST": query}
        yield from ((path, {"GET": page, "HEAD": page}) for path, page in pages.items())

    def _handler_for(self, request: web.Request) -> _Handler:
        if len(request.raw_path) > LONGEST_URL:
            detail = f"A URL may have {LONGEST_URL:,} characters. Use POST."
            raise RefusedError(HTTPStatus.REQUEST_URI_TOO_LONG, detail)
        if (handlers := self._handlers.get(request.path.rstrip("/"))) is None:
            raise RefusedError(HTTPStatus.NOT_FOUND, "There is no such service or method.")
        if request.method not in handlers:
            allowed = ", ".join(handlers)
            raise RefusedError(
                HTTPStatus.METHOD_NOT_ALLOWED, f"Use one of {allowed}.", Allow=allowed
            )
        return handlers[request.method]

    async def _query(
        self, threads: ThreadPoolExecutor, method: Method, request: web.Request
    ) -> web.StreamResponse:
        posted = await self._body_of(request) if request.method == "POST" else None
        with self._slot():
            begin = partial(self._begin, method, list(request.query.items()), posted)
            begun = await asyncio.get_running_loop().run_in_executor(threads, begin)
            if begun is None:
                return web.Response(status=HTTPStatus.NO_CONTENT, headers=_ALWAYS_SENT)
            media_type, body = begun
            return await send(
                request, _headers(media_type), body, threads, self._limits.client_seconds
            )

    def _begin(
        self, method: Method, pairs: list[tuple[str, str]], posted: bytes | None
    ) -> tuple[str, Body] | None:
        """The media type and the body of an answer, or None for a 204. It runs in a thread."""
        if posted is None:
            request = read_get(method, pairs, self._limits)
        else:
            request = read_post(method, pairs, posted, self._limits)
        answer = method.answer(request)
        if answer is not None and (body := Body.begun(answer.chunks)).size != 0:
            return answer.media_type, body
        if request.values["nodata"] == "404":
            raise RefusedError(HTTPStatus.NOT_FOUND, "No data match the request.")
        return None

    async def _body_of(self, request: web.Request) -> bytes:
        """A body that is still arriving takes no slot, and all such share a bounded memory."""
        limits, body = self._limits, bytearray()
        try:
            async with asyncio.timeout(limits.client_seconds):
                while max(len(body), request.content_length or 0) <= limits.body_bytes:
                    if self._arriving >= limits.requests * limits.body_bytes:
                        raise self._busy()
                    if not (piece := await request.content.readany()):
                        return bytes(body)
                    body += piece
                    self._arriving += len(piece)
            raise TooMuchError(limits.sentences()["body_bytes"])
        except TimeoutError:
            raise RefusedError(
                HTTPStatus.REQUEST_TIMEOUT, limits.sentences()["client_seconds"]
            ) from None
        except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
            raise RefusedError(HTTPStatus.BAD_REQUEST, "The body could not be read.") from None
        finally:
            self._arriving -= len(body)

    async def _front_page(self, _: web.Request) -> web.Response:
        def page() -> str:
            has_metadata = row_count(self._archive.live.index.paths, CHANNELS) > 0
            return front_page(self._archive, self._services, has_metadata)

        with self._slot():
            text = await asyncio.get_running_loop().run_in_executor(
                self._threads["availability"], page
            )
        return web.Response(body=text.encode(), headers=_headers("text/html") | _PAGE_POLICY)

    @contextmanager
    def _slot(self) -> Iterator[None]:
        if self._active >= self._limits.requests:
            raise self._busy()
        self._active += 1
        try:
            yield
        finally:
            self._active -= 1

    def _busy(self) -> RefusedError:
        detail = f"{self._limits.sentences()['requests']} Try again shortly."
        return RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, detail, **{"Retry-After": "5"})

    def _refuse(self, request: web.Request, refusal: RefusedError) -> web.Response:
        own = (each for each in self._services if request.path.startswith(each.path))
        version = next(own, self._services[0]).version
        text = refusal.text(f"{_origin(request)}/", request.raw_path, version)
        headers = _headers("text/plain") | refusal.headers
        return web.Response(status=refusal.status, body=text.encode(), headers=headers)


async def _version(service: Service, _: web.Request) -> web.Response:
    return web.Response(body=service.version.encode(), headers=_headers("text/plain"))


async def _wadl(service: Service, request: web.Request) -> web.Response:
    return web.Response(body=wadl(service, _origin(request)), headers=_headers("application/xml"))


def _headers(media_type: str) -> dict[str, str]:
    charset = "; charset=utf-8" if media_type.startswith("text/") else ""
    return _ALWAYS_SENT | {"Content-Type": media_type + charset}


def _origin(request: web.Request) -> str:
    """The server as the client knows it. What the client says is used only if it is a host."""
    scheme = "https" if request.headers.get("X-Forwarded-Proto") == "https" else "http"
    if _HOST.fullmatch(host := request.headers.get("Host", "")):
        return f"{scheme}://{host}"
    return url_of(request.get_extra_info("sockname", ("localhost", 80)))


def url_of(address: Sequence[Any]) -> str:
    """The URL of a socket's address."""
    host, port = address[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
