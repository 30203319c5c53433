"""Write the files of an export."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

from ..audit.results import AuditResult
from ..audit.target import place_in_target
from ..compare.coverage import records_cover_times
from ..errors import FormatError
from ..index.paths import ArchivePaths, DayType, as_type_path, digest
from ..miniseed.records import Records
from ..mseed2.codes import why_unfit
from ..mseed2.writer import Mseed2Writer, Written
from ..problems import Code
from ..query.availability import Availability
from ..query.fetching import Extent
from ..sds.day_types import type_letters
from ..storage.errors import ConflictError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import Location, public
from ..storage.threads import map_concurrently
from ..storage.writing import ObjectWriter
from .existing import is_part_of, is_same, is_source
from .findings import count_problems
from .plan import ExportTask, Reading, WorkItem
from .reading import Reader
from .settings import ExportSettings

#: Reads the records of one exported file from some readings.
_Content = Callable[[Sequence[Reading]], Iterable[Records]]


@dataclass(frozen=True)
class Exporter:
    """Writes miniSEED 2 files below `target`. Doing anything twice is harmless."""

    index: Availability
    target: ArchivePaths
    settings: ExportSettings
    on_progress: Callable[[int], None] | None = None

    def export(self, groups: WorkItem) -> AuditResult:
        """Do a work item. One file's failure does not stop the others."""
        places = self.index.paths.root, self.target.root
        result = AuditResult(digest(*(group[0].name for group in groups)))
        return result.include(map_concurrently(self._export_group, groups, *places))

    def _export_group(self, tasks: Sequence[ExportTask]) -> AuditResult:
        with closing(Reader(self.index)) as reader:
            reader.prepare(reading for task in tasks for reading in task.readings if len(tasks) > 1)
            return AuditResult().include(self._export(task, reader) for task in tasks)

    def _export(self, task: ExportTask, reader: Reader) -> AuditResult:
        result, new_id = AuditResult(), self.settings.new_id
        readings = _only(task.readings, lambda extent: not why_unfit(new_id(extent.source_id)))
        try:
            for name, content in self._files(task.name, readings, reader):
                result.include([self._store(task._replace(name=name, readings=readings), content)])
        except (FormatError, UnreadableError) as error:
            result.counts["files_failed"] += 1
            result.note(Code.NOT_EXPORTED, public(self.target.url(task.name)), str(error))
        if self.on_progress is not None:
            self.on_progress(task.size)
        return result

    def _files(
        self, name: str, readings: Sequence[Reading], reader: Reader
    ) -> Iterator[tuple[str, _Content]]:
        """The files of a task. SDS keeps logs, detections and the like in day files of their own,
        and only the records themselves tell which they are."""
        if self.settings.layout != "sds":
            yield name, reader.in_stored_order
            return
        untimed = _only(readings, lambda extent: extent.sample_rate == 0)
        letters = {chr(n) for each in reader.in_time_order(untimed) for n in type_letters(each)}
        for letter in sorted({*letters, DayType.WAVEFORM}):
            yield as_type_path(name, letter), partial(_of_type, reader, letter)

    def _store(self, task: ExportTask, content: _Content) -> AuditResult:
        """Write one file, unless it is there already."""
        url = place_in_target(self.index.paths, self.target, task.name)
        if (there := stat(url)) is None:
            with suppress(ConflictError):  # Another attempt has been quicker.
                return self._write(url, content(task.readings), exclusive=True)
            there = stat(url)
        result = AuditResult()
        if there and is_same(there, self._converted(url, content(task.readings), result)):
            return replace(result, counts=_as_unchanged(result.counts))
        if result.counts["bytes_written"] == 0 and there:
            return result
        if there and (cause := self._why_kept(there, task, content)):
            result = AuditResult(counts=Counter(files_failed=1))
            result.note(Code.TARGET_DIFFERS, public(url), cause)
            return result
        result = self._write(url, content(task.readings), exclusive=there is None)
        result.counts["files_replaced"] += there is not None
        return result

    def _write(self, url: Location, batches: Iterable[Records], *, exclusive: bool) -> AuditResult:
        result = AuditResult()
        with ObjectWriter(url, self.target.staging, exclusive=exclusive) as file:
            for written in self._converted(url, batches, result):
                file.write(written.data.data)
            if file.size == 0:
                file.abort()
        result.counts["files_written"] += file.size > 0
        return result

    def _converted(
        self, url: Location, batches: Iterable[Records], result: AuditResult
    ) -> Iterator[Written]:
        """The records of a file as miniSEED 2, counted into `result` with their problems."""
        # SDS readers look for the codes of the file's name in its records.
        as_sources = self.settings.layout == "source"
        writer = Mseed2Writer(self.settings.record_length, original_codes=as_sources)
        for written in map(writer.write, map(self._renamed, batches)):
            result.counts.update(
                records=written.record_count,
                samples=written.sample_count,
                bytes_written=len(written.data),
            )
            count_problems(written.problems, public(url), result.counts)
            yield written

    def _renamed(self, records: Records) -> Records:
        names = list(map(self.settings.new_id, records.source_ids))
        return replace(records, source_ids=names)

    def _why_kept(self, there: FileInfo, task: ExportTask, content: _Content) -> str | None:
        """Why a file that differs from its export is not replaced."""
        if is_source(self.index.paths, there.url, task.sources):
            return "It is a source of the archive, which not even --overwrite replaces."
        if is_part_of(there, self._converted(there.url, content(task.readings), AuditResult())):
            return None
        if not records_cover_times(lambda: map(self._renamed, content(task.readings)), there):
            return (
                "It has channels or times that this export lacks, so not even --overwrite replaces "
                "it. Choose another TARGET or --layout sds, or remove the file."
            )
        if self.settings.overwrite:
            return None
        return (
            "It differs from what this export would write, and was left; --overwrite replaces it."
        )


def _of_type(reader: Reader, letter: str, readings: Sequence[Reading]) -> Iterator[Records]:
    if letter != DayType.WAVEFORM:
        readings = _only(readings, lambda extent: extent.sample_rate == 0)
    for records in reader.in_time_order(readings):
        is_own = type_letters(records) == ord(letter)
        if is_own.any():
            yield records if is_own.all() else records.take(is_own)


def _only(readings: Iterable[Reading], is_wanted: Callable[[Extent], bool]) -> list[Reading]:
    narrowed = (each._replace(extents=list(filter(is_wanted, each.extents))) for each in readings)
    return [reading for reading in narrowed if reading.extents]


def _as_unchanged(counts: Counter[str]) -> Counter[str]:
    return Counter({**counts, "files_unchanged": 1, "bytes_written": 0})
