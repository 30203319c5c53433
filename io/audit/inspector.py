"""Reread the files of a work item, and judge them by the index."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from ..archive.layout import Layout, digest
from ..archive.outcome import Content, extent_rows
from ..archive.seal import is_intact
from ..archive.settings import Settings
from ..archive.tables import Row
from ..errors import FormatError, UsageError
from ..miniseed.batch import Batch
from ..miniseed.findings import merge_problems
from ..miniseed.records import Kind
from ..miniseed.runs import Runs
from ..problems import Code
from ..sources.pieces import Piece
from ..sources.reading import PieceReader, ReadOptions
from ..storage.errors import MissingError, UnreadableError
from ..storage.listing import Entry, existing
from ..storage.reading import read_bytes
from ..storage.urls import from_url
from .extents import compare_extents
from .inventory import Stored, Task, source_size
from .objects import measure
from .report import MOST_IN_A_FILE, Report
from .sharing import map_files
from .shelf import BROKEN_SEAL
from .sources import as_read, compare_source


class _Seen(NamedTuple):
    report: Report
    #: What the file's records make, unless they are damaged.
    extents: Runs | None = None


@dataclass(frozen=True)
class Inspector:
    """Only reads. `reading` has the metadata with which sources are read again."""

    layout: Layout
    settings: Settings
    reading: ReadOptions
    advance: Callable[[int], None] | None = None

    def inspect(self, task: Task) -> Report:
        """All that is wrong in a work item."""
        paths = [file.path for file in task.files]
        sources = [str(row["source"]) for row in task.sources]
        seen = map_files(self._inspect_file, task.files, self.layout.root, *paths)
        report = Report(digest(*paths, "", *sources)).include(each.report for each in seen)
        if task.extents is not None:
            found = zip(task.files, (each.extents for each in seen), strict=True)
            _check_extents(task, [(file, runs) for file, runs in found if runs], report)
        return report.include(map_files(self._compare, task.sources, self.layout.root, *sources))

    def _inspect_file(self, file: Stored) -> _Seen:
        report, extents = Report(), None
        try:
            entry = file.entry or existing(from_url(file.path))
            report.counts.update(files_checked=1, bytes_checked=entry.size)
            if file.row is not None:
                content, extents = self._scan(file, file.row, entry, report)
                if extents is not None:
                    _check_content(file, entry, content, report)
            elif file.checksum is not None:
                _check_content(file, entry, measure(entry), report)
            elif not is_intact(read_bytes(entry.url), file.path):
                report.note(Code.CHANGED_OBJECT, file.path, BROKEN_SEAL, source=file.source)
        except (UnreadableError, FormatError, UsageError) as error:
            code = (
                Code.MISSING_OBJECT if isinstance(error, MissingError) else Code.UNREADABLE_OBJECT
            )
            report.note(code, file.path, str(error), source=file.source)
        self._advance(file.size)
        return _Seen(report, extents)

    def _scan(
        self, file: Stored, row: Row, entry: Entry, report: Report
    ) -> tuple[Content, Runs | None]:
        """Check every CRC and payload. In a source, damage is no news: `problems` has it."""
        in_place, tolerance = self.settings.in_place, self.settings.time_tolerance
        options = as_read(row["read_with"], self.reading) if in_place else ReadOptions()
        content, runs = Content(), []
        for batch in PieceReader(
            Piece(entry), replace(options, decode=not self.settings.headers_only)
        ):
            content = content.plus(batch.chunk.spans.buffer)
            if not in_place and len(report.findings) < MOST_IN_A_FILE:
                _check_records(file, batch, report)
            if len(batch.records):
                runs.append((batch.offset, Runs.find(batch.records, tolerance)))
        extents = Runs.concatenate(runs).merged(tolerance)
        counts = {name: int(extents.rows[name].sum()) for name in ("record_count", "sample_count")}
        report.counts.update(records=counts["record_count"], samples=counts["sample_count"])
        if report.findings:
            return content, None
        wrong = [
            f"{name} is {n}, not {row[name]}" for name, n in counts.items() if n != row.get(name, n)
        ]
        if wrong and content.checksum == file.checksum:
            message = f"Its {'; its '.join(wrong)} as `files` says."
            report.note(Code.INDEX_MISMATCH, file.path, message, source=file.source)
        return content, extents

    def _compare(self, row: Row) -> Report:
        report = compare_source(self.layout, self.settings, row, self.reading)
        self._advance(source_size(row))
        return report

    def _advance(self, size: int) -> None:
        if self.advance is not None:
            self.advance(size)


def _check_records(file: Stored, batch: Batch, report: Report) -> None:
    """A data file holds sound miniSEED 3 records, and nothing else."""
    if batch.chunk.kinds == {Kind.RECORD3} and not batch.problems:
        return
    faults = [(p.byte_offset, p.message) for p in merge_problems(batch.problems) if p.quarantines]
    for kind in (Kind.RECORD2, Kind.CONTROL, Kind.BLANK):
        faults += [
            (at, "These bytes are not miniSEED 3.") for at, _ in islice(batch.spans_of(kind), 1)
        ]
    for offset, message in sorted(faults)[: MOST_IN_A_FILE - len(report.findings)]:
        report.note(Code.CHANGED_OBJECT, file.path, message, offset=offset, source=file.source)


def _check_content(file: Stored, entry: Entry, content: Content, report: Report) -> None:
    size = (file.row or {}).get("output_size" if file.entry else "source_size")
    if size is not None and size != entry.size:
        message, offset = f"It has {entry.size:,} bytes, not {size:,}.", min(size, entry.size)
    elif content.checksum != file.checksum:
        message, offset = f"Its checksum is {content.checksum}, not {file.checksum}.", None
    else:
        return
    report.note(Code.CHANGED_OBJECT, file.path, message, offset=offset, source=file.source)


def _check_extents(task: Task, found: list[tuple[Stored, Runs]], report: Report) -> None:
    sources = {file.path: file.source for file, _ in found}
    rows = extent_rows([runs for _, runs in found], list(sources), list(sources))
    noted = Counter[str]()
    for path, offset, cause in compare_extents(task.extents, rows, list(sources)):
        noted[path] += 1
        if noted[path] <= MOST_IN_A_FILE:
            report.note(Code.INDEX_MISMATCH, path, cause, offset=offset, source=sources[path])
