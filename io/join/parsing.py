"""The first step of the join: parse each metadata file once, and deal out its stations."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..archive.layout import Output
from ..archive.metadata_files import MetadataFile
from ..archive.outcome import Content, problem_rows
from ..archive.tables import EVENTS, PICKS, PROBLEMS, Row
from ..collector import collector_paused
from ..metadata.epochs import resolve_epochs
from ..metadata.from_seed import metadata_from_volumes
from ..metadata.load import parse_or_report, unreadable
from ..metadata.model import Metadata, StationEpoch
from ..metadata.stationxml.writer import write_stationxml
from ..problems import Problem
from ..seed.events import read_events
from ..seed.volume import is_volume, read_volumes
from ..storage.errors import MissingError
from ..storage.reading import read_bytes
from ..storage.writing import ObjectWriter
from .definitions import SHARDS, station_shard
from .event_rows import event_row, pick_row
from .plan import Bundle, Terms

EXPORT_FOLDER = "metadata/stationxml"


@dataclass
class Harvest:
    """What the steps of the join hand on to its last: rows by table, and the files they wrote."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    #: The checksum of each, by its path.
    exports: dict[str, str] = field(default_factory=dict)

    def add(self, table: str, rows: Iterable[Row]) -> None:
        """Take more rows of a table."""
        self.rows.setdefault(table, []).extend(rows)

    def report(self, source: str, problems: Iterable[Problem]) -> None:
        """Take findings. Their offsets, being those of the headers alone, are left out."""
        unplaced = (replace(each, byte_offset=None, byte_length=None) for each in problems)
        self.add(PROBLEMS.name, problem_rows(source, unplaced))

    def extend(self, other: "Harvest") -> None:
        """Take all that another has."""
        for table, rows in other.rows.items():
            self.add(table, rows)
        self.exports |= other.exports


class Said(NamedTuple):
    """What one file says of some stations. Files apply in the order of their places."""

    place: int
    file: MetadataFile
    stations: tuple[StationEpoch, ...]


@dataclass
class StationParcel:
    """What a bundle of files says of the stations of one shard."""

    terms: Terms
    said: list[Said] = field(default_factory=list)
    passed_on: Harvest = field(default_factory=Harvest)


def parse_bundle(bundle: Bundle) -> list[tuple[int, StationParcel]]:
    """A parcel for every shard, even an empty one: each shard has its old rows to replace."""
    parcels = [StationParcel(bundle.terms) for _ in range(SHARDS)]
    for place, file in enumerate(bundle.files, bundle.first):
        with collector_paused():
            metadata = _parse(file, bundle.terms, parcels[0].passed_on)
        parcels[0].passed_on.report(file.source, metadata.problems)
        shares: dict[int, list[StationEpoch]] = {}
        for station in metadata.stations:
            shares.setdefault(station_shard(station.network, station.station), []).append(station)
        for shard, stations in shares.items():
            parcels[shard].said.append(Said(place, file, tuple(stations)))
    return list(enumerate(parcels))


def _parse(file: MetadataFile, terms: Terms, result: Harvest) -> Metadata:
    if file.fault:
        return unreadable(file.fault)
    try:
        data = read_bytes(terms.layout.url(file.path))
    except MissingError:
        return unreadable(f"{file.path} is missing from the archive; --full writes it again")
    if not is_volume(data):
        return parse_or_report(data, file.source)
    volumes = list(read_volumes(data))
    events, picks = read_events(volumes, terms.network)
    result.add(EVENTS.name, [event_row(event, file.source) for event in events])
    result.add(PICKS.name, [pick_row(pick, file.source) for pick in picks])
    metadata = metadata_from_volumes(volumes, terms.network)
    if metadata.stations:
        result.exports |= _export(metadata, file, terms)
    return metadata


def _export(metadata: Metadata, file: MetadataFile, terms: Terms) -> dict[str, str]:
    name = file.path.partition("/")[2].removesuffix(Output.METADATA.suffix)
    path = f"{EXPORT_FOLDER}/{name}.xml"
    content = Content()
    with ObjectWriter(terms.layout.url(path), terms.layout.staging) as writer:
        for piece in write_stationxml(resolve_epochs(metadata)):
            writer.write(piece)
            content = content.plus(piece)
    return {path: content.checksum}
