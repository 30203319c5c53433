"""What metadata files say of data records. A worker reads them once, and only if it has to."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.scan import Scanner
from ..seed.formats import DataFormats
from ..seed.volume import Volume, is_volume, read_volumes
from ..source_id import Codes
from ..stationxml.encoding import is_stationxml
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, list_sources
from ..storage.reading import open_source
from ..storage.urls import join, normalise

Files = tuple[FileInfo, ...]

_HEAD_BYTES = 4096
_PARSING = threading.Lock()


def list_metadata(locations: Iterable[str]) -> Files:
    """The files behind `--metadata` arguments. An archive stands for its own metadata."""
    return tuple(entry for location in locations for entry in _list(location))


def dataless_formats(files: Files) -> DataFormats:
    """The formats in the SEED volumes among some files. A later file outranks an earlier."""
    return _once(_read_dataless, files)


def stationxml_channels(files: Files) -> DataFormats:
    """The channels in the StationXML among some files, which tell a record's network."""
    return _once(_read_stationxml, files)


def _list(location: str) -> list[FileInfo]:
    from .metadata import is_archive

    if is_archive(location):
        return list_folder(join(normalise(location), "metadata"))
    return list_sources([location])


def _once(read: Callable[[Files], DataFormats], files: Files) -> DataFormats:
    with _PARSING:  # Threads wait for the first, and do not each parse a copy.
        return _remembered(read, files)


@lru_cache(maxsize=6)
def _remembered(read: Callable[[Files], DataFormats], files: Files) -> DataFormats:
    return read(files)


def _read_dataless(files: Files) -> DataFormats:
    volumes = (entry for entry in files if is_volume(_head(entry)))
    return DataFormats.from_volumes(volume for entry in volumes for volume in _volumes(entry))


def _volumes(entry: FileInfo) -> list[Volume]:
    """The file may be a full volume, of any size."""
    headers = bytearray()
    with open_source(entry) as stream:
        for chunk in Scanner(stream, decode=False).chunks():
            batch = Batch(chunk, chunk.spans)
            for offset, length in batch.governing_headers():
                headers += batch.source_bytes(offset, length).data
    return read_volumes(bytes(headers))


def _read_stationxml(files: Files) -> DataFormats:
    return DataFormats.from_epochs(epoch for entry in files for epoch in _channels(entry))


def _channels(entry: FileInfo) -> Iterator[tuple[Codes, int | None, int | None]]:
    from ..metadata.epochs import resolve_epochs
    from .metadata import parse_metadata, read_content

    # The join reads these files too, and reports those that are broken.
    with suppress(FormatError):
        if is_stationxml(_head(entry)):
            for epoch in resolve_epochs(parse_metadata(read_content(entry), entry.name)).channels():
                yield epoch.codes, epoch.start, epoch.end


def _head(entry: FileInfo) -> bytes:
    head = memoryview(bytearray(_HEAD_BYTES))
    with suppress(FormatError), open_source(entry, stop=_HEAD_BYTES) as stream:
        return bytes(head[: stream.readinto(head)])
    return b""
