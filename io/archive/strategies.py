"""Output strategies: where an archive keeps its waveforms, and all that follows from that."""

from dataclasses import dataclass
from typing import ClassVar

from ..index.paths import ArchivePaths, DayType, Output, day_path
from ..index.tables import DAYS, FILES, Row
from ..miniseed.runs import Runs
from ..storage.file_info import FileInfo
from ..storage.listing import existing, stat
from ..storage.locations import as_url
from ..storage.threads import map_concurrently
from ..times import DAY, SECOND


@dataclass(frozen=True)
class PerSource:
    """One miniSEED 3 file for each source. The other strategies differ from this one."""

    #: What is written for a source.
    outputs: frozenset[Output] = frozenset({Output.DATA, Output.METADATA, Output.QUARANTINE})
    #: Whether sources stay unsplit: neither a SHA-256 nor merging records can be done in parts.
    whole_files: bool = False
    #: The table that lists the files of records, and its columns for path, size and checksum.
    listed_in: ClassVar = (FILES, ("path", "output_size", "output_checksum"))
    #: Whether extents point into the sources, which may be compressed or need options to be read.
    points_at_sources: ClassVar = False
    #: Whether a source's records only wait, to be written to files that it shares with others.
    regroups: ClassVar = False

    def extents(self, runs: Runs, time_tolerance: float | None) -> Runs:
        """The extents that a journal entry gives for the runs of a whole source."""
        return runs.merged(time_tolerance)

    def extent_path(self, file: Row) -> str | None:
        """The `path` of the extents of a row of `files`."""
        return file.get("path")

    def files_with(
        self, paths: ArchivePaths, file: Row, source_id: str, start: int, end: int
    ) -> list[FileInfo]:
        """The data files that may hold what a source gave of a channel between two times."""
        return [existing(paths.url_inside(file["path"]))] if file["path"] else []


class ByDay(PerSource):
    """The SDS layout: one file for each channel and day, made from any number of sources."""

    listed_in: ClassVar = (DAYS, ("path", "size", "checksum"))
    regroups: ClassVar = True

    def extents(self, runs: Runs, time_tolerance: float | None) -> Runs:
        """They only point at records that wait for their day file, so none may span two days."""
        return runs

    def files_with(
        self, paths: ArchivePaths, file: Row, source_id: str, start: int, end: int
    ) -> list[FileInfo]:
        """A leap second is filed under the day that it ends."""
        days = range((start - SECOND) // DAY, end // DAY + 1)
        urls = [paths.url(day_path(source_id, day, letter)) for day in days for letter in DayType]
        return list(filter(None, map_concurrently(stat, urls, paths.root)))


@dataclass(frozen=True)
class InPlace(PerSource):
    """No waveforms are written: the index points at the sources where they lie."""

    outputs: frozenset[Output] = frozenset({Output.METADATA})
    points_at_sources: ClassVar = True

    def extent_path(self, file: Row) -> str | None:
        return as_url(file["source"])
