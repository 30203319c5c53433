"""Read the epochs that an archive stores, with their whole responses."""

import zlib
from collections import defaultdict
from collections.abc import Iterable

import pyarrow as pa

from ..archive.metadata_files import read_metadata_files
from ..errors import FormatError, UsageError
from ..index.parts import part_path
from ..index.paths import ArchivePaths
from ..index.selecting import select_definition
from ..index.tables import DEFINITIONS
from ..metadata.epochs import resolve_layers
from ..metadata.lookup import find_epoch, parse_channel
from ..metadata.model import ChannelEpoch, Metadata, StationEpoch, blank_dashes
from ..metadata.serial import dump_epochs, load_epochs
from ..seed.fields import with_blank_location
from ..source_id import Codes, spellings
from ..sources.metadata import (
    parse_or_report,
    stored_content,
)
from ..storage.locations import public
from ..util import collector_paused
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
    own = (epoch for epoch in archive_metadata(paths).channels() if epoch.codes == codes)
    return tuple(sorted(own, key=_by_start))


def channel_metadata(paths: ArchivePaths, channel: Codes | str) -> Metadata:
    """Enough of an archive's metadata to find a channel's epoch, or to say what else there is."""
    if epochs := channel_epochs(paths, channel):
        return Metadata((StationEpoch(*epochs[0].codes[:2], channels=epochs),))
    return archive_metadata(paths)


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


def archive_metadata(paths: ArchivePaths) -> Metadata:
    """All the metadata of an archive, parsed anew and resolved."""
    held = read_metadata_files(paths)
    if not held.files:
        root = public(paths.root)
        raise UsageError(f"the archive {root} has no metadata; name the metadata instead")
    layers: dict[int, list[Metadata]] = defaultdict(list)
    for file in held.files:
        data = b"" if file.fault else stored_content(paths.url(file.path), file.size)
        metadata = parse_or_report(data, file.source, held.network)
        layers[file.as_parsed(metadata).rank].append(metadata)
    with collector_paused():
        return resolve_layers(layers)
