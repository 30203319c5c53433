"""Read a file from start to end, on a disk or in a store, and decompress it."""

import contextlib
import io
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any, Protocol, Self

from ..errors import FormatError
from ..text import printable
from .decompression import MAGIC_BYTES, Allowance, CorruptStreamError, decompress, recognise
from .errors import changed, from_os_error
from .file_info import FileInfo
from .local import LocalStore
from .locations import Location, is_web, public
from .threads import transfers

BLOCK_BYTES = 8 << 20
_BLOCKS_AHEAD = 3
# Enough to finish the record that straddles the end of a split without another request.
_OVERSHOOT_BYTES = 128 << 10


class ReadableStore(Protocol):
    """As much of a store as reading needs."""

    #: Whether `read` raises `SourceChangedError` for any other version than it is given.
    checks_versions: bool

    def stat(self, url: Location) -> FileInfo | None:
        """The object at `url`; None for a folder or nothing."""

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        """A range of bytes, which is short only where the object ends."""


class _Stored(Protocol):
    """The bytes of a file as they are stored."""

    def peek(self, count: int) -> bytes:
        """The next bytes, which are still to be read afterwards."""

    def readinto(self, view: memoryview) -> int:
        """Fill the view, unless the bytes end, and return their number."""

    def check_unchanged(self) -> None:
        """Raise `SourceChangedError` unless the file is as it was listed."""

    def close(self) -> None: ...


class Reader:
    """The content of an open source, decompressed. Leaving it checks that it has not changed."""

    def __init__(
        self, stored: _Stored, url: Location, *, at_start: bool, allowance: Allowance | None = None
    ) -> None:
        self._stored = stored
        self.check_unchanged = stored.check_unchanged
        self.close = stored.close
        compression = recognise(stored.peek(MAGIC_BYTES)) if at_start else None
        self.compressed = compression is not None
        #: Whether the content can also be read by opening its path.
        self.is_plain_file = isinstance(stored, _LocalReader) and not compression
        self._content: _Stored | PieceReader = stored
        if compression:
            pieces = decompress(compression, stored.readinto, printable(public(url)))
            self._content = PieceReader(allowance.spend(pieces) if allowance else pieces)
        if compression and is_web(url) and (inner := recognise(self._content.peek(MAGIC_BYTES))):
            # A server has compressed a compressed file once more, as its Content-Encoding.
            pieces = decompress(inner, self._content.readinto, printable(public(url)))
            self._content = PieceReader(pieces)
        self.readinto, self.peek = self._content.readinto, self._content.peek

    @property
    def is_corrupt(self) -> bool:
        """Whether its compression has failed a check, so that any of its content may be wrong."""
        return isinstance(getattr(self._content, "damage", None), CorruptStreamError)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with contextlib.closing(self):
            if kind is None or issubclass(kind, FormatError):
                self.check_unchanged()
            if kind is None and isinstance(self._content, PieceReader):
                self._content.raise_unseen_damage()


def open_stream(
    file: FileInfo, store: ReadableStore, start: int, stop: int | None, *, growing: bool
) -> Reader:
    """`open_source`, for a file whose store is known."""
    stored: _LocalReader | _RemoteReader
    if isinstance(store, LocalStore):
        stored = _LocalReader(file, start, growing)
    else:
        stored = _RemoteReader(file, store, start, stop)
    try:
        return Reader(stored, file.url, at_start=start == 0)
    except BaseException:
        stored.close()
        raise


class _LocalReader:
    def __init__(self, entry: FileInfo, start: int, growing: bool) -> None:
        self._entry = entry
        self._position = start
        self._growing = growing
        try:
            # Not blocking, in case a pipe has taken the file's place.
            self._descriptor = os.open(entry.url.path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise from_os_error("read", entry.url, error) from None

    def peek(self, count: int) -> bytes:
        head = bytearray(count)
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
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


class PieceReader:
    """Reads from a series of pieces. Damage is raised only when all before it has been read."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._piece = memoryview(b"")
        self.damage: FormatError | None = None
        self._damage_raised = False

    def peek(self, count: int) -> bytes:
        while len(self._current()) < count and (more := self._next()):
            self._piece = memoryview(bytes(self._piece) + more)
        return bytes(self._piece[:count])

    def readinto(self, view: memoryview) -> int:
        view = view.cast("B")
        filled = 0
        while filled < len(view) and (piece := self._current()):
            count = min(len(piece), len(view) - filled)
            view[filled : filled + count] = piece[:count]
            self._piece = piece[count:]
            filled += count
        if self.damage and not filled:
            self._damage_raised = True
            raise self.damage
        return filled

    def raise_unseen_damage(self) -> None:
        """A caller may have taken the short read before the damage for the end."""
        if self.damage and not self._damage_raised:
            raise self.damage

    def _current(self) -> memoryview:
        if not self._piece:
            self._piece = memoryview(self._next())
        return self._piece

    def _next(self) -> bytes:
        try:
            return next(self._pieces, b"")
        except FormatError as damage:
            self.damage = damage
        return b""


class _RemoteReader(PieceReader):
    def __init__(self, entry: FileInfo, store: ReadableStore, start: int, stop: int | None) -> None:
        self._entry, self._store = entry, store
        self._ahead: deque[Future[bytes]] = deque()
        horizon = entry.size if stop is None else max(start, stop) + _OVERSHOOT_BYTES
        super().__init__(self._blocks(start, min(horizon, entry.size)))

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
        entry = self._entry
        if not self._store.checks_versions:
            now = self._store.stat(entry.url)
            if now is None or now.version != entry.version or now.size < entry.size:
                raise changed(entry.url)

    def close(self) -> None:
        while self._ahead:
            self._ahead.pop().cancel()
        # The generator refers back to this reader, and would keep its block until a collection.
        self._pieces, self._piece = iter(()), memoryview(b"")


class RandomFile(io.RawIOBase):  # type: ignore[misc]  # mypy is kept out of `io`.
    """A binary file that fetches just the ranges that are read."""

    def __init__(self, store: ReadableStore, file: FileInfo) -> None:
        self._store, self._file, self._position = store, file, 0
        # Arrow's first read is of the footer, and so holds all of a small file.
        self._first: tuple[int, bytes] | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read(self, size: int | None = -1) -> bytes:
        file, position = self._file, self._position
        stop = file.size if size is None or size < 0 else min(position + size, file.size)
        if stop <= position:
            return b""
        start, held = self._first or (0, b"")
        if start <= position and stop <= start + len(held):
            data = held[position - start : stop - start]
        else:
            data = self._store.read(file.url, position, stop, file.version or None)
            self._first = self._first or (position, data)
        self._position += len(data)
        return data
