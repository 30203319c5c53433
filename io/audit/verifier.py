"""Reread the files of a work item, and judge them by the index."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import NamedTuple, cast

from ..archive.locating import locate
from ..archive.settings import ArchiveSettings, MigrateSettings
from ..errors import FormatError, UsageError
from ..index.checksum import RunningChecksum, is_intact, measure
from ..index.paths import ArchivePaths, digest
from ..index.rows import extent_rows
from ..index.tables import Row
from ..miniseed.batch import Batch
from ..miniseed.findings import merge_problems
from ..miniseed.records import Kind
from ..miniseed.runs import Runs
from ..problems import Code
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.errors import MissingError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import parse_public
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from .checklist import WRONG_CHECKSUM
from .extents import compare_extents
from .inventory import Stored, VerifyTask, source_size
from .results import MOST_IN_A_FILE, AuditResult
from .sources import as_read, compare_sources


class _Seen(NamedTuple):
    result: AuditResult
    #: What the file's records make, unless they are damaged.
    extents: Runs | None = None


@dataclass(frozen=True)
class Verifier:
    """Only reads. `reading` has the metadata with which sources are read again."""

    paths: ArchivePaths
    settings: ArchiveSettings
    reading: ReadOptions
    on_progress: Callable[[int], None] | None = None

    def inspect(self, task: VerifyTask) -> AuditResult:
        """All that is wrong in a work item."""
        names = [file.path for file in task.files]
        sources = [str(row["source"]) for row in task.sources]
        places = [self.paths.root, *map(parse_public, (*names, *sources))]
        seen = list(map_concurrently(self._inspect_file, task.files, *places))
        result = AuditResult(digest(*names, "", *sources)).include(each.result for each in seen)
        if task.extents is not None:
            found = zip(task.files, (each.extents for each in seen), strict=True)
            _check_extents(task, [(file, runs) for file, runs in found if runs], result)
        together = groupby(task.sources, lambda row: row["container"] or row["source"])
        groups = (list(rows) for _, rows in together)
        return result.include(map_concurrently(self._compare, groups, *places))

    def _inspect_file(self, file: Stored) -> _Seen:
        result, extents = AuditResult(), None
        try:
            entry = file.entry or existing(locate(self.paths, file.path))
            result.counts.update(files_checked=1, bytes_checked=entry.size)
            if file.row is not None:
                content, extents = self._scan(file, file.row, entry, result)
                if extents is not None:
                    _check_content(file, entry, content, result)
            elif file.checksum is not None:
                _check_content(file, entry, measure(entry), result)
            elif not is_intact(read_bytes(entry.url), file.path):
                result.note(Code.CHANGED_OBJECT, file.path, WRONG_CHECKSUM, source=file.source)
        except (UnreadableError, FormatError, UsageError) as error:
            code = (
                Code.MISSING_OBJECT if isinstance(error, MissingError) else Code.UNREADABLE_OBJECT
            )
            result.note(code, file.path, str(error), source=file.source)
        self._advance(file.size)
        return _Seen(result, extents)

    def _scan(
        self, file: Stored, row: Row, entry: FileInfo, result: AuditResult
    ) -> tuple[RunningChecksum, Runs | None]:
        """Check every CRC and payload. In a source, damage is no news: `problems` has it."""
        in_place, tolerance = self.settings.strategy.points_at_sources, self.settings.time_tolerance
        options = as_read(row["read_with"], self.reading) if in_place else ReadOptions()
        content, runs = RunningChecksum(), []
        for batch in SplitReader(Split(entry), replace(options, decode=self.settings.decodes)):
            content = content.plus(batch.chunk.spans.buffer)
            if not in_place and len(result.findings) < MOST_IN_A_FILE:
                _check_records(file, batch, result)
            if len(batch.records):
                runs.append((batch.offset, Runs.find(batch.records, tolerance)))
        extents = Runs.concatenate(runs).merged(tolerance)
        counts = {name: int(extents.rows[name].sum()) for name in ("record_count", "sample_count")}
        result.counts.update(records=counts["record_count"], samples=counts["sample_count"])
        if result.findings:
            return content, None
        wrong = [
            f"{name} is {n}, not {row[name]}" for name, n in counts.items() if n != row.get(name, n)
        ]
        if wrong and content.checksum == file.checksum:
            message = f"Its {'; its '.join(wrong)} as `files` says."
            result.note(Code.INDEX_MISMATCH, file.path, message, source=file.source)
        return content, extents

    def _compare(self, rows: list[Row]) -> AuditResult:
        result = compare_sources(
            self.paths, cast(MigrateSettings, self.settings), rows, self.reading
        )
        self._advance(sum(map(source_size, rows)))
        return result

    def _advance(self, size: int) -> None:
        if self.on_progress is not None:
            self.on_progress(size)


def _check_records(file: Stored, batch: Batch, result: AuditResult) -> None:
    """A data file holds sound miniSEED 3 records, and nothing else."""
    if batch.chunk.kinds == {Kind.RECORD3} and not batch.problems:
        return
    faults = [(p.byte_offset, p.message) for p in merge_problems(batch.problems) if p.quarantines]
    for kind in (Kind.RECORD2, Kind.CONTROL, Kind.BLANK):
        faults += [
            (at, "These bytes are not miniSEED 3.") for at, _ in islice(batch.spans_of(kind), 1)
        ]
    for offset, message in sorted(faults)[: MOST_IN_A_FILE - len(result.findings)]:
        result.note(Code.CHANGED_OBJECT, file.path, message, offset=offset, source=file.source)


def _check_content(
    file: Stored, entry: FileInfo, content: RunningChecksum, result: AuditResult
) -> None:
    size = (file.row or {}).get("output_size" if file.entry else "source_size")
    if size is not None and size != entry.size:
        message, offset = f"It has {entry.size:,} bytes, not {size:,}.", min(size, entry.size)
    elif content.checksum != file.checksum:
        message, offset = f"Its checksum is {content.checksum}, not {file.checksum}.", None
    else:
        return
    result.note(Code.CHANGED_OBJECT, file.path, message, offset=offset, source=file.source)


def _check_extents(task: VerifyTask, found: list[tuple[Stored, Runs]], result: AuditResult) -> None:
    sources = {file.path: file.source for file, _ in found}
    rows = extent_rows([runs for _, runs in found], list(sources), list(sources))
    noted = Counter[str]()
    for path, offset, cause in compare_extents(task.extents, rows, list(sources)):
        noted[path] += 1
        if noted[path] <= MOST_IN_A_FILE:
            result.note(Code.INDEX_MISMATCH, path, cause, offset=offset, source=sources[path])
