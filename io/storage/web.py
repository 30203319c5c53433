"""Web servers as a store that is only read: files, pages of links, and the answers of services."""

import os
import tempfile
import threading
import time
import weakref
import zlib
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from http import HTTPStatus
from typing import IO, Any, TypeVar

import aiohttp
import fsspec
from xxhash import xxh3_128

from ..errors import StorageError
from .errors import (
    PASSING_STATUSES,
    MissingError,
    OnUnreadable,
    Retrier,
    ServerError,
    TransientError,
    UnreachableError,
    UnreadableError,
    cannot,
    changed,
    missing,
)
from .file_info import FileInfo, base_name, safe_name
from .locations import Location, join
from .read_only import ReadOnlyStore, no_room
from .threads import map_concurrently
from .web_pages import links_below

#: What a process keeps in `TMPDIR` of answers that it could not fetch by ranges.
KEPT_BYTES = 4 << 30
#: Two listings within this time, with no reading between them, share one answer.
_FRESH_SECONDS = 10.0
_CONNECTIONS_PER_HOST, _DEEPEST_FOLDER, _KEPT_FILES = 16, 32, 256
#: Begins the version of an answer that has no validator, and so is known by its content.
_OF_CONTENT = "xxh3:"
_LONGEST_PAGE = 1 << 30
_T = TypeVar("_T")
_Response = aiohttp.ClientResponse


@dataclass
class _Download:
    """A whole answer, in a temporary file."""

    file: IO[bytes]
    size: int
    version: str
    made: float = field(default_factory=time.monotonic)
    was_read: bool = False

    def __post_init__(self) -> None:
        weakref.finalize(self, self.file.close)

    def read(self, start: int, stop: int | None) -> bytes:
        stop = self.size if stop is None else min(stop, self.size)
        self.was_read |= stop == self.size
        return os.pread(self.file.fileno(), max(stop - start, 0), start)


class WebStore(ReadOnlyStore):
    """Bytes are taken as they are sent: a `Content-Encoding` is one more layer of compression."""

    checks_versions = True

    def __init__(self) -> None:
        self._retriers: dict[str, Retrier] = {}
        self._downloads: OrderedDict[Location, _Download] = OrderedDict()
        #: Files that are known to come by ranges. For others, one thread asks at a time.
        self._ranged: set[Location] = set()
        self._turns: weakref.WeakValueDictionary[Location, Any] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def stat(self, url: Location) -> FileInfo | None:
        if url.path.endswith("/"):
            return None
        kept = self._downloads.get(url)
        if not kept or kept.was_read or time.monotonic() - kept.made > _FRESH_SECONDS:
            try:
                return self._look_at(url)
            except MissingError:
                return None
        return FileInfo(url, kept.size, kept.version, base_name(url))

    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        if url.path.endswith("/") or self._is_folder(url):
            yield from self._walk(url.with_path(url.path.rstrip("/") + "/"), "", on_unreadable)

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        with self._lock:
            turn = self._turns.setdefault(url, threading.RLock())
        if url not in self._ranged:
            with turn:
                kept = self._downloads.get(url)
                if kept and (kept.version == version if version else start):
                    return kept.read(start, stop)
                if url not in self._ranged:
                    return self._fetch(url, start, stop, version)
        return self._fetch(url, start, stop, version)

    def _fetch(self, url: Location, start: int, stop: int | None, version: str | None) -> bytes:
        async def take(response: _Response) -> bytes | _Download:
            if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return b""
            is_validator = version and not version.startswith(_OF_CONTENT)
            if is_validator and _version(response) not in (version, ""):
                raise changed(url)
            if response.status == HTTPStatus.PARTIAL_CONTENT:
                if not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                    raise UnreadableError(cannot("read", url, "the server sent another range"))
                return await response.read()
            return await _download(url, response)

        span = f"bytes={start}-{'' if stop is None else stop - 1}"
        found = self._request("GET", url, take, Range=span)
        if isinstance(found, bytes):
            if len(self._ranged) >= _KEPT_FILES:
                self._ranged.clear()
            self._ranged.add(url)
            return found
        if version and found.version != version:
            raise changed(url)
        self._keep(url, found)
        return found.read(start, stop)

    def _look_at(self, url: Location) -> FileInfo | None:
        async def take(response: _Response) -> FileInfo | _Download | None:
            if response.url.path.endswith("/"):
                return None
            size, version = _size(response), _version(response)
            if size is not None and (version or _has_ranges(response)):
                return FileInfo(url, size, version, base_name(url))
            if response.method == "HEAD" or response.status == HTTPStatus.PARTIAL_CONTENT:
                raise UnreadableError(cannot("read", url, "the server gives no length"))
            return await _download(url, response)

        try:
            found = self._request("HEAD", url, take)
        except UnreadableError:  # Services and signed URLs may know only GET.
            found = self._request("GET", url, take, Range="bytes=0-0")
        if isinstance(found, _Download):
            self._keep(url, found)
            return FileInfo(url, found.size, found.version, base_name(url))
        return found

    def _is_folder(self, url: Location) -> bool:
        """Servers lead from a folder's name to its page, whose URL ends in a slash."""

        async def take(response: _Response) -> bool:
            return response.url.path.endswith("/")

        try:
            return self._request("HEAD", url, take)
        except UnreadableError:
            return False

    def _walk(
        self, folder: Location, above: str, on_unreadable: OnUnreadable | None
    ) -> Iterator[FileInfo]:
        def below(name: str) -> list[FileInfo]:
            url = join(folder, name)
            try:
                if file := self.stat(url):
                    return [replace(file, name=safe_name(above + name))]
                if not (name.endswith("/") or self._is_folder(url)):
                    raise missing(url)
                if above.count("/") >= _DEEPEST_FOLDER:
                    raise UnreadableError(cannot("list", url, "its links lead in a circle"))
                name = name.rstrip("/") + "/"
                return list(self._walk(join(folder, name), above + name, on_unreadable))
            except StorageError as error:
                if on_unreadable is None:
                    raise
                on_unreadable(url.with_path(url.path.rstrip("/")), UnreadableError(str(error)))
                return []

        async def take(response: _Response) -> list[str]:
            if not response.url.path.endswith("/"):  # As when it asks for a login.
                raise UnreadableError(cannot("list", folder, "the server leads to another page"))
            return links_below(str(response.url), _decoded(folder, response, await response.read()))

        try:
            names = self._request("GET", folder, take)
        except MissingError:
            if above:
                raise
            return
        for files in map_concurrently(below, names, threads=1 if above.count("/") > 1 else 4):
            yield from files

    def _keep(self, url: Location, download: _Download) -> None:
        with self._lock:
            self._downloads.pop(url, None)
            while self._downloads and (
                len(self._downloads) >= _KEPT_FILES
                or sum(each.size for each in self._downloads.values()) + download.size > KEPT_BYTES
            ):
                self._downloads.popitem(last=False)
            self._downloads[url] = download

    def _request(
        self, method: str, url: Location, take: Callable[[_Response], Awaitable[_T]], **headers: str
    ) -> _T:
        if url.settings.startswith("#"):
            raise UnreadableError(cannot("read", url, "its query is not recorded"))
        web = _filesystem(os.getpid())

        async def request() -> _T:
            options = dict(web.kwargs)
            sent = options.pop("headers", {}) | {"Accept-Encoding": "identity"} | headers
            session, address = await web.set_session(), web.encode_url(url.text)
            async with session.request(method, address, headers=sent, **options) as response:
                if response.status != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    response.raise_for_status()
                return await take(response)

        def attempt() -> _T:
            try:
                result: _T = fsspec.asyn.sync(web.loop, request)
            except (aiohttp.ClientError, OSError) as error:
                raise web_failure("read", url, error) from None
            return result

        host = "/".join(url.path.split("/")[:3])
        return self._retriers.setdefault(host, Retrier()).run(attempt)


