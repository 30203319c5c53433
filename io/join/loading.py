"""Read the metadata at any location, an archive included, as one timeline of epochs."""

from collections.abc import Iterator

from ..errors import FormatError, UsageError
from ..metadata.epochs import resolve_epochs
from ..metadata.model import Metadata
from ..sources.metadata import (
    is_archive,
    is_metadata,
    parse_metadata,
    parse_or_report,
    read_content,
    unreadable,
)
from ..storage.file_info import FileInfo
from ..storage.listing import list_sources
from ..storage.reading import read_bytes
from ..storage.urls import normalise, public
from ..util import Locations, as_texts, collector_paused


def read_metadata(urls: Locations, network: str | None = None) -> Metadata:
    """Read files, folders, globs, URLs or archives, and resolve their epochs into one timeline.

    Other kinds of file in a folder are passed over, and a broken one becomes a problem. A location
    that gives no metadata at all is an error.
    """
    parts = [part for url in as_texts(urls) for part in _read_location(url, network)]
    with collector_paused():
        return resolve_epochs(*parts)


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
    from ..archive.metadata_files import read_metadata_files
    from ..index.paths import ArchivePaths

    paths = ArchivePaths(url)
    held = read_metadata_files(paths)
    if not held.files:
        raise UsageError(f"the archive {public(url)} has no metadata; name the metadata instead")
    layers: dict[bool, list[Metadata]] = {False: [], True: []}
    for file in held.files:
        data = read_bytes(paths.url(file.path))
        layers[file.overrides].append(parse_or_report(data, file.source, network or held.network))
    return resolve_epochs(*layers[False], overrides=layers[True])


def _read_files(entries: list[FileInfo], network: str | None) -> Iterator[Metadata]:
    for entry in entries:
        try:
            data = read_content(entry)
        except FormatError as error:
            yield unreadable(str(error))
        else:
            if is_metadata(data):
                yield parse_or_report(data, public(entry.url), network)
