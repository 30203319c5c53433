"""The first step of the join: parse each metadata file once, and partition its stations."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ..archive.metadata_files import MetadataFile
from ..archive.transaction import Transaction
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.paths import Output, digest
from ..index.rows import problem_rows
from ..index.tables import EVENTS, PICKS, PROBLEMS, Row, storable
from ..metadata.epochs import resolve_epochs
from ..metadata.from_seed import metadata_from_volumes
from ..metadata.model import Metadata, StationEpoch
from ..problems import Problem
from ..seed.events import Event, Pick, read_events
from ..seed.limits import LimitError
from ..seed.volume import is_volume, read_volumes
from ..sources.metadata import open_metadata, parse_stream, read_volume, stored_content, unreadable
from ..stationxml.writer import write_stationxml
from ..storage.errors import MissingError
from ..storage.writing import ObjectWriter, again_if_cleared
from ..util import collector_paused
from .definitions import SHARDS, station_shard
from .plan import JoinContext, MetadataBundle

EXPORT_FOLDER = "metadata/stationxml"


@dataclass
class JoinOutput:
    """What the steps of the join hand on to its last: rows by table, and the files they made."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    #: The checksum of each, by its path.
    exports: dict[str, str] = field(default_factory=dict)
    #: Puts those files and the parts in their places.
    change: Transaction = field(default_factory=Transaction)

    def add(self, table: str, rows: Iterable[Row]) -> None:
        """Take more rows of a table."""
        self.rows.setdefault(table, []).extend(rows)

    def report(self, source: str, problems: Iterable[Problem]) -> None:
        """Take findings. Their offsets, being those of the headers alone, are left out."""
        unplaced = (replace(each, byte_offset=None, byte_length=None) for each in problems)
        self.add(PROBLEMS.name, problem_rows(source, unplaced))

    def extend(self, other: "JoinOutput") -> None:
        """Take all that another has."""
        for table, rows in other.rows.items():
            self.add(table, rows)
        self.exports |= other.exports
        self.change.include(other.change)


class ParsedStations(NamedTuple):
    """What one file says of some stations. Files apply in the order of their places."""

    place: int
    file: MetadataFile
    stations: tuple[StationEpoch, ...]


@dataclass
class StationShard:
    """What a bundle of files says of the stations of one shard."""

    context: JoinContext
    parsed: list[ParsedStations] = field(default_factory=list)
    passed_on: JoinOutput = field(default_factory=JoinOutput)


def parse_bundle(bundle: MetadataBundle) -> list[tuple[int, StationShard]]:
    """Parse some files into shards. An empty shard is given too, as its old rows must go."""
    shards = [StationShard(bundle.context) for _ in range(SHARDS)]
    for place, file in enumerate(bundle.files, bundle.first):
        with collector_paused():
            metadata = _parse(file, bundle.context, shards[0].passed_on)
        shards[0].passed_on.report(file.source, metadata.problems)
        shares: dict[int, list[StationEpoch]] = {}
        for station in metadata.stations:
            shares.setdefault(station_shard(station.network, station.station), []).append(station)
        for shard, stations in shares.items():
            shards[shard].parsed.append(
                ParsedStations(place, file.as_parsed(metadata), tuple(stations))
            )
    return list(enumerate(shards))


def _parse(file: MetadataFile, context: JoinContext, result: JoinOutput) -> Metadata:
    if file.fault:
        return unreadable(file.fault)
    try:
        with open_metadata(stored_content(context.paths.url(file.path), file.size)) as stream:
            if not is_volume(stream.peek()):
                return parse_stream(stream, file.source, context.network)
            volumes = read_volumes(read_volume(stream))
        metadata = metadata_from_volumes(volumes, context.network)
    except MissingError:
        return unreadable(
            f"{file.path} is missing from the archive; run `seedbeam verify --repair`"
        )
    except LimitError as error:
        return unreadable(f"{file.source}: {error}")
    except FormatError as error:
        return unreadable(str(error))
    events, picks = read_events(volumes, context.network)
    result.add(EVENTS.name, [event_row(event, file.source) for event in events])
    result.add(PICKS.name, [pick_row(pick, file.source) for pick in picks])
    if metadata.stations:
        again_if_cleared(partial(_export, metadata, file, context, result))
    return metadata


def _export(
    metadata: Metadata, file: MetadataFile, context: JoinContext, result: JoinOutput
) -> None:
    name = file.path.partition("/")[2].removesuffix(Output.METADATA.suffix)
    path = f"{EXPORT_FOLDER}/{name}.xml"
    content, place = RunningChecksum(), context.paths.pending_path()
    with ObjectWriter(context.paths.url(place), context.paths.staging) as writer:
        for text in write_stationxml(resolve_epochs(metadata)):
            writer.write(text)
            content = content.plus(text)
    result.exports[path], result.change.additions[path] = content.checksum, place
    result.change.discards.append(place)


def event_row(event: Event, source: str) -> dict[str, Any]:
    """The row of a hypocentre."""
    first = event.magnitudes[0] if event.magnitudes else None
    return {
        "event_id": _identify(event),
        "origin_time": storable(event.origin_time),
        "latitude": event.latitude,
        "longitude": event.longitude,
        "depth_km": event.depth_km,
        "magnitude": first.value if first else None,
        "magnitude_type": first.type if first else None,
        "magnitudes": [
            {"value": each.value, "type": each.type, "publication": each.source}
            for each in event.magnitudes
        ],
        "seismic_region": event.seismic_region,
        "seismic_location": event.seismic_location,
        "region_name": event.region_name,
        "publication": event.source,
        "source": source,
    }


def pick_row(pick: Pick, source: str) -> dict[str, Any]:
    """The row of a phase reading."""
    return {
        "source_id": pick.codes.source_id,
        **pick.codes._asdict(),
        "arrival_time": storable(pick.arrival_time),
        "phase": pick.phase,
        "amplitude": pick.amplitude,
        "period": pick.period,
        "signal_to_noise_ratio": pick.signal_to_noise_ratio,
        "event_id": _identify(pick.event) if pick.event else None,
        "publication": pick.source,
        "source": source,
    }


def _identify(event: Event) -> str:
    place = (event.origin_time, event.latitude, event.longitude, event.depth_km, event.source)
    return digest(*map(str, place))
