"""Every other store that fsspec knows."""

import contextlib
import os
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import aiohttp

from ..errors import SeedbeamError, StorageError, UsageError
from .errors import (
    MissingError,
    OnUnreadable,
    Retrier,
    TransientError,
    UnreachableError,
    UnreadableError,
    cannot,
    from_os_error,
    taken,
)
from .file_info import FileInfo, base_name, safe_name
from .filesystems import CONNECTIONS, Filesystems
from .locations import Location, join
from .streams import ReadableStore
from .threads import map_concurrently
from .web import web_failure

T = TypeVar("T")

#: The first of these that a store gives is a file's version. They are fsspec's keys, in lower case.
_VERSION_FIELDS = (
    *("etag", "generation", "mtime", "last-modified", "last_modified", "created"),
    *("crc", "md5", "content_hash", "lastmodified", "modified", "modify", "modificationtime"),
    *("updated", "date_time"),
)
#: Here a file grows as it is written, but can be renamed into its place.
_RENAMING = frozenset({"sftp", "ssh", "ftp", "smb", "hdfs", "webhdfs"})
#: How paramiko says that a connection has ended.
_BROKEN = ("Socket is closed", "Server connection dropped: ")


def _failure(
    action: str, url: Location, error: BaseException, *, is_connected: bool
) -> StorageError:
    """Libraries quote whole URLs in their errors, so their text is never passed on."""
    if isinstance(error, FileNotFoundError) and isinstance(error.__cause__, aiohttp.ClientError):
        error = error.__cause__  # On the web, fsspec reports every failure as a missing file.
    kind = type(error).__name__
    if isinstance(error, aiohttp.ClientError):
        return web_failure(action, url, error)
    if isinstance(error, ConnectionRefusedError | socket.gaierror) or "NoValidConnections" in kind:
        return UnreachableError(cannot(action, url, "no connection to the server"))
    if isinstance(error, ConnectionError | TimeoutError | EOFError) or str(error) in _BROKEN:
        return TransientError(cannot(action, url, "the transfer broke off"))
    if "Authentication" in kind or str(error).startswith("530 "):
        return StorageError(cannot(action, url, "the server refused the user or the password"))
    if str(error) == "No authentication methods available":
        return StorageError(cannot(action, url, "it has no login, and archives record none"))
    if isinstance(error, OSError) and is_connected:
        return from_os_error(action, url, error)
    of_one_file = is_connected and action == "read"
    failure = UnreadableError if of_one_file else StorageError
    return failure(cannot(action, url, f"its store failed with {kind}"))


def _entry(url: Location, info: dict[str, Any], name: str, size: int) -> FileInfo:
    fields = {key.lower(): value for key, value in info.items()}
    version = next((str(fields[each]) for each in _VERSION_FIELDS if fields.get(each)), "")
    return FileInfo(url, size, version, name)


