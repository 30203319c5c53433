"""Read metadata from bytes, files, folders and URLs, recognising each format by its content."""

from collections.abc import Iterator
from dataclasses import replace

from ..arguments import Locations, as_texts
from ..collector import collector_paused
from ..errors import FormatError, UsageError
from ..problems import Code, Problem
from ..seed.volume import is_volume
from ..storage.entry import Entry
from ..storage.listing import list_sources, stat
from ..storage.reading import Reader, open_source, read_bytes
from ..storage.urls import is_web, join, normalise, public
from .epochs import resolve_epochs
from .from_seed import read_seed_metadata
from .model import Metadata
from .stationxml.encoding import is_stationxml

#: How much of one file is read, after decompression.
MOST_BYTES = 2 << 30

_PIECE_BYTES = 1 << 20
_NOT_METADATA = "this is neither a SEED volume nor FDSN StationXML"


def is_metadata(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a SEED volume or StationXML."""
    return is_volume(head) or is_stationxml(head)


def parse_metadata(data: bytes, name: str, network: str | None = None) -> Metadata:
    """The epochs of one file, as written. `name` is put before every error and problem.

    `network` is for SEED stations that name none.
    """
    try:
        with collector_paused():
            metadata = _parse(data, network)
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    named = (replace(found, message=f"{name}: {found.message}") for found in metadata.problems)
    return replace(metadata, problems=tuple(named))


def read_metadata(urls: Locations, network: str | None = None) -> Metadata:
    """Read files, folders, globs, URLs or archives, and resolve their epochs into one timeline.

    Other kinds of file in a folder are passed over, and a broken one becomes a problem. A location
    that gives no metadata at all is an error.
    """
    parts = [part for url in as_texts(urls) for part in _read_location(url, network)]
    with collector_paused():
        return resolve_epochs(*parts)


def parse_or_report(data: bytes, name: str, network: str | None = None) -> Metadata:
    """`parse_metadata`, but a file that cannot be read gives a problem and no epochs."""
    try:
        return parse_metadata(data, name, network)
    except FormatError as error:
        return unreadable(str(error))


def unreadable(reason: str) -> Metadata:
    """What a file that cannot be read comes to."""
    return Metadata(problems=(Problem(Code.UNREADABLE_METADATA, reason),))


def read_content(entry: Entry) -> bytes:
    """A file's bytes, decompressed. Of one that is not metadata, only the first are read."""
    with open_source(entry) as reader:
        pieces = [_read_piece(reader)]
        while len(pieces[-1]) == _PIECE_BYTES and is_metadata(pieces[0]):
            if len(pieces) * _PIECE_BYTES > MOST_BYTES:
                name = public(entry.url)
                raise FormatError(f"{name}: more than {MOST_BYTES:,} bytes of metadata; split it")
            pieces.append(_read_piece(reader))
    return b"".join(pieces)


def is_archive(location: str) -> bool:
    """Whether a location that was given for metadata is a seedbeam archive."""
    url = normalise(location)
    return not (is_web(url) or location.startswith("@")) and bool(stat(join(url, "seedbeam.json")))


def _parse(data: bytes, network: str | None) -> Metadata:
    if is_volume(data):
        return read_seed_metadata(data, network)
    if not is_stationxml(data):
        raise FormatError(_NOT_METADATA if data else "the file is empty")
    from .stationxml.reader import read_stationxml  # Only StationXML needs lxml.

    return read_stationxml(data)


def _read_location(location: str, network: str | None) -> list[Metadata]:
    url = normalise(location)
    if is_archive(location):
        return [_read_archive(url, network)]
    entries = list_sources([location])
    if len(entries) == 1:
        return [parse_metadata(read_content(entries[0]), public(entries[0].url), network)]
    parts = list(_read_files(entries, network))
    if not parts:
        raise UsageError(f"{public(url)} holds no SEED volume and no StationXML")
    if not any(part.stations for part in parts) and parts[0].problems:
        raise FormatError(parts[0].problems[0].message)
    return parts


def _read_archive(url: str, network: str | None) -> Metadata:
    from ..archive.layout import Layout  # Only an archive needs Arrow.
    from ..archive.metadata_files import read_holdings

    layout = Layout(url)
    holdings = read_holdings(layout)
    if not holdings.files:
        raise UsageError(f"the archive {public(url)} has no metadata; name the metadata instead")
    layers: dict[bool, list[Metadata]] = {False: [], True: []}
    for file in holdings.files:
        data = read_bytes(layout.url(file.path))
        layers[file.overrides].append(
            parse_or_report(data, file.source, network or holdings.network)
        )
    return resolve_epochs(*layers[False], overrides=layers[True])


def _read_files(entries: list[Entry], network: str | None) -> Iterator[Metadata]:
    for entry in entries:
        try:
            data = read_content(entry)
        except FormatError as error:
            yield unreadable(str(error))
        else:
            if is_metadata(data):
                yield parse_or_report(data, public(entry.url), network)


def _read_piece(reader: Reader) -> bytes:
    view = memoryview(bytearray(_PIECE_BYTES))
    return bytes(view[: reader.readinto(view)])
