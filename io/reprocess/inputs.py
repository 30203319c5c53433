"""The indexes that say what there is to reprocess: of archives, and of files where they lie."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.metadata_files import read_metadata_files
from ..index.parts import read_table
from ..index.paths import ArchivePaths, Output
from ..index.selecting import select_extents
from ..index.tables import EXTENTS, FILES, PROBLEMS
from ..join.definitions import channel_epochs
from ..join.splitting import whole_extents
from ..metadata.epochs import resolve_epochs
from ..metadata.model import ChannelEpoch, Metadata, StationEpoch
from ..problems import Code, Problem
from ..query.availability import Availability
from ..query.fetching import Extent
from ..selection import Selection
from ..source_id import Codes, without_dashes
from ..storage.file_info import FileInfo, safe_name
from ..storage.locations import Location, public
from .slices import ExtentSlice

#: The join warns of these. Here they leave data out, and are reported as that.
RESTATED = {str(code) for code in (Code.NO_EPOCH, Code.RATE_MISMATCH, Code.UNSPLIT_EXTENT)}
#: The columns of `files` that account for a source's bytes.
_ACCOUNT = [
    *(name for name in FILES.schema.names if name.startswith("bytes_")),
    *("content_size", "source_checksum", "read_with"),
]


@dataclass(frozen=True)
class Input:
    """A file of counts, and what its index knows of it."""

    entry: FileInfo
    account: dict[str, Any]
    #: That by which its extents were found.
    time_tolerance: float | None = None
    seismic: bool = True
    problems: tuple[Problem, ...] = ()
    #: For a member of a tar or zip file, that one's `source`.
    container: str | None = None

    @property
    def source(self) -> str:
        """Its name in the tables."""
        return public(self.entry.url)


@dataclass(frozen=True)
class Inputs:
    """`loose` is the index that the job keeps of the sources that are not archives."""

    loose: Availability | None
    archives: Sequence[Availability] = ()
    #: Where sources are read, if that is not how the tables spell them.
    urls: dict[str, Location] = field(default_factory=dict)

    @property
    def indexes(self) -> list[Availability]:
        """All of them."""
        return [*self.archives, *filter(None, [self.loose])]

    @cached_property
    def files(self) -> dict[Location, Input]:
        """Every file, by its URL."""
        loose = self._files(self.loose) if self.loose else ()
        return self.in_archives | {each.entry.url: each for each in loose}

    @cached_property
    def in_archives(self) -> dict[Location, Input]:
        """The files of the archives, by URL."""
        return {each.entry.url: each for index in self.archives for each in self._files(index)}

    def members_of(self, listed: Iterable[Input]) -> dict[Location, Input]:
        """By URL, the files inside some tar and zip files. A former member has an older version."""
        containers = {(each.source, each.entry.version) for each in listed}
        files = self.files.items()
        return {
            url: each for url, each in files if (each.container, each.entry.version) in containers
        }

    def channels(self, selection: Selection) -> Iterator[tuple[str, list[ExtentSlice]]]:
        """The time series that touch a selection, channel by channel, as whole extents."""
        parts = [part for index in self.indexes for part in self._extents(index, selection)]
        if not parts:
            return
        rows = pa.concat_tables(parts).group_by("source_id", use_threads=False)
        names = ["url", "sample_count", *Extent._fields[1:]]
        grouped = rows.aggregate([(name, "list") for name in names]).sort_by("source_id")
        for number, source_id in enumerate(grouped["source_id"].to_pylist()):
            columns = (grouped[f"{name}_list"][number].as_py() for name in names)
            slices = []
            # A file may be reached both by itself and through an index of it.
            for source, count, *fields in dict.fromkeys(zip(*columns, strict=True)):
                extent = Extent(without_dashes(source_id), *fields)
                if url := self._by_source.get(source):
                    ends = extent.start_time, max(extent.end_time, extent.start_time) + 1
                    slices.append(ExtentSlice(url, extent, count, *ends))
            yield source_id, slices

    def epochs(self, source_id: str) -> tuple[ChannelEpoch, ...]:
        """A channel's epochs. Those of `--metadata` and loose files override the archives'."""
        codes, layers = Codes.from_source_id(source_id), defaultdict(list)
        for index in self._with_metadata:
            if epochs := channel_epochs(index.paths, codes):
                station = StationEpoch(codes.network, codes.station, channels=epochs)
                layers[index is self.loose].append(Metadata((station,)))
        return tuple(resolve_epochs(*layers[False], overrides=layers[True]).channels())

    @cached_property
    def _by_source(self) -> dict[str, Location]:
        return {each.source: url for url, each in self.files.items()}

    @cached_property
    def _with_metadata(self) -> list[Availability]:
        return [index for index in self.indexes if read_metadata_files(index.paths).files]

    def _url(self, index: Availability, path: str) -> Location:
        url = index.url_of(path if index.settings.strategy.points_at_sources else safe_name(path))
        return self.urls.get(public(url), url)

    def _extents(self, index: Availability, selection: Selection) -> Iterator[pa.Table]:
        for part in select_extents(index.paths, selection, EXTENTS.schema.names):
            rows = whole_extents(part.filter(pc.field("sample_rate") > 0))
            paths = rows["path"].combine_chunks().dictionary_encode()
            urls = [public(self._url(index, path)) for path in paths.dictionary.to_pylist()]
            columns = {name: rows[name] for name in ("sample_count", *Extent._fields)}
            columns |= {name: rows[name].cast(pa.int64()) for name in ("start_time", "end_time")}
            yield pa.table(columns | {"url": pa.array(urls, pa.string()).take(paths.indices)})

    def _files(self, index: Availability) -> Iterator[Input]:
        tolerance = index.settings.time_tolerance
        if not index.settings.strategy.points_at_sources:
            for path, size, checksum in _data_files(index):
                name = path.removeprefix(f"{Output.DATA.folder}/").removesuffix(Output.DATA.suffix)
                account = {"content_size": size, "bytes_converted": size}
                entry = FileInfo(self._url(index, path), size, checksum, safe_name(name))
                yield Input(entry, account | {"source_checksum": checksum}, tolerance)
            return
        problems = _problems(index.paths) if index is self.loose else {}
        for row in read_table(index.paths, FILES).to_pylist():
            url, name = self._url(index, row["source"]), row["name"] and safe_name(row["name"])
            yield Input(
                FileInfo(url, row["source_size"], row["source_version"], name),
                {column: row[column] for column in _ACCOUNT},
                tolerance,
                row["status"] != "skipped",
                tuple(problems.get(row["source"], ())),
                row["container"],
            )


def _data_files(index: Availability) -> Iterator[tuple[str, int, str]]:
    rows = read_table(index.paths, *index.settings.strategy.listed_in).drop_null()
    return zip(*(column.to_pylist() for column in rows.columns), strict=True)


def _problems(paths: ArchivePaths) -> dict[str, list[Problem]]:
    found = defaultdict(list)
    columns = ("message", "byte_offset", "byte_length", "count", "source_id")
    for row in read_table(paths, PROBLEMS).to_pylist():
        if row["code"] not in RESTATED:
            problem = Problem(Code[row["code"].upper()], *(row[name] for name in columns))
            found[row["source"]].append(problem)
    return found
