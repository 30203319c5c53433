"""The networks, stations and channel epochs that an archive describes, at one time."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import chain, groupby
from threading import Lock

import pyarrow as pa

from ..archive.manifest import REPAIR, require_settings
from ..archive.metadata_files import MetadataFiles, read_join_outputs, read_metadata_files
from ..archive.settings import ReprocessSettings
from ..errors import FormatError
from ..index.catalogue import stamp_of
from ..index.parts import Chooser, numbered_parts, part_path, read_footer, read_groups, read_part
from ..index.paths import ArchivePaths
from ..index.rows import with_column
from ..index.tables import CHANNELS, DEFINITIONS, Row
from ..intervals import interval
from ..join.definitions import SHARDS, archive_metadata, by_source_id, station_shard
from ..join.outlines import OUTLINES, ChannelKey, Outline, outlines_of, unpack_outlines
from ..metadata.epochs import overlap
from ..metadata.model import ChannelEpoch, Equipment, Gain, Response, StationEpoch, Units
from ..metadata.serial import load_epochs
from ..source_id import Codes
from ..stationxml.writer import NetworkEpoch
from ..storage.errors import SourceChangedError
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import public
from ..storage.threads import map_concurrently
from ..util import collector_paused
from .epoch_table import EpochTable

#: Gives the whole epochs of a channel, in the order of `definitions`.
Definitions = Callable[[Codes], Sequence[ChannelEpoch]]

_POSITION = ("latitude", "longitude", "elevation")


class Inventory:
    """The outline of every station epoch, in order of codes and time. Stages are read on demand."""

    def __init__(self, outlines: Iterable[Outline], definitions: Definitions) -> None:
        ordered = sorted(outlines, key=_order)
        stations = groupby(ordered, lambda each: _order(each)[:2])
        self.outlines = [each for _, own in stations for each in _not_superseded(list(own))]
        self._definitions = definitions
        epochs = [each.station for each in self.outlines]
        codes = groupby(range(len(epochs)), lambda row: epochs[row].network)
        #: Each network epoch, with the rows of its stations among the outlines.
        self.networks = [
            (_network(code, [epochs[row] for row in rows]), rows)
            for code, own in codes
            for rows in _by_network_epoch(epochs, list(own))
        ]

    @cached_property
    def table(self) -> EpochTable:
        """The codes, dates and places of the outlines, to choose among them."""
        return EpochTable(self.outlines)

    def whole_epochs(
        self, station: StationEpoch, keys: Iterable[ChannelKey]
    ) -> Iterator[ChannelEpoch]:
        """Some channel epochs of a station, with every stage."""
        for codes, own in groupby(keys, lambda key: key.codes_at(station)):
            epochs = self._definitions(codes)
            yield from (epochs[key.place] for key in own)


class Inventories:
    """Follows the metadata of an archive while jobs commit to it. Threads may share one."""

    def __init__(self, paths: ArchivePaths) -> None:
        self._paths, self._lock = paths, Lock()
        self._is_reprocessed = isinstance(require_settings(paths), ReprocessSettings)
        self._stamps: list[str] | None = None
        self._indexed: Inventory | None = None
        self._parsed: tuple[MetadataFiles, Inventory] | None = None

    def current(self) -> Inventory:
        """The inventory as the last join left it. It is the same object until that changes.

        All metadata are parsed if there has been no join, only one by an earlier release, or one
        that has lost a part.
        """
        parts = numbered_parts(self._paths, CHANNELS if self._is_reprocessed else DEFINITIONS)
        stamps = list(map(stamp_of, parts.values()))
        with self._lock:
            if stamps != self._stamps:
                self._indexed, self._parsed = self._from_index(parts), None
                self._stamps = stamps
            return self._indexed or self._from_files()

    def _from_index(self, parts: dict[int, FileInfo]) -> Inventory | None:
        paths = self._paths
        if self._is_reprocessed:
            return _in_memory(_stations_of_channels(paths))
        absent = {part_path(DEFINITIONS, shard) for shard in range(SHARDS) if shard not in parts}
        if (listed := read_join_outputs(paths)) is None or absent & listed:
            return None
        footers = list(
            map_concurrently(partial(read_footer, paths, DEFINITIONS), parts, paths.root)
        )
        if not footers or any(OUTLINES not in footer for footer in footers):
            return None
        outlines = chain.from_iterable(map(_unpacked, parts.values(), footers))
        return Inventory(outlines, _StoredDefinitions(parts))

    def _from_files(self) -> Inventory:
        held = read_metadata_files(self._paths)
        if self._parsed is None or self._parsed[0] != held:
            stations = archive_metadata(self._paths).stations if held.files else ()
            self._parsed = held, _in_memory(stations)
        return self._parsed[1]


class _StoredDefinitions:
    """Reads `definitions` by row groups. Stations are spread over the parts, so the groups last
    used are kept: about one for each part."""

    def __init__(self, parts: dict[int, FileInfo]) -> None:
        self._parts = parts
        self._groups = lru_cache(maxsize=None)(self._find_groups)
        self._texts = lru_cache(maxsize=len(parts) + 4)(self._read_group)

    def __call__(self, codes: Codes) -> Sequence[ChannelEpoch]:
        shard, name = station_shard(codes.network, codes.station), codes.source_id
        return load_epochs(self._texts(shard, self._groups(shard)[name])[name])

    def _find_groups(self, shard: int) -> dict[str, int]:
        groups = enumerate(self._read(shard, ["source_id"]))
        return {name: number for number, rows in groups for name in rows[0].to_pylist()}

    def _read_group(self, shard: int, number: int) -> dict[str, str]:
        (rows,) = self._read(shard, DEFINITIONS.schema.names, lambda _: [number])
        return dict(zip(rows[0].to_pylist(), rows[1].to_pylist(), strict=True))

    def _read(
        self, shard: int, columns: Sequence[str], choose: Chooser | None = None
    ) -> list[pa.Table]:
        """The places in the outlines hold only for the very part that they came with."""
        part = self._parts[shard]
        groups, now = list(read_groups(part, DEFINITIONS, columns, choose)), stat(part.url)
        if now is None or (now.size, now.version) != (part.size, part.version):
            raise SourceChangedError(f"{public(part.url)} was replaced while it was read")
        return groups


def _unpacked(part: FileInfo, footer: dict[str, str]) -> list[Outline]:
    try:
        with collector_paused():
            return unpack_outlines(footer[OUTLINES])
    except (ValueError, KeyError, TypeError, zlib.error):
        raise FormatError(f"{public(part.url)} is damaged; {REPAIR}") from None


def _in_memory(stations: Sequence[StationEpoch]) -> Inventory:
    epochs = by_source_id(epoch for station in stations for epoch in station.channels)
    return Inventory(outlines_of(stations), lambda codes: epochs[codes.source_id])


def _order(outline: Outline) -> tuple[str, str, float]:
    station = outline.station
    return station.network, station.station, interval(station.start, station.end)[0]


def _not_superseded(outlines: list[Outline]) -> list[Outline]:
    """Of one station's epochs. One without channels yields to any that has some at its time, as
    when `--metadata` have moved the station."""
    used = [each.station for each in outlines if each.keys]
    return [
        each
        for each in outlines
        if each.keys or not any(overlap(each.station, other) for other in used)
    ]


def _by_network_epoch(stations: Sequence[StationEpoch], rows: list[int]) -> list[list[int]]:
    """The stations of one code, in groups whose networks' dates overlap. A temporary network's code
    is used again for others. A station whose network has no dates goes by its own."""
    if all(stations[row].network_start is None for row in rows):
        return [rows]
    groups: list[list[int]] = []
    reach = -math.inf
    for (start, end), row in sorted(
        (interval(*_network_dates(stations[row])), row) for row in rows
    ):
        if not groups or start >= reach:
            groups.append([])
        groups[-1].append(row)
        reach = max(reach, end)
    return list(map(sorted, groups))


def _network_dates(station: StationEpoch) -> tuple[int | None, int | None]:
    """SEED gives a network no dates. It then lasts as long as its stations."""
    if station.network_start is None:
        return station.start, station.end
    return station.network_start, station.network_end


def _network(code: str, stations: Sequence[StationEpoch]) -> NetworkEpoch:
    description = next(filter(None, (each.network_description for each in stations)), "")
    return NetworkEpoch(code, description, *_hull(list(map(_network_dates, stations))))


def _hull(spans: Sequence[tuple[int | None, int | None]]) -> tuple[int | None, int | None]:
    """From the first start that is known to the last end, which is open if any is."""
    ends = [end for _, end in spans if end is not None]
    first = min((start for start, _ in spans if start is not None), default=None)
    return first, max(ends) if len(ends) == len(spans) else None


def _stations_of_channels(paths: ArchivePaths) -> list[StationEpoch]:
    """A reprocessed archive has only `channels`, which gives the rates and units of its samples."""
    rows = read_part(paths, CHANNELS, 0)
    for name in ("start_time", "end_time"):
        rows = with_column(rows, name, rows[name].cast(pa.int64()))
    epochs = sorted(map(_epoch_of_row, rows.to_pylist()), key=lambda epoch: epoch.codes)
    stations = []
    for (network, code), group in groupby(epochs, lambda epoch: epoch.codes[:2]):
        own = tuple(group)
        span = _hull([(epoch.start, epoch.end) for epoch in own])
        place = {name: getattr(own[0], name) for name in _POSITION}
        stations.append(StationEpoch(network, code, *span, **place, channels=own))
    return stations


def _epoch_of_row(row: Row) -> ChannelEpoch:
    response = Response(
        sensitivity=Gain(row["sensitivity"], row["sensitivity_frequency"] or 0.0),
        input_units=Units(row["input_units"] or ""),
        output_units=Units("COUNTS"),
    )
    return ChannelEpoch(
        Codes(*(row[name] for name in Codes._fields)),
        row["start_time"],
        row["end_time"],
        **{name: row[name] for name in (*_POSITION, "depth", "azimuth", "dip", "sample_rate")},
        response=response if row["sensitivity"] else None,
        sensor=Equipment(row["sensor"] or ""),
    )
