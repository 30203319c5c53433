"""Reading a source as it was listed, and ranges of any object."""

import contextlib
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import BinaryIO, Protocol, Self, cast

from ..errors import FormatError
from ..text import printable
from .decompression import MAGIC_BYTES, decompress, recognise
from .errors import changed, from_os_error, missing
from .file_info import FileInfo
from .stores import store_for
from .threads import transfers
from .urls import is_local, is_s3, public

BLOCK_BYTES = 8 << 20
_BLOCKS_AHEAD = 3
# Enough to finish the record that straddles the end of a split without another request.
_OVERSHOOT_BYTES = 128 << 10


class Reader(Protocol):
    compressed: bool

    def readinto(self, view: memoryview) -> int:
        """Fill the view, unless the content ends, and return the number of bytes."""


@contextlib.contextmanager
def open_source(
    entry: FileInfo, start: int = 0, stop: int | None = None, *, growing: bool = False
) -> Iterator[Reader]:
    """Read from `start`, decompressing if that is 0. `stop` only limits the read-ahead.

    Raises `SourceChangedError`, at the latest on leaving, if the source is not as it was listed.
    With `growing`, a local file may have been appended to; the listed size is read.
    """
    local = is_local(entry.url)
    raw = _LocalReader(entry, start, growing) if local else _RemoteReader(entry, start, stop)
    try:
        compression = recognise(raw.head()) if start == 0 else None
        try:
            if compression:
                label = printable(public(entry.url))
                content = _PieceReader(decompress(compression, raw.readinto, label), True)
                yield content
                content.raise_unseen_damage()
            else:
                yield raw
        except FormatError:
            raw.check_unchanged()
            raise
        raw.check_unchanged()
    finally:
        raw.close()


def is_compressed(entry: FileInfo) -> bool:
    return recognise(read_bytes(entry.url, 0, min(MAGIC_BYTES, entry.size))) is not None


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    """An object's bytes as they are stored, or a range of them. Raises `MissingError`."""
    if stop is not None and stop <= (start or 0):
        return b""
    return store_for(url).read(url, start or 0, stop)


def open_random(url: str, size: int | None = None, version: str | None = None) -> BinaryIO:
    """A seekable binary file that fetches just the ranges that are read.

    A local file stays as it was opened. On S3, a read of any other `version` raises.
    """
    if is_local(url):
        try:
            return cast(BinaryIO, open(url, "rb"))
        except OSError as error:
            raise from_os_error("read", url, error) from None
    if size is None:
        entry = store_for(url).stat(url)
        if entry is None:
            raise missing(url)
        size = entry.size
    return cast(BinaryIO, _RandomFile(url, size, version))


