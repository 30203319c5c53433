"""Read the metadata at any location. Only an archive needs Arrow, which is slow to import."""

from collections.abc import Iterator

from ..errors import FormatError, UsageError
from ..index.paths import ArchivePaths
from ..metadata.epochs import resolve_epochs
from ..metadata.model import Metadata
from ..problems import Problem
from ..source_id import Codes
from ..sources.metadata import (
    is_archive,
    is_metadata,
    open_metadata,
    parse_metadata,
    parse_stream,
    unreadable,
)
from ..sources.other_formats import unread_format
from ..storage.file_info import FileInfo
from ..storage.listing import list_sources
from ..storage.locations import normalise, public
from ..storage.members import each_file, is_container, opened
from ..util import PathsOrUrls, as_texts, collector_paused


def read_metadata(urls: PathsOrUrls) -> Metadata:
    """Read files, folders, globs, URLs or archives, and resolve their epochs into one timeline.

    Other kinds of file in a folder are passed over, and a broken one becomes a problem. A location
    that gives no metadata at all is an error.
    """
    parts = [part for url in as_texts(urls) for part in _read_location(url)]
    with collector_paused():
        return resolve_epochs(*parts)


def _read_location(location: str) -> list[Metadata]:
    if is_archive(location):
        from .definitions import archive_metadata

        return [archive_metadata(ArchivePaths.of(location))]
    entries = list_sources([location])
    if len(entries) == 1:
        with opened(entries[0]) as file:
            if not is_container(file):
                return [parse_metadata(file, public(file.url))]
    parts = list(_read_files(entries))
    if not parts:
        raise UsageError(
            f"{public(normalise(location))} holds no SEED volume, no StationXML and no RESP"
        )
    if not any(part.stations for part in parts) and parts[0].problems:
        raise FormatError(parts[0].problems[0].message)
    return parts


def _read_files(entries: list[FileInfo]) -> Iterator[Metadata]:
    damage: list[Problem] = []
    for entry in each_file(entries, lambda _, found: damage.append(found)):
        try:
            with open_metadata(entry) as stream:
                head = stream.peek()
                is_wanted = is_metadata(head) or unread_format(head, waveforms=False)
                parts = [parse_stream(stream, public(entry.url))] if is_wanted else []
        except FormatError as error:
            parts = [unreadable(str(error))]
        yield from parts
    yield from (unreadable(found.message) for found in damage)


def read_channel_metadata(location: str, channel: Codes | str) -> Metadata:
    """Enough to find a channel's epoch. Only an archive can be read in part."""
    if is_archive(location):
        from .definitions import channel_metadata

        return channel_metadata(ArchivePaths.of(location), channel)
    return read_metadata(location)
