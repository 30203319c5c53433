"""What every kind of store does, and which one serves a URL."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from .errors import OnUnreadable
from .file_info import FileInfo
from .local import LocalStore
from .locations import Location, containers_of, is_below, is_local, is_s3, is_web
from .streams import ReadableStore

Bytes = bytes | bytearray | memoryview

_LOCAL = LocalStore()


class Upload(Protocol):
    """An object on its way into a store, invisible until it is committed."""

    def write(self, data: memoryview) -> None: ...

    def commit(self, expected: str | None = None) -> None:
        """Raise `ConflictError` unless the `expected` version is there. "" expects no object."""

    def abort(self) -> None: ...


class Store(ReadableStore, Protocol):
    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        """Every object below a folder, in any order.

        Those whose names have not that `beginning` may be left out. With `on_unreadable`, one that
        cannot be looked at may be told to it, in place of an error.
        """

    def upload(self, url: Location, staging: Location) -> Upload: ...

    def append(self, upload: Upload, parts: Sequence[FileInfo]) -> bool:
        """Fill an empty upload without moving the bytes through this process, if possible."""

    def remove(self, urls: Sequence[Location]) -> None: ...

    def discard_unfinished(
        self, dest: Location, staging: Location, is_ours: Callable[[str], bool]
    ) -> None:
        """Remove all of `staging`, and abort the uploads to our own paths below `dest`."""


def store_for(url: Location) -> Store:
    """Remote stores are imported only when they are used, as that takes up to a second."""
    for container in containers_of(url)[-1:]:
        from .unpacking import store_in

        if store := store_in(container, store_for(container)):
            return store
    if is_local(url):
        return _LOCAL
    if is_s3(url):
        from .s3.store import store_at

        return store_at(url)
    if is_web(url):
        from .web import STORE

        return STORE
    return _generic_store()


@functools.cache
def _generic_store() -> Store:
    from .generic import GenericStore

    return GenericStore(store_for)


def is_member(url: Location) -> bool:
    """Whether a location lies in a tar or zip file."""
    return any(store_for(url) is not store_for(each) for each in containers_of(url)[-1:])


def contains(folder: Location, url: Location) -> bool:
    """Whether `url` is `folder` or lies below it."""
    if is_local(folder) != is_local(url):
        return False
    if is_local(folder):
        return is_below(os.path.realpath(folder.path), os.path.realpath(url.path))
    if not is_below(folder.path, url.path):
        return False
    if folder.settings == url.settings or not is_s3(url):
        return folder.settings == url.settings
    from .s3.store import store_at

    return store_at(folder).client.endpoint == store_at(url).client.endpoint
