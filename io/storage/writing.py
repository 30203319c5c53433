"""Writing objects that appear whole or not at all, and removing them."""

import contextlib
import ctypes
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from typing import Self, TypeVar

from ..errors import StorageError
from .errors import ConflictError, cannot, from_os_error, missing
from .fence import Fence, fence_at
from .file_info import FileInfo
from .local import LocalUpload, link
from .locations import Location, is_below, is_local, is_s3, join
from .reading import read_bytes
from .stores import Bytes, Store, Upload, store_for
from .streams import BLOCK_BYTES
from .threads import map_concurrently

_T = TypeVar("_T")


class ObjectWriter:
    """Writes one object. As a context manager, it commits unless there is an exception.

    `staging` is a folder for temporary files, on the same file system as `url`. With `exclusive`,
    committing raises `ConflictError` if an object is there.
    """

    def __init__(self, url: Location, staging: Location, *, exclusive: bool = False) -> None:
        self.url = url
        self._exclusive = exclusive
        self.size = 0
        self._staging = staging
        self._upload: Upload | None = None
        self._finished = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.abort()
        elif not self._finished:
            self.commit()

    def write(self, buffer: Bytes) -> int:
        """Add bytes. The buffer may be reused at once."""
        view = memoryview(buffer)
        if view.nbytes:
            try:
                self._started().write(view.cast("B"))
            except StorageError:
                self.abort()
                raise
            self.size += view.nbytes
        return view.nbytes

    def write_objects(self, parts: Sequence[FileInfo]) -> None:
        """Take the whole content from other objects, in the cheapest way that the store has."""
        store = store_for(self.url)
        at_home = not self.size and all(store_for(part.url) is store for part in parts)
        if at_home and store.append(self._started(), parts):
            self.size = sum(part.size for part in parts)
            return
        for part in parts:
            for start in range(0, part.size, BLOCK_BYTES):
                self.write(read_bytes(part.url, start, start + BLOCK_BYTES))

    def sync(self) -> None:
        """Wait until a disk holds what was written. Object stores do that by themselves."""
        if isinstance(self._upload, LocalUpload):
            self._upload.sync()

    def commit(self) -> None:
        """Make the object appear, even if it is empty."""
        try:
            if not self._exclusive and (fence := _guarding(self.url)):
                self._commit_behind(fence)
            else:
                self._started().commit("" if self._exclusive else None)
            self._finished = True
        finally:
            _note_change(self.url)
            self.abort()

    def abort(self) -> None:
        """Drop what has not been committed."""
        if self._upload and not self._finished:
            self._upload.abort()
        self._upload, self._finished = None, True

    def _commit_behind(self, fence: Fence) -> None:
        """A conflict while the fence holds is with a repetition of this very request."""
        for is_last in (False, False, True):
            there = store_for(self.url).stat(self.url)
            fence.confirm()
            try:
                return self._started().commit(there.version if there else "")
            except ConflictError:
                if is_last:
                    raise
        return None

    def _started(self) -> Upload:
        if self._finished:
            raise StorageError(cannot("write", self.url, "its writer is closed"))
        if self._upload is None:
            self._upload = store_for(self.url).upload(self.url, self._staging)
        return self._upload


def _guarding(url: Location) -> Fence | None:
    """The fence on whose word a change to an object depends. A disk needs no word."""
    return fence if not is_local(url) and (fence := fence_at(url)) and fence.guards(url) else None


def _note_change(url: Location) -> None:
    if (fence := fence_at(url)) and (listings := fence.listings()):
        for folder in [each for each in tuple(listings) if url.path.startswith(each.path)]:
            listings.pop(folder, None)


def write_bytes(
    url: Location, data: Bytes, staging: Location, *, durable: bool = False, exclusive: bool = False
) -> None:
    """With `durable`, a loss of power leaves the old content or the new, and never a torn file."""

    def write() -> None:
        with ObjectWriter(url, staging, exclusive=exclusive) as writer:
            writer.write(data)
            if durable:
                writer.sync()

    return write() if exclusive else again_if_cleared(write)


