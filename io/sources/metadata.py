"""Read metadata from bytes, files, folders and URLs, recognising each format by its content."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from shutil import copyfileobj
from typing import Any

import numpy as np

from ..errors import FormatError
from ..metadata.from_seed import read_seed_metadata
from ..metadata.model import Metadata
from ..miniseed.records import Kind
from ..miniseed.scan import Readable, Scanner
from ..problems import Code, Problem
from ..resp.reader import read_resp
from ..resp.text import is_resp
from ..seed.limits import FILE_BYTES, HEADER_BYTES, LimitError
from ..seed.volume import is_volume
from ..stationxml.encoding import is_stationxml
from ..storage.file_info import FileInfo
from ..storage.listing import existing, stat
from ..storage.locations import Location, is_web, join, normalise, public
from ..storage.reading import open_source, read_bytes
from ..util import collector_paused
from .other_formats import unread_format

_PIECE_BYTES, _SMALL_BYTES = 1 << 20, 32 << 20
#: Up to here a volume is parsed with its data records, so that messages have its own offsets.
_VERBATIM_BYTES = 64 << 20
_NOT_METADATA = "this is neither a SEED volume nor FDSN StationXML nor RESP"


def is_metadata(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a SEED volume, StationXML or RESP."""
    return is_volume(head) or is_text_metadata(head)


def is_text_metadata(head: bytes) -> bool:
    """Whether it is StationXML or RESP, which hold no records."""
    return is_stationxml(head) or is_resp(head)


def parse_metadata(content: bytes | FileInfo, name: str, network: str | None = None) -> Metadata:
    """The epochs of one file, as written. `name` is put before every error and problem.

    `network` is for stations of SEED and RESP that name none.
    """
    with open_metadata(content) as stream:
        return parse_stream(stream, name, network)


def parse_stream(stream: io.BufferedReader, name: str, network: str | None = None) -> Metadata:
    """`parse_metadata`, for a file that `open_metadata` has opened."""
    try:
        with collector_paused():
            metadata = _parse(stream, network)
        while stream.read(_PIECE_BYTES):  # A compression's check comes only at its end.
            pass
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    named = (replace(found, message=f"{name}: {found.message}") for found in metadata.problems)
    return replace(metadata, problems=tuple(named))


def parse_or_report(content: bytes | FileInfo, name: str, network: str | None = None) -> Metadata:
    """`parse_metadata`, but a file that cannot be read gives a problem and no epochs."""
    try:
        return parse_metadata(content, name, network)
    except FormatError as error:
        return unreadable(str(error))


def unreadable(reason: str) -> Metadata:
    """What a file that cannot be read comes to."""
    return Metadata(problems=(Problem(Code.UNREADABLE_METADATA, reason),))


@contextmanager
def open_metadata(content: bytes | FileInfo) -> Iterator[io.BufferedReader]:
    """A file's content, decompressed and within the limit. `peek` gives its first megabyte."""
    with io.BytesIO(content) if isinstance(content, bytes) else open_source(content) as reader:
        yield io.BufferedReader(_Limited(reader), _PIECE_BYTES)


def read_content(entry: FileInfo) -> bytes:
    """A file's bytes, decompressed. Of one that is not metadata, only the first are read."""
    try:
        with open_metadata(entry) as stream:
            if is_volume(head := stream.peek()):
                return read_volume(stream, whole=True)
            if is_text_metadata(head):
                copyfileobj(stream, content := io.BytesIO())
                return bytes(content.getvalue())
            return bytes(head)
    except LimitError as error:
        raise FormatError(f"{public(entry.url)}: {error}") from None


def stored_content(url: Location, size: int) -> bytes | FileInfo:
    """An archive's file of metadata: its bytes by one request, unless it is large enough to be
    read as it is parsed. Raises `MissingError`."""
    return read_bytes(url) if size <= _SMALL_BYTES else existing(url)


def read_volume(stream: Readable, *, whole: bool = False) -> bytes:
    """The bytes of a volume. Unless `whole`, most data records of a large one are left out."""
    content, scanner, header_bytes = io.BytesIO(), Scanner(stream, decode=False), 0
    for spans in (chunk.spans for chunk in scanner.chunks()):
        headers = spans.take(np.isin(spans.rows["kind"], (Kind.CONTROL, Kind.DAMAGED)))
        HEADER_BYTES.check(header_bytes := header_bytes + int(headers.rows["length"].sum()))
        if whole or len(headers) == len(spans) or scanner.cursor.offset < _VERBATIM_BYTES:
            content.write(spans.buffer.data)
        else:
            content.writelines(map(headers.record, range(len(headers))))
    if scanner.failure is not None:
        raise scanner.failure
    return bytes(content.getvalue())


def is_archive(location: str) -> bool:
    """Whether a location that was given for metadata is a seedbeam archive."""
    url = normalise(location)
    return not (is_web(url) or location.startswith("@")) and bool(stat(join(url, "seedbeam.json")))


def _parse(stream: io.BufferedReader, network: str | None) -> Metadata:
    if is_volume(head := stream.peek()):
        return read_seed_metadata(read_volume(stream), network)
    if is_resp(head):
        return read_resp(stream, network)
    if not is_stationxml(head):
        raise FormatError(unread_format(head) or _NOT_METADATA if head else "the file is empty")
    from ..stationxml.reader import read_stationxml

    return read_stationxml(stream)


class _Limited(io.RawIOBase):  # type: ignore[misc]  # mypy is kept out of `io`.
    """Content that raises `LimitError` once it has gone on for too long."""

    def __init__(self, reader: Readable) -> None:
        self._reader, self._position = reader, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, view: Any) -> int:
        self._position += (count := self._reader.readinto(memoryview(view)))
        FILE_BYTES.check(self._position)
        return count
