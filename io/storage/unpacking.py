"""Read a member by its URL alone, as queries of an index in place must.

A compressed container cannot be entered midway. So a process copies its members to a temporary
file, as far as it has needed them, and keeps the copies of the last few containers.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from functools import lru_cache, partial
from typing import IO, NamedTuple, cast

from ..errors import FormatError
from .containers import container_kind, stored_members
from .decompression import Allowance
from .errors import OnUnreadable, changed, missing
from .file_info import FileInfo, base_name
from .locations import Location, public
from .read_only import ReadOnlyStore, no_room
from .streams import ReadableStore, open_stream

_CONTAINERS_KEPT = 8


class _Copy(NamedTuple):
    """A member's place among the copies."""

    offset: int
    length: int


class UnpackedStore(ReadOnlyStore):
    """The members of one version of a container."""

    checks_versions = True

    def __init__(self, container: FileInfo, store: ReadableStore) -> None:
        self._container, self._lock = container, threading.Lock()
        self._copies = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._copies.close)
        #: By the public URLs of the members.
        self._places: dict[str, _Copy] = {}
        self._begin = partial(_copy_members, container, store, self._copies)
        self._unpacking = self._begin()

    def stat(self, url: Location) -> FileInfo | None:
        copy = self._find(url)
        return copy and FileInfo(url, copy.length, self._container.version, base_name(url))

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        """A damaged member ends where its container breaks off."""
        if (copy := self._find(url)) is None:
            raise missing(url)
        if version not in (None, self._container.version):
            raise changed(url)
        stop = copy.length if stop is None else min(stop, copy.length)
        return os.pread(self._copies.fileno(), max(stop - start, 0), copy.offset + start)

    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        """Members are found by reading their container, and never by a listing."""
        return iter(())

    def _find(self, url: Location) -> _Copy | None:
        with self._lock:
            try:
                while public(url) not in self._places and (found := next(self._unpacking, None)):
                    self._places[found[0]] = found[1]
            except BaseException:
                self._unpacking = self._begin()
                raise
            return self._places.get(public(url))


def _copy_members(
    container: FileInfo, store: ReadableStore, copies: IO[bytes]
) -> Iterator[tuple[str, _Copy]]:
    try:
        with suppress(FormatError), open_stream(container, store, 0, None, growing=True) as content:
            allowance = Allowance(container.size, public(container.url))
            for member, pieces in stored_members(container, content, lambda *_: None):
                start = copies.tell()
                with suppress(FormatError):
                    copies.writelines(allowance.spend(pieces))
                copies.flush()
                yield public(member.url), _Copy(start, copies.tell() - start)
    except OSError as error:
        raise no_room("unpack", container.url, error) from None


def store_in(url: Location, store: ReadableStore) -> UnpackedStore | None:
    """The members of the container at a URL. None if there is none: a folder may end in `!` too."""
    container = store.stat(url)
    return _unpacked(container, cast(Hashable, store)) if container else None


@lru_cache(_CONTAINERS_KEPT)
def _unpacked(container: FileInfo, store: ReadableStore) -> UnpackedStore | None:
    with closing(open_stream(container, store, 0, 0, growing=True)) as content:
        return UnpackedStore(container, store) if container_kind(content) else None


os.register_at_fork(after_in_child=_unpacked.cache_clear)