def again_if_cleared(write: Callable[[], _T]) -> _T:
    """Write a second time if a job, as it starts or ends, clears the unfinished object away."""
    try:
        return write()
    except ConflictError:
        return write()


def concatenate(
    part_urls: Sequence[Location], url: Location, staging: Location, *, exclusive: bool = False
) -> int:
    """Join objects into one, and return its size. The parts stay."""
    parts = []
    for part_url in part_urls:
        part = store_for(part_url).stat(part_url)
        if part is None:
            raise missing(part_url)
        if part.size:
            parts.append(part)
    with ObjectWriter(url, staging, exclusive=exclusive) as writer:
        writer.write_objects(parts)
    return writer.size


def duplicate(source: Location, url: Location, staging: Location) -> None:
    """Give an object a second name, in place of whatever has it. On a disk it takes no room."""
    if not (is_local(source) and is_local(url) and link(source.path, url.path, staging.path)):
        concatenate([source], url, staging)
    _note_change(url)


def flush(folder: Location) -> None:
    """Make what was written below a local folder survive a loss of power."""
    if is_local(folder) and os.path.isdir(folder.path):
        _sync_file_system(folder)


def _sync_file_system(folder: Location) -> None:
    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        os.sync()
        return
    try:
        with contextlib.ExitStack() as stack:
            descriptor = os.open(folder.path, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            if syncfs(descriptor):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    except OSError as error:
        raise from_os_error("write", folder, error) from None


def remove(urls: Iterable[Location], prune_below: Location | None = None) -> None:
    """Delete objects, if they exist, and the local folders below `prune_below` left empty."""
    batches: dict[Store, list[Location]] = {}
    guarded: list[Location] = []
    for url in urls:
        _note_change(url)
        (guarded if _guarding(url) else batches.setdefault(store_for(url), [])).append(url)
    if guarded and (fence := _guarding(guarded[0])):
        _remove_behind(fence, guarded)
    for store, batch in batches.items():
        store.remove(batch)
    if prune_below and is_local(prune_below):
        for folder in {
            os.path.dirname(url.path) for url in batches.get(store_for(prune_below), ())
        }:
            _prune(folder, prune_below.path)


def _remove_behind(fence: Fence, urls: Sequence[Location]) -> None:
    store = store_for(fence.root)
    there = list(filter(None, map_concurrently(store.stat, urls, threads=32)))
    fence.confirm()
    if is_s3(fence.root):
        from .s3.store import store_at

        list(map_concurrently(store_at(fence.root).remove_version, there, threads=32))
    else:
        store.remove([file.url for file in there])


def _prune(folder: str, root: str) -> None:
    with contextlib.suppress(OSError):
        while folder != root and is_below(root, folder):
            os.rmdir(folder)
            folder = os.path.dirname(folder)


def discard_unfinished(
    dest: Location, staging: Location, is_ours: Callable[[str], bool] = lambda _: False
) -> None:
    """Remove all of `staging`, and abort the uploads that were begun with it. Hold the lock first.

    Other uploads below `dest` are aborted only if their relative path `is_ours`.
    """
    store_for(dest).discard_unfinished(dest, staging, is_ours)


def discard_versions(folder: Location) -> None:
    """Delete for good what a versioned bucket has kept of the objects that lay in a folder."""
    if is_s3(folder):
        from .s3.store import store_at

        store_at(folder).discard_versions(folder)


def check_writable(dest: Location) -> None:
    """Raise `StorageError` unless objects can be made in `dest`. A local one is not created."""
    if not is_local(dest):
        probe = join(dest, ".seedbeam", "staging", "probe")
        write_bytes(probe, b"", join(dest, ".seedbeam", "staging"))
        remove([probe])
        return
    nearest = dest.path
    while not os.path.lexists(nearest):
        nearest = os.path.dirname(nearest) or "."
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise from_os_error("write", dest, error) from None
