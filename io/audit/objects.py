"""Read the files of an archive as they are stored."""

from collections.abc import Iterator
from functools import reduce

from ..index.checksum import RunningChecksum
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.reading import BLOCK_BYTES, read_bytes
from ..storage.urls import is_local

_LOCAL_BLOCK = 1 << 20


def blocks(file: FileInfo) -> Iterator[bytes]:
    """A file's bytes, never decompressed."""
    size = _LOCAL_BLOCK if is_local(file.url) else BLOCK_BYTES
    for start in range(0, file.size, size):
        yield read_bytes(file.url, start, min(start + size, file.size))


def measure(file: FileInfo) -> RunningChecksum:
    """The size and checksum of a file."""
    return reduce(RunningChecksum.plus, blocks(file), RunningChecksum())


class StoredFile:
    """A file to read in order, or an empty one if there is no URL."""

    def __init__(self, url: str | None) -> None:
        self._blocks = iter(()) if url is None else blocks(existing(url))
        self._held = b""

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or as many as are left."""
        while len(self._held) < size and (block := next(self._blocks, b"")):
            self._held += block
        data, self._held = self._held[:size], self._held[size:]
        return data
