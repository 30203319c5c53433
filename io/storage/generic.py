"""Every other store that fsspec knows, the web among them."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import unquote

import aiohttp
import fsspec

from ..errors import StorageError, UsageError
from .errors import (
    PASSING_STATUSES,
    MissingError,
    Retrier,
    TransientError,
    UnreachableError,
    UnreadableError,
    cannot,
    from_os_error,
    missing,
    taken,
)
from .file_info import FileInfo, base_name, safe_name
from .urls import is_web, join, split

T = TypeVar("T")

_VERSION_FIELDS = (
    "ETag",
    "etag",
    "generation",
    "mtime",
    "Last-Modified",
    "last_modified",
    "created",
)
_AS_STORED = {"Accept-Encoding": "identity"}


def _failure(action: str, url: str, error: BaseException) -> StorageError:
    """Libraries quote whole URLs in their errors, so their text is never passed on."""
    if is_web(url) and isinstance(error, FileNotFoundError) and error.__cause__:
        error = error.__cause__  # On the web, fsspec reports every failure as a missing file.
    if isinstance(error, aiohttp.ClientResponseError):
        if error.status == HTTPStatus.NOT_FOUND:
            return missing(url)
        kind = TransientError if error.status in PASSING_STATUSES else UnreadableError
        return kind(cannot(action, url, f"the server answered {error.status}"))
    if isinstance(error, aiohttp.ClientConnectorError | ConnectionRefusedError):
        return UnreachableError(cannot(action, url, "no connection to the server"))
    if isinstance(error, aiohttp.InvalidURL):
        return StorageError(cannot(action, url, "it is not a valid URL"))
    if isinstance(error, aiohttp.ClientError | ConnectionError | TimeoutError):
        return TransientError(cannot(action, url, "the transfer broke off"))
    if isinstance(error, OSError):
        return from_os_error(action, url, error)
    return StorageError(cannot(action, url, f"its store cannot do that ({type(error).__name__})"))


class GenericStore:
    def __init__(self) -> None:
        self._retriers: dict[str, Retrier] = {}

    def call(self, action: str, url: str, request: Callable[[Any, str], T]) -> T:
        """Run `request(filesystem, path)`, with retries."""

        def attempt() -> T:
            try:
                return request(*_filesystem(url))
            except (OSError, aiohttp.ClientError, NotImplementedError) as error:
                raise _failure(action, url, error) from None

        host = "/".join(url.split("/")[:3])
        return self._retriers.setdefault(host, Retrier()).run(attempt)

    def stat(self, url: str) -> FileInfo | None:
        if is_web(url) and split(url)[0].endswith("/"):
            return None
        try:
            info = self.call("read", url, lambda filesystem, path: filesystem.info(path))
        except MissingError:
            return None
        return None if info["type"] == "directory" else self._entry(url, info, base_name(url))

    def _entry(self, url: str, info: dict[str, Any], name: str) -> FileInfo:
        size = len(self.read(url, 0, None)) if info.get("size") is None else info["size"]
        version = next((str(info[field]) for field in _VERSION_FIELDS if info.get(field)), "")
        return FileInfo(url, size, version, name)

    def walk(self, url: str) -> Iterator[FileInfo]:
        if is_web(url) and not split(url)[0].endswith("/"):
            return
        for name in self.call("list", url, _names_below):
            name = unquote(name) if is_web(url) else name
            entry = self.stat(join(url, name))
            if entry is None:
                raise missing(join(url, name))
            yield FileInfo(entry.url, entry.size, entry.version, safe_name(name))

    def read(self, url: str, start: int, stop: int | None, version: str | None = None) -> bytes:
        if is_web(url):
            return self.call("read", url, lambda web, path: _download(web, path, start, stop))
        return self.call("read", url, lambda fs, at: bytes(fs.cat_file(at, start=start, end=stop)))

    def upload(self, url: str, staging: str) -> "SpooledUpload":
        return SpooledUpload(self, url)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        return False

    def remove(self, urls: Sequence[str]) -> None:
        for url in urls:
            self.call("remove", url, _remove)

    def discard_unfinished(self, dest: str, staging: str) -> None:
        self.remove([entry.url for entry in self.walk(staging)])


class SpooledUpload:
    """A local temporary file that is sent whole, as fsspec has no common way to abort a write."""

    def __init__(self, store: GenericStore, url: str) -> None:
        self._store = store
        self._url = url
        self._spool = tempfile.NamedTemporaryFile(prefix="seedbeam-")  # noqa: SIM115

    def write(self, data: memoryview) -> None:
        try:
            self._spool.write(data)
        except OSError as error:
            raise from_os_error("write", self._spool.name, error) from None

    def commit(self, expected: str | None = None) -> None:
        """These stores have no common conditional write, so the place is only looked at."""
        if expected == "" and self._store.stat(self._url):
            raise taken(self._url)
        self._store.call("write", self._url, self._send)
        self._spool.close()

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._spool.close()

    def _send(self, filesystem: Any, path: str) -> None:
        self._spool.flush()
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        filesystem.put_file(self._spool.name, path)


def _filesystem(url: str) -> tuple[Any, str]:
    try:
        filesystem, path = fsspec.url_to_fs(url)
    except ImportError as error:
        raise UsageError(cannot("reach", url, str(error))) from None
    except ValueError:
        raise UsageError(cannot("reach", url, "fsspec knows no such kind of URL")) from None
    filesystem.invalidate_cache()
    return filesystem, path


def _names_below(filesystem: Any, path: str) -> list[str]:
    root = path.rstrip("/") + "/" if path else ""
    found = filesystem.find(path)
    return [name[len(root) :] for name in found if name.startswith(root) and name[-1] != "/"]


def _remove(filesystem: Any, path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        filesystem.rm_file(path)


def _download(web: Any, url: str, start: int, stop: int | None) -> bytes:
    return bytes(fsspec.asyn.sync(web.loop, _get_range, web, url, start, stop))


async def _get_range(web: Any, url: str, start: int, stop: int | None) -> bytes:
    """fsspec's own ranged read takes the whole file for the range if a server ignores ranges."""
    options = dict(web.kwargs)
    wanted = {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}
    headers = options.pop("headers", {}) | _AS_STORED | wanted
    session = await web.set_session()
    async with session.get(web.encode_url(url), headers=headers, **options) as response:
        if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return b""
        response.raise_for_status()
        position = start if response.status == HTTPStatus.PARTIAL_CONTENT else 0
        kept = bytearray()
        async for chunk in response.content.iter_any():
            kept += chunk[max(start - position, 0) :]
            position += len(chunk)
            if stop is not None and position >= stop:
                return bytes(kept[: stop - start])
        return bytes(kept)


STORE = GenericStore()
