"""What every kind of store does, and which one serves a URL."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from .entry import Entry
from .errors import UnreadableError
from .local import LocalStore
from .urls import is_local, is_s3

Bytes = bytes | bytearray | memoryview
OnUnreadable = Callable[[str, UnreadableError], None]

TRANSFER_THREADS = 64
_LOCAL = LocalStore()


class Upload(Protocol):
    """An object on its way into a store, invisible until it is committed."""

    def write(self, data: memoryview) -> None: ...

    def commit(self) -> None: ...

    def abort(self) -> None: ...


class Store(Protocol):
    def stat(self, url: str) -> Entry | None:
        """The object at `url`; None for a folder or nothing."""

    def walk(self, url: str) -> Iterator[Entry]:
        """Every object below a folder, in any order."""

    def read(self, url: str, start: int, stop: int | None, version: str | None = None) -> bytes:
        """A range of bytes, which is short only where the object ends."""

    def upload(self, url: str, staging: str) -> Upload: ...

    def append(self, upload: Upload, parts: Sequence[Entry]) -> bool:
        """Fill an empty upload without moving the bytes through this process, if possible."""

    def remove(self, urls: Sequence[str]) -> None: ...

    def discard_unfinished(self, dest: str, staging: str) -> None: ...


def store_for(url: str) -> Store:
    """Remote stores are imported only when they are used, as that takes up to a second."""
    if is_local(url):
        return _LOCAL
    if is_s3(url):
        from .s3 import store_at

        return store_at(url)
    from .generic import STORE

    return STORE


@functools.cache
def transfers() -> ThreadPoolExecutor:
    """The threads that wait for requests made in the background."""
    return ThreadPoolExecutor(TRANSFER_THREADS, thread_name_prefix="seedbeam-transfer")


os.register_at_fork(after_in_child=transfers.cache_clear)