class _LocalReader:
    compressed = False

    def __init__(self, entry: FileInfo, start: int, growing: bool) -> None:
        self._entry = entry
        self._position = start
        self._growing = growing
        try:
            # Not blocking, in case a pipe has taken the file's place.
            self._descriptor = os.open(entry.url, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise from_os_error("read", entry.url, error) from None

    def head(self) -> bytes:
        head = bytearray(MAGIC_BYTES)
        count = self.readinto(memoryview(head))
        self._position -= count
        return bytes(head[:count])

    def readinto(self, view: memoryview) -> int:
        wanted = view.cast("B")[: max(self._entry.size - self._position, 0)]
        filled = 0
        while filled < len(wanted):
            try:
                count = os.preadv(self._descriptor, [wanted[filled:]], self._position + filled)
            except OSError as error:
                raise from_os_error("read", self._entry.url, error) from None
            if not count:
                raise changed(self._entry.url)
            filled += count
        self._position += filled
        return filled

    def check_unchanged(self) -> None:
        entry = self._entry
        try:
            status = os.fstat(self._descriptor)
        except OSError as error:
            raise from_os_error("read", entry.url, error) from None
        if self._growing and status.st_size > entry.size:
            return
        if status.st_size != entry.size or str(status.st_mtime_ns) != entry.version:
            raise changed(entry.url)

    def close(self) -> None:
        os.close(self._descriptor)


class _PieceReader:
    """Reads from a series of pieces. Damage is raised only when all before it has been read."""

    def __init__(self, pieces: Iterator[bytes], compressed: bool) -> None:
        self.compressed = compressed
        self._pieces = pieces
        self._piece = memoryview(b"")
        self._damage: FormatError | None = None
        self._damage_raised = False

    def head(self) -> bytes:
        return bytes(self._current()[:MAGIC_BYTES])

    def readinto(self, view: memoryview) -> int:
        view = view.cast("B")
        filled = 0
        while filled < len(view) and (piece := self._current()):
            count = min(len(piece), len(view) - filled)
            view[filled : filled + count] = piece[:count]
            self._piece = piece[count:]
            filled += count
        if self._damage and not filled:
            self._damage_raised = True
            raise self._damage
        return filled

    def raise_unseen_damage(self) -> None:
        """A caller may have taken the short read before the damage for the end."""
        if self._damage and not self._damage_raised:
            raise self._damage

    def _current(self) -> memoryview:
        if not self._piece:
            try:
                self._piece = memoryview(next(self._pieces, b""))
            except FormatError as damage:
                self._damage = damage
        return self._piece


class _RemoteReader(_PieceReader):
    def __init__(self, entry: FileInfo, start: int, stop: int | None) -> None:
        self._entry = entry
        self._store = store_for(entry.url)
        self._ahead: deque[Future[bytes]] = deque()
        horizon = entry.size if stop is None else max(start, stop) + _OVERSHOOT_BYTES
        super().__init__(self._blocks(start, min(horizon, entry.size)), compressed=False)

    def _blocks(self, position: int, horizon: int) -> Iterator[bytes]:
        if 0 < horizon - position <= 2 * BLOCK_BYTES:
            yield self._fetch(position, horizon)
            position = horizon
        yield from self._read_ahead(position, horizon)
        position = max(position, horizon)
        step = _OVERSHOOT_BYTES
        while position < self._entry.size:
            step = min(2 * step, BLOCK_BYTES)
            yield self._fetch(position, min(position + step, self._entry.size))
            position += step

    def _read_ahead(self, start: int, stop: int) -> Iterator[bytes]:
        for first in range(start, stop, BLOCK_BYTES):
            self._ahead.append(
                transfers().submit(self._fetch, first, min(first + BLOCK_BYTES, stop))
            )
            if len(self._ahead) > _BLOCKS_AHEAD:
                yield self._ahead.popleft().result()
        while self._ahead:
            yield self._ahead.popleft().result()

    def _fetch(self, start: int, stop: int) -> bytes:
        block = self._store.read(self._entry.url, start, stop, self._entry.version)
        if len(block) != stop - start:
            raise changed(self._entry.url)
        return block

    def check_unchanged(self) -> None:
        """On S3 each request has named the version. Other stores have to be asked."""
        entry = self._entry
        if not is_s3(entry.url):
            now = self._store.stat(entry.url)
            if now is None or now.version != entry.version or now.size < entry.size:
                raise changed(entry.url)

    def close(self) -> None:
        while self._ahead:
            self._ahead.pop().cancel()
        # The generator refers back to this reader, and would keep its block until a collection.
        self._pieces, self._piece = iter(()), memoryview(b"")


class _RandomFile:
    """As much of a binary file as Arrow asks for."""

    def __init__(self, url: str, size: int, version: str | None) -> None:
        self._url = url
        self._version = version
        self._size = size
        self._position = 0
        # The first read is of the footer, and so holds all of a small file.
        self._first: tuple[int, bytes] | None = None
        self.closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.closed = True

    def tell(self) -> int:
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._position + size, self._size)
        if stop <= self._position:
            return b""
        start, held = self._first or (0, b"")
        if start <= self._position and stop <= start + len(held):
            data = held[self._position - start : stop - start]
        else:
            data = store_for(self._url).read(self._url, self._position, stop, self._version)
            self._first = self._first or (self._position, data)
        self._position += len(data)
        return data


_LOCAL_BLOCK = 1 << 20


def blocks(file: FileInfo) -> Iterator[bytes]:
    """A file's bytes, never decompressed."""
    size = _LOCAL_BLOCK if is_local(file.url) else BLOCK_BYTES
    for start in range(0, file.size, size):
        yield read_bytes(file.url, start, min(start + size, file.size))


class StoredFile:
    """A file to read in order, or an empty one for None."""

    def __init__(self, file: FileInfo | None) -> None:
        self._blocks = iter(()) if file is None else blocks(file)
        self._held = b""

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or as many as are left."""
        while len(self._held) < size and (block := next(self._blocks, b"")):
            self._held += block
        data, self._held = self._held[:size], self._held[size:]
        return data


def begins_with(file: FileInfo, start: FileInfo) -> bool:
    """Whether a file begins with all the bytes of another, as they are stored."""
    whole = StoredFile(file)
    return start.size <= file.size and all(whole.read(len(b)) == b for b in blocks(start))
