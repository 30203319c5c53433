"""Read the files of an archive as they are stored."""

from collections.abc import Iterator

from ..archive.layout import Layout
from ..archive.outcome import Content
from ..errors import FormatError
from ..storage.entry import safe_name
from ..storage.reading import read_bytes
from ..storage.urls import is_local

_LOCAL_BLOCK, _REMOTE_BLOCK = 1 << 20, 8 << 20


def url_inside(layout: Layout, path: str) -> str:
    """The URL of a path from the index, which must not lead out of its folder."""
    if safe_name(path) != path:
        raise FormatError(f"the index names {path!r}, which is not a plain relative path")
    return layout.url(path)


def blocks(url: str) -> Iterator[bytes]:
    """A file's bytes, never decompressed. Each block but the last is full."""
    size, start = _LOCAL_BLOCK if is_local(url) else _REMOTE_BLOCK, 0
    while len(block := read_bytes(url, start, start + size)) == size:
        yield block
        start += size
    yield block


def measure(url: str) -> Content:
    """The size and checksum of a file."""
    content = Content()
    for block in blocks(url):
        content = content.plus(block)
    return content


class StoredFile:
    """A file to read in order, or an empty one if there is no URL."""

    def __init__(self, url: str | None) -> None:
        self._blocks = iter(()) if url is None else blocks(url)
        self._held = b""

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or as many as are left."""
        while len(self._held) < size and (block := next(self._blocks, b"")):
            self._held += block
        data, self._held = self._held[:size], self._held[size:]
        return data