@cache
def _filesystem(_pid: int) -> Any:
    """fsspec's, so that headers and credentials in its configuration apply."""

    async def get_client(loop: object, **options: Any) -> aiohttp.ClientSession:
        usual: dict[str, Any] = {
            "trust_env": True,
            "timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=300),
            "connector": aiohttp.TCPConnector(limit_per_host=_CONNECTIONS_PER_HOST),
        }
        return aiohttp.ClientSession(**usual | options, auto_decompress=False)

    return fsspec.filesystem("http", get_client=get_client, skip_instance_cache=True)


def web_failure(action: str, url: Location, error: BaseException) -> StorageError:
    """aiohttp quotes whole URLs in its errors, so their text is never passed on."""
    if isinstance(error, aiohttp.ClientResponseError):
        if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            return missing(url)
        if isinstance(error, aiohttp.TooManyRedirects):
            return UnreadableError(cannot(action, url, "the server's redirections have no end"))
        passing = (
            ServerError if error.status == HTTPStatus.INTERNAL_SERVER_ERROR else TransientError
        )
        kind = passing if error.status in PASSING_STATUSES else UnreadableError
        return kind(cannot(action, url, f"the server answered {error.status}"))
    if isinstance(error, aiohttp.ClientSSLError):
        return StorageError(cannot(action, url, "the server's certificate is not trusted"))
    if isinstance(error, aiohttp.ClientConnectorError):
        proxy = isinstance(error, aiohttp.ClientProxyConnectionError)
        return UnreachableError(
            cannot(action, url, f"no connection to the {'proxy' if proxy else 'server'}")
        )
    if isinstance(error, aiohttp.InvalidURL):
        return StorageError(cannot(action, url, "it is not a valid URL"))
    return TransientError(cannot(action, url, "the transfer broke off"))


def _has_ranges(response: _Response) -> bool:
    return "Content-Range" in response.headers or response.headers.get("Accept-Ranges") == "bytes"


def _version(response: _Response) -> str:
    """The time that a service gives is that of its answer, and says nothing of the content."""
    is_service = bool(response.url.query_string) and not _has_ranges(response)
    modified = None if is_service else response.headers.get("Last-Modified")
    return response.headers.get("ETag") or modified or ""


def _decoded(url: Location, response: _Response, page: bytes) -> bytes:
    if response.headers.get("Content-Encoding", "identity") == "identity":
        return page
    with suppress(zlib.error):
        return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(page, _LONGEST_PAGE)
    raise UnreadableError(cannot("list", url, "its page is in an unknown Content-Encoding"))


def _size(response: _Response) -> int | None:
    """A service may answer HEAD with a length of 0, whatever it would send."""
    if (total := response.headers.get("Content-Range", "").rpartition("/")[2]).isdecimal():
        return int(total)
    is_whole = response.status == HTTPStatus.OK
    return response.content_length or None if is_whole else None


async def _download(url: Location, response: _Response) -> _Download:
    """Without a validator, its content is its version."""
    file, digest = tempfile.TemporaryFile(), xxh3_128()  # noqa: SIM115
    download = _Download(file, 0, _version(response) if _size(response) is not None else "")
    async for chunk in response.content.iter_any():
        digest.update(chunk)
        try:
            download.size += file.write(chunk)
            file.flush()
        except OSError as error:
            raise no_room("download", url, error) from None
    download.version = download.version or _OF_CONTENT + digest.hexdigest()
    download.made = time.monotonic()
    return download


STORE = WebStore()
