"""What every kind of store does, and which one serves a URL."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from .errors import UnreadableError
from .file_info import FileInfo
from .local import LocalStore
from .streams import ReadableStore
from .urls import MEMBER_MARK, containers_of, is_below, is_local, is_s3, split

Bytes = bytes | bytearray | memoryview
OnUnreadable = Callable[[str, UnreadableError], None]

_LOCAL = LocalStore()


class Upload(Protocol):
    """An object on its way into a store, invisible until it is committed."""

    def write(self, data: memoryview) -> None: ...

    def commit(self, expected: str | None = None) -> None:
        """Raise `ConflictError` unless the `expected` version is there. "" expects no object."""

    def abort(self) -> None: ...


class Store(ReadableStore, Protocol):
    def walk(self, url: str) -> Iterator[FileInfo]:
        """Every object below a folder, in any order."""

    def upload(self, url: str, staging: str) -> Upload: ...

    def append(self, upload: Upload, parts: Sequence[FileInfo]) -> bool:
        """Fill an empty upload without moving the bytes through this process, if possible."""

    def remove(self, urls: Sequence[str]) -> None: ...

    def discard_unfinished(self, dest: str, staging: str) -> None: ...


def store_for(url: str) -> Store:
    """Remote stores are imported only when they are used, as that takes up to a second."""
    for container in containers_of(url)[-1:] if MEMBER_MARK in url else ():
        from .unpacking import store_in

        if store := store_in(container, store_for(container)):
            return store
    if is_local(url):
        return _LOCAL
    if is_s3(url):
        from .s3 import store_at

        return store_at(url)
    from .generic import STORE

    return STORE


def is_member(url: str) -> bool:
    """Whether a URL lies in a tar or zip file."""
    return any(store_for(url) is not store_for(each) for each in containers_of(url)[-1:])


def contains(folder: str, url: str) -> bool:
    """Whether `url` is `folder` or lies below it."""
    if is_local(folder) != is_local(url):
        return False
    if is_local(folder):
        return is_below(os.path.realpath(folder), os.path.realpath(url))
    (outer, outer_suffix), (inner, inner_suffix) = split(folder), split(url)
    if not is_below(outer, inner):
        return False
    if outer_suffix == inner_suffix or not is_s3(url):
        return outer_suffix == inner_suffix
    from .s3 import store_at

    return store_at(folder).endpoint == store_at(url).endpoint
