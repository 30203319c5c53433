"""Read metadata from bytes, files, folders and URLs, recognising each format by its content."""

import gc
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..errors import FormatError, UsageError
from ..problems import Code, Problem
from ..seed.volume import is_volume
from ..storage.entry import Entry
from ..storage.listing import list_folder, list_sources, stat
from ..storage.reading import Reader, open_source
from ..storage.urls import is_web, join, normalise, public
from .epochs import resolve_epochs
from .from_seed import read_seed_metadata
from .model import Metadata
from .stationxml.encoding import is_stationxml

#: How much of one file is read, after decompression.
MOST_BYTES = 2 << 30

_PIECE_BYTES = 1 << 20
_NOT_METADATA = "this is neither a SEED volume nor FDSN StationXML"

Location = str | os.PathLike[str]


def is_metadata(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a SEED volume or StationXML."""
    return is_volume(head) or is_stationxml(head)


def parse_metadata(data: bytes, name: str, network: str | None = None) -> Metadata:
    """The epochs of one file, as written. `name` is put before every error and problem.

    `network` is for SEED stations that name none.
    """
    try:
        with _collector_paused():
            metadata = _parse(data, network)
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    named = (replace(found, message=f"{name}: {found.message}") for found in metadata.problems)
    return replace(metadata, problems=tuple(named))


def read_metadata(urls: Location | Iterable[Location], network: str | None = None) -> Metadata:
    """Read files, folders, globs, URLs or archives, and resolve their epochs into one timeline.

    Other kinds of file in a folder are passed over, and a broken one becomes a problem. A location
    that gives no metadata at all is an error.
    """
    locations = [urls] if isinstance(urls, str | os.PathLike) else urls
    parts = [part for url in locations for part in _read_location(os.fspath(url), network)]
    with _collector_paused():
        return resolve_epochs(*parts)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The model is many small objects with no cycles, which the collector would scan in vain."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _parse(data: bytes, network: str | None) -> Metadata:
    if is_volume(data):
        return read_seed_metadata(data, network)
    if not is_stationxml(data):
        raise FormatError(_NOT_METADATA if data else "the file is empty")
    from .stationxml.reader import read_stationxml  # Only StationXML needs lxml.

    return read_stationxml(data)


def _read_location(location: str, network: str | None) -> list[Metadata]:
    url = normalise(location)
    if not is_web(url) and not location.startswith("@") and stat(join(url, "seedbeam.json")):
        return [_read_archive(url, network)]
    entries = list_sources([location])
    if len(entries) == 1:
        return [_read_file(entries[0], network, required=True) or Metadata()]
    parts = [metadata for _, metadata in _read_files(entries, network)]
    if not parts:
        raise UsageError(f"{public(url)} holds no SEED volume and no StationXML")
    if not any(part.stations for part in parts) and parts[0].problems:
        raise FormatError(parts[0].problems[0].message)
    return parts


def _read_archive(url: str, network: str | None) -> Metadata:
    """An archive's StationXML says the same as its control headers, or corrects them."""
    parts = list(_read_files(list_folder(join(url, "metadata")), network))
    if not parts:
        raise UsageError(f"the archive {public(url)} has no metadata; name the metadata instead")
    headers = (metadata for entry, metadata in parts if not entry.name.endswith(".xml"))
    documents = (metadata for entry, metadata in parts if entry.name.endswith(".xml"))
    return resolve_epochs(*headers, overrides=documents)


def _read_files(entries: list[Entry], network: str | None) -> Iterator[tuple[Entry, Metadata]]:
    for entry in entries:
        try:
            metadata = _read_file(entry, network, required=False)
        except FormatError as error:
            metadata = Metadata(problems=(Problem(Code.UNREADABLE_METADATA, str(error)),))
        if metadata:
            yield entry, metadata


def _read_file(entry: Entry, network: str | None, *, required: bool) -> Metadata | None:
    name = public(entry.url)
    with open_source(entry) as reader:
        pieces = [_read_piece(reader)]
        if not is_metadata(pieces[0]):
            return parse_metadata(pieces[0], name) if required else None
        while len(pieces[-1]) == _PIECE_BYTES:
            if len(pieces) * _PIECE_BYTES > MOST_BYTES:
                raise FormatError(f"{name}: more than {MOST_BYTES:,} bytes of metadata; split it")
            pieces.append(_read_piece(reader))
    data = b"".join(pieces)
    pieces.clear()
    return parse_metadata(data, name, network)


def _read_piece(reader: Reader) -> bytes:
    view = memoryview(bytearray(_PIECE_BYTES))
    return bytes(view[: reader.readinto(view)])
