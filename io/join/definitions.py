"""Read stored epochs with their whole responses: of one channel, or of any location."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import pyarrow as pa

from ..archive.metadata_files import read_metadata_files
from ..errors import FormatError, UsageError
from ..index.parts import part_path
from ..index.paths import ArchivePaths
from ..index.selecting import select_definition
from ..index.tables import DEFINITIONS
from ..metadata.epochs import resolve_epochs, resolve_layers
from ..metadata.lookup import find_epoch, parse_channel
from ..metadata.model import ChannelEpoch, Metadata, StationEpoch, blank_dashes
from ..metadata.serial import dump_epochs, load_epochs
from ..problems import Problem
from ..seed.fields import with_blank_location
from ..source_id import Codes, spellings
from ..sources.metadata import (
    is_archive,
    is_metadata,
    open_metadata,
    parse_metadata,
    parse_or_report,
    parse_stream,
    stored_content,
    unreadable,
)
from ..sources.other_formats import unread_format
from ..storage.file_info import FileInfo
from ..storage.listing import list_sources
from ..storage.locations import Location, normalise, public
from ..storage.members import each_file, is_container, opened
from ..util import PathsOrUrls, as_texts, collector_paused
from .plan import channels_mark

#: Stations and responses are each partitioned into this many parts, by a rule that never changes.
#: So no row moves between parts, and none is seen twice while the parts are replaced one by one.
SHARDS = 16


def station_shard(network: str, station: str) -> int:
    """The part of `definitions` that holds a station."""
    return zlib.crc32(f"{network}.{station}".encode(errors="replace")) % SHARDS


def definition_rows(epochs: Iterable[ChannelEpoch]) -> pa.Table:
    """The rows of `definitions`."""
    return DEFINITIONS.from_rows(
        {"source_id": source_id, "epochs": dump_epochs(own)}
        for source_id, own in by_source_id(epochs).items()
    )


def by_source_id(epochs: Iterable[ChannelEpoch]) -> dict[str, list[ChannelEpoch]]:
    """The epochs of each channel, in the order that `definitions` gives them."""
    channels: dict[str, list[ChannelEpoch]] = {}
    for epoch in sorted(epochs, key=_by_start):
        channels.setdefault(epoch.codes.source_id, []).append(epoch)
    return channels


def channel_epochs(paths: ArchivePaths, channel: Codes | str) -> tuple[ChannelEpoch, ...]:
    """The resolved epochs of a source id or `NET.STA.LOC.CHA`, by their starts. There may be none.

    After the join this reads one small row group. Before it, all the metadata are parsed.
    """
    codes = parse_channel(channel) if isinstance(channel, str) else with_blank_location(channel)
    if channels_mark(paths):
        return _read_definition(paths, codes)
    if not read_metadata_files(paths).files:
        return ()
    own = (epoch for epoch in read_metadata(paths.root.text).channels() if epoch.codes == codes)
    return tuple(sorted(own, key=_by_start))


def channel_metadata(paths: ArchivePaths, channel: Codes | str) -> Metadata:
    """Enough of an archive's metadata to find a channel's epoch, or to say what else there is."""
    if epochs := channel_epochs(paths, channel):
        return Metadata((StationEpoch(*epochs[0].codes[:2], channels=epochs),))
    return read_metadata(paths.root.text)


def read_channel_metadata(location: str, channel: Codes | str) -> Metadata:
    """The same from any location of metadata. Only an archive can be read in part."""
    if is_archive(location):
        return channel_metadata(ArchivePaths.of(location), channel)
    return read_metadata(location)


def archive_epoch(
    paths: ArchivePaths, channel: Codes | str, time: int | str | None = None
) -> ChannelEpoch:
    """The epoch of a channel at a time. Raises UsageError, with the alternatives, if not one."""
    return find_epoch(channel_metadata(paths, channel), channel, time)


def _by_start(epoch: ChannelEpoch) -> tuple[bool, int]:
    return epoch.start is not None, epoch.start or 0


def _read_definition(paths: ArchivePaths, codes: Codes) -> tuple[ChannelEpoch, ...]:
    shard = station_shard(codes.network, codes.station)
    # Until it is joined again, an older archive has the dashes that its metadata had.
    found = (select_definition(paths, shard, each) for each in spellings(codes.source_id))
    stored = next(filter(None, found), None)
    try:
        return tuple(map(blank_dashes, load_epochs(stored))) if stored else ()
    except (ValueError, KeyError, TypeError) as error:
        place = public(paths.url(part_path(DEFINITIONS, shard)))
        raise FormatError(f"{place} is damaged: {error}") from None


def read_metadata(urls: PathsOrUrls) -> Metadata:
    """Read files, folders, globs, URLs or archives, and resolve their epochs into one timeline.

    Other kinds of file in a folder are passed over, and a broken one becomes a problem. A location
    that gives no metadata at all is an error.
    """
    parts = [part for url in as_texts(urls) for part in _read_location(url)]
    with collector_paused():
        return resolve_epochs(*parts)


def _read_location(location: str) -> list[Metadata]:
    url = normalise(location)
    if is_archive(location):
        return [_read_archive(url)]
    entries = list_sources([location])
    if len(entries) == 1:
        with opened(entries[0]) as file:
            if not is_container(file):
                return [parse_metadata(file, public(file.url))]
    parts = list(_read_files(entries))
    if not parts:
        raise UsageError(f"{public(url)} holds no SEED volume, no StationXML and no RESP")
    if not any(part.stations for part in parts) and parts[0].problems:
        raise FormatError(parts[0].problems[0].message)
    return parts


def _read_archive(url: Location) -> Metadata:
    paths = ArchivePaths(url)
    held = read_metadata_files(paths)
    if not held.files:
        raise UsageError(f"the archive {public(url)} has no metadata; name the metadata instead")
    layers: dict[int, list[Metadata]] = defaultdict(list)
    for file in held.files:
        data = b"" if file.fault else stored_content(paths.url(file.path), file.size)
        metadata = parse_or_report(data, file.source, held.network)
        layers[file.as_parsed(metadata).rank].append(metadata)
    return resolve_layers(layers)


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