class GenericStore:
    checks_versions = False

    def __init__(self, store_for: Callable[[Location], ReadableStore]) -> None:
        self._filesystems = Filesystems(store_for)
        self._retriers: dict[str, Retrier] = {}

    def call(self, action: str, url: Location, request: Callable[[Any, str], T]) -> T:
        """Run `request(filesystem, path)`, with retries."""

        def attempt() -> T:
            is_connected = False
            try:
                with self._filesystems.at(url) as (filesystem, path):
                    is_connected = True
                    return request(filesystem, path)
            except MissingError as error:
                # It is the file that the store lies in, whose own files have not vanished.
                raise UsageError(str(error)) from None
            except SeedbeamError:
                raise
            except Exception as error:  # noqa: BLE001  (each store's library has errors of its own)
                raise _failure(action, url, error, is_connected=is_connected) from None

        host = "/".join(url.path.split("/")[:3])
        return self._retriers.setdefault(host, Retrier()).run(attempt)

    def stat(self, url: Location) -> FileInfo | None:
        try:
            info = self.call("read", url, lambda filesystem, path: filesystem.info(path))
        except MissingError:
            return None
        if info["type"] == "directory":
            return None
        size = len(self.read(url, 0, None)) if info.get("size") is None else int(info["size"])
        return _entry(url, info, base_name(url), size)

    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        """Each file is asked for by itself, as a listing may describe it in other words."""

        def guarded(name: str, look: Callable[[Location], list[T]]) -> list[T]:
            try:
                return look(join(url, name))
            except UnreadableError as error:
                if on_unreadable is None or not name:
                    raise
                on_unreadable(join(url, name.rstrip("/")), error)
            return []

        def file_at(name: str) -> list[FileInfo]:
            return guarded(name, lambda own: [replace(self._file(own), name=safe_name(name))])

        folders = [""]
        for folder in folders:  # fsspec's own walk would pass over one that it cannot list.
            names = [folder + name for name in guarded(folder, self._names_in)]
            names = [name for name in names if name.startswith(beginning)]
            folders += (name for name in names if name.endswith("/"))
            files = (name for name in names if not name.endswith("/"))
            for found in map_concurrently(file_at, files, threads=CONNECTIONS):
                yield from found

    def _names_in(self, folder: Location) -> list[str]:
        """Those of folders end in a slash."""

        def names(filesystem: Any, path: str) -> list[str]:
            above = path.rstrip("/") + "/" if path else ""
            listed = ((i["name"].rstrip("/"), i["type"]) for i in filesystem.ls(path, detail=True))
            return [
                name.removeprefix(above) + "/" * (kind == "directory")
                for name, kind in listed
                if name.startswith(above) and name != above.rstrip("/")
            ]

        try:
            return self.call("read", folder, names)
        except MissingError:
            return []

    def _file(self, url: Location) -> FileInfo:
        if (found := self.stat(url)) is None:
            cause = "it has gone, or is a link to a folder or to nothing"
            raise UnreadableError(cannot("read", url, cause))
        return found

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        return self.call("read", url, lambda fs, at: bytes(fs.cat_file(at, start=start, end=stop)))

    def upload(self, url: Location, staging: Location) -> "SpooledUpload":
        return SpooledUpload(self, url, staging)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        return False

    def remove(self, urls: Sequence[Location]) -> None:
        for url in urls:
            self.call("remove", url, _remove)

    def discard_unfinished(
        self, dest: Location, staging: Location, is_ours: Callable[[str], bool]
    ) -> None:
        self.remove([entry.url for entry in self.walk(staging)])


class SpooledUpload:
    """A local temporary file that is sent whole, as fsspec has no common way to abort a write."""

    def __init__(self, store: GenericStore, url: Location, staging: Location) -> None:
        self._store, self._url, self._staging = store, url, staging
        self._spool = tempfile.NamedTemporaryFile(prefix="seedbeam-")  # noqa: SIM115

    def write(self, data: memoryview) -> None:
        try:
            self._spool.write(data)
        except OSError as error:
            raise from_os_error("write", Location(self._spool.name), error) from None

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
        if self._url.path.partition("://")[0] not in _RENAMING:
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
            filesystem.put_file(self._spool.name, path)
            return
        part = f"{filesystem._strip_protocol(self._staging.path)}/{os.urandom(12).hex()}.part"
        _into_folder(filesystem, filesystem.put_file, self._spool.name, part)
        _into_folder(filesystem, filesystem.mv, part, path)


def _into_folder(filesystem: Any, put: Callable[[str, str], None], source: str, path: str) -> None:
    """Making a folder takes a request for each of its levels, so it is done only if need be."""
    try:
        put(source, path)
    except Exception:  # noqa: BLE001  (each store has its own word for a missing folder)
        with contextlib.suppress(OSError):  # Another thread may be making it too.
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        put(source, path)


def _remove(filesystem: Any, path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        filesystem.rm_file(path)
