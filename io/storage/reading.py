"""Reading a source as it was listed, and ranges of any object."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, Self, cast

from .decompression import MAGIC_BYTES, recognise
from .errors import from_os_error, missing
from .file_info import FileInfo
from .local import LocalStore
from .locations import Location, is_local
from .stores import store_for
from .streams import BLOCK_BYTES, RandomFile, Reader, open_stream


@dataclass(frozen=True, slots=True)
class Opened(FileInfo):
    """A file that is open at its start. The first `open_source` takes that reader over."""

    readers: list[Reader] = field(compare=False, repr=False)

    @classmethod
    def of(cls, file: FileInfo, reader: Reader) -> Self:
        """A file with its reader."""
        return cls(file.url, file.size, file.version, file.name, [reader])


def listed(file: FileInfo) -> FileInfo:
    """A file without any reader, to be kept or sent to another process."""
    return (
        FileInfo(file.url, file.size, file.version, file.name) if isinstance(file, Opened) else file
    )


def open_source(
    entry: FileInfo, start: int = 0, stop: int | None = None, *, growing: bool = False
) -> Reader:
    """Read from `start`, decompressing if that is 0. `stop` only limits the read-ahead.

    Raises `SourceChangedError`, at the latest on leaving, if the source is not as it was listed.
    With `growing`, a local file may have been appended to; the listed size is read.
    """
    if isinstance(entry, Opened) and entry.readers and start == 0:
        return entry.readers.pop()
    return open_stream(entry, store_for(entry.url), start, stop, growing=growing)


def is_compressed(entry: FileInfo) -> bool:
    return recognise(read_bytes(entry.url, 0, min(MAGIC_BYTES, entry.size))) is not None


def read_bytes(url: Location, start: int | None = None, stop: int | None = None) -> bytes:
    """An object's bytes as they are stored, or a range of them. Raises `MissingError`."""
    if stop is not None and stop <= (start or 0):
        return b""
    return store_for(url).read(url, start or 0, stop)


def open_random(url: Location, size: int | None = None, version: str | None = None) -> BinaryIO:
    """A seekable binary file that fetches just the ranges that are read.

    A local file stays as it was opened. On S3, a read of any other `version` raises.
    """
    if isinstance(store := store_for(url), LocalStore):
        try:
            return cast(BinaryIO, open(url.path, "rb"))
        except OSError as error:
            raise from_os_error("read", url, error) from None
    if size is None:
        if (entry := store.stat(url)) is None:
            raise missing(url)
        size = entry.size
    return cast(BinaryIO, RandomFile(store, FileInfo(url, size, version or "", "")))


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
