"""Connections to fsspec's file systems: shared between threads, and limited in number."""

import io
import os
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from socket import IPPROTO_TCP, TCP_NODELAY
from typing import Any

import fsspec

from ..errors import UsageError
from ..problems import Code
from .containers import check_tar, pieces_of
from .errors import UnreadableError, cannot, missing
from .file_info import FileInfo
from .locations import Location, is_s3, normalise
from .streams import BLOCK_BYTES, PieceReader, RandomFile, ReadableStore, open_stream

#: To one server. OpenSSH begins to refuse at 10 that are logging in.
CONNECTIONS = 4
_REQUESTS_OF_AN_ASYNC_CLIENT, _POOLS_KEPT = 32, 16
#: These lie in one file, which is read by our own stores.
_IN_A_FILE = ("zip", "tar")
_GIVE_IT_WHOLE = "give the file itself as SOURCE"


class _Pool:
    def __init__(self, connect: Callable[[], Any], size: int, *, is_shared: bool) -> None:
        self._connect, self._is_shared = connect, is_shared
        self._free, self._lock = threading.BoundedSemaphore(size), threading.Lock()
        self._idle: list[Any] = []

    @contextmanager
    def lend(self) -> Iterator[Any]:
        """A connection that has failed, other than over one file, is not used again."""
        with self._free:
            with self._lock:
                if not self._idle:
                    self._idle.append(self._connect())
                filesystem = self._idle[-1] if self._is_shared else self._idle.pop()
            is_sound = False
            try:
                filesystem.invalidate_cache()
                yield filesystem
                is_sound = True
            except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError):
                is_sound = True
                raise
            finally:
                if is_sound and not self._is_shared:
                    self._idle.append(filesystem)


class Filesystems:
    """fsspec would keep one connection for each thread, and read a tar file anew for each."""

    def __init__(self, store_for: Callable[[Location], ReadableStore]) -> None:
        self._store_for, self._lock = store_for, threading.Lock()
        self._pools: OrderedDict[object, _Pool] = OrderedDict()

    @contextmanager
    def at(self, url: Location) -> Iterator[tuple[Any, str]]:
        """The file system of a URL, for this thread alone if need be, and the path in it."""
        links, _, rest = url.path.partition("://")
        kind = _class_of(protocol := links.rpartition("::")[2], url)
        # fsspec would take a `?` or `#` in a name for the end of the path, so it gets only the top.
        top, _, below = rest.partition("/")
        if protocol == links and protocol in _IN_A_FILE and url.settings:
            outer = self._outer_file(url)
            pool = self._pool((protocol, outer), lambda: self._open(kind, outer), 1)
        else:
            server = url if protocol.startswith("http") else url.with_path(f"{links}://{top}/")
            is_shared = kind.async_impl and protocol == links
            size = _REQUESTS_OF_AN_ASYNC_CLIENT if is_shared else CONNECTIONS
            pool = self._pool(server, lambda: _connect(server), size, is_shared=is_shared)
        path = kind._strip_protocol(f"{protocol}://{top}/_").removesuffix("_") + below
        path = path.rstrip("/") or path
        if below and kind._strip_protocol(path) != path:
            raise UnreadableError(cannot("reach", url, "its store would take it for another name"))
        with pool.lend() as filesystem:
            yield filesystem, path + url.settings * protocol.startswith("http")

    def _pool(
        self, key: object, connect: Callable[[], Any], size: int, *, is_shared: bool = False
    ) -> _Pool:
        with self._lock:
            key = os.getpid(), key
            pool = self._pools.pop(key, None) or _Pool(connect, size, is_shared=is_shared)
            self._pools[key] = pool
            if len(self._pools) > _POOLS_KEPT:
                self._pools.popitem(last=False)
            return pool

    def _outer_file(self, url: Location) -> FileInfo:
        outer = normalise(url.settings.removeprefix("::"))
        if (found := self._store_for(outer).stat(outer)) is None:
            raise missing(outer)
        return found

    def _open(self, kind: Any, file: FileInfo) -> Any:
        store = self._store_for(file.url)
        if kind.protocol == "zip":
            return kind(io.BufferedReader(RandomFile(store, file), BLOCK_BYTES // 8))
        filesystem = kind(_sound_tar(file, store))
        names = [each.name for each in filesystem.tar.getmembers() if not each.isdir()]
        if len(set(names)) < len(names):
            raise UsageError(cannot("use", file.url, f"it has a name twice; {_GIVE_IT_WHOLE}"))
        return filesystem


def _sound_tar(file: FileInfo, store: ReadableStore) -> Any:
    """Its content, at any offset. fsspec would take damage for its end, and the rest for gone."""

    def refuse(code: Code, cause: str) -> None:
        if code is Code.DAMAGED_CONTAINER:
            raise UsageError(cannot("use", file.url, f"{cause}; {_GIVE_IT_WHOLE}"))

    def copied(piece: bytes) -> bytes:
        copy.write(piece)
        return piece

    with open_stream(file, store, 0, None, growing=False) as content:
        if not content.compressed:
            check_tar(content, refuse)
            return io.BufferedReader(RandomFile(store, file), BLOCK_BYTES // 8)
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        check_tar(PieceReader(map(copied, pieces_of(content))), refuse)
        copy.writelines(pieces_of(content))  # Any is left only of what is no tar file.
    copy.seek(0)
    copy.original = ""  # fsspec guesses a compression from this.
    return copy


def _class_of(protocol: str, url: Location) -> Any:
    try:
        return fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        raise UsageError(cannot("reach", url, str(error))) from None
    except ValueError:
        raise UsageError(cannot("reach", url, "fsspec knows no such kind of URL")) from None


def _connect(url: Location) -> Any:
    """fsspec would take the settings of S3, at the end of a chain, for part of a name."""
    links, mark, end = url.text.rpartition("::")
    text, options = url.text, dict[str, Any]()
    if mark and is_s3(last := Location.parse(end)):
        from .s3.client import filesystem_options

        text, options = links + mark + last.path, {"s3": filesystem_options(last.options)}
    filesystem = fsspec.url_to_fs(text, skip_instance_cache=True, **options)[0]
    if "sftp" in filesystem.protocol:  # Each request would wait 40 ms for the last one's receipt.
        with suppress(AttributeError, OSError):
            filesystem.client.get_transport().sock.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
    return filesystem
