"""Judge the files of an archive by what the index says of them, reading each only once."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from ..archive.locating import locate
from ..archive.settings import ArchiveSettings
from ..errors import FormatError, UsageError
from ..index.checksum import RunningChecksum, is_intact, measure
from ..index.paths import ArchivePaths
from ..index.rows import extent_rows
from ..index.tables import Row
from ..miniseed.batch import Batch
from ..miniseed.findings import merge_problems
from ..miniseed.records import Kind
from ..miniseed.runs import Runs
from ..problems import Code
from ..residue.container import Read
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.errors import MissingError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import parse_public
from ..storage.reading import StoredFile, read_bytes
from ..storage.threads import map_concurrently
from .checklist import WRONG_CHECKSUM
from .extents import compare_extents
from .inventory import Stored, VerifyTask
from .results import MOST_IN_A_FILE, AuditResult

_DECODING, _NOT_DECODING = ReadOptions(), ReadOptions(decode=False)


class _Seen(NamedTuple):
    result: AuditResult
    #: What the file's records make, unless they are damaged.
    extents: Runs | None = None


class FileChecker:
    """Checks the files of a work item. `reading` has the metadata with which sources are read.

    A file that is read to its end through `batches` or `reader` is checked on the way, and
    `finish` reads only the others.
    """

    def __init__(
        self, paths: ArchivePaths, settings: ArchiveSettings, reading: ReadOptions, task: VerifyTask
    ) -> None:
        self._paths, self._settings, self._reading, self._task = paths, settings, reading, task
        self._files = {file.path: file for file in task.files}
        self._seen: dict[tuple[str, str | None], _Seen] = {}

    def batches(self, path: str) -> Iterator[Batch]:
        """A data file of the archive."""
        file = self._files.get(path)
        if file and file.entry and file.row:
            yield from self._scan(file, file.row, file.entry, _opened(file.entry))
        else:
            yield from SplitReader(Split(existing(self._paths.url_inside(path))))

    def reader(self, path: str) -> Read:
        """The bytes of another file of the archive."""
        file = self._files.get(path)
        if not (file and file.entry and file.checksum and file.row is None):
            return StoredFile(existing(self._paths.url_inside(path))).read
        entry, stored, content = file.entry, StoredFile(file.entry), RunningChecksum()

        def read(size: int) -> bytes:
            nonlocal content
            content = content.plus(data := stored.read(size))
            if len(data) < size:
                _check_content(file, entry, content, result := _opened(entry))
                self._seen[file.path, file.source] = _Seen(result)
            return data

        return read

    def finish(self, on_progress: Callable[[int], None] | None) -> AuditResult:
        """All that is wrong with the files, and with their rows of `extents`."""
        files, result, found = self._task.files, AuditResult(), []
        places = (parse_public(file.path) for file in files)
        checked = map_concurrently(self._check, files, self._paths.root, *places)
        for file, seen in zip(files, checked, strict=True):
            result.include([seen.result])
            if seen.extents:
                found.append((file, seen.extents))
            if on_progress is not None:
                on_progress(file.size)
        if self._task.extents is not None:
            _check_extents(self._task.extents, found, result)
        return result

    def _check(self, file: Stored) -> _Seen:
        if seen := self._seen.get((file.path, file.source)):
            return seen
        result = AuditResult()
        try:
            entry = file.entry or existing(locate(self._paths, file.path))
            result = _opened(entry)
            if file.row is not None:
                for _ in self._scan(file, file.row, entry, result):
                    pass
                return self._seen[file.path, file.source]
            if file.checksum is not None:
                _check_content(file, entry, measure(entry), result)
            elif not is_intact(read_bytes(entry.url), file.path):
                result.note(Code.CHANGED_OBJECT, file.path, WRONG_CHECKSUM, source=file.source)
        except (UnreadableError, FormatError, UsageError) as error:
            code = (
                Code.MISSING_OBJECT if isinstance(error, MissingError) else Code.UNREADABLE_OBJECT
            )
            result.note(code, file.path, str(error), source=file.source)
        return _Seen(result)

    def _scan(
        self, file: Stored, row: Row, entry: FileInfo, result: AuditResult
    ) -> Iterator[Batch]:
        """Check every CRC and payload. In a source, damage is no news: `problems` has it."""
        settings = self._settings
        in_place, tolerance = settings.strategy.points_at_sources, settings.time_tolerance
        read_with = row["read_with"] if in_place else None
        options = as_read(read_with, self._reading, decode=settings.decodes)
        content, runs = RunningChecksum(), []
        for batch in SplitReader(Split(entry), options):
            content = content.plus(batch.chunk.spans.buffer)
            if not in_place and len(result.findings) < MOST_IN_A_FILE:
                _check_records(file, batch, result)
            if len(batch.records):
                # An older archive's own files may hold two channels that differ only in dashes.
                records = (batch.without_dashes() if in_place else batch).records
                runs.append((batch.offset, Runs.of_channels(records, tolerance)))
            yield batch
        extents = Runs.concatenate(runs).merged(tolerance)
        counts = {name: int(extents.rows[name].sum()) for name in ("record_count", "sample_count")}
        result.counts.update(records=counts["record_count"], samples=counts["sample_count"])
        if is_sound := not result.findings:
            if content.checksum == file.checksum:
                _check_counts(file, row, counts, result)
            _check_content(file, entry, content, result)
        self._seen[file.path, file.source] = _Seen(result, extents if is_sound else None)


def as_read(read_with: str | None, kept: ReadOptions, *, decode: bool) -> ReadOptions:
    """The options with which a source was read. Metadata that came later are left out."""
    if not read_with:
        return _DECODING if decode else _NOT_DECODING
    return ReadOptions(
        metadata_files=kept.metadata_files if "metadata_files" in read_with else (),
        dataless_sources=kept.dataless_sources if "dataless_sources" in read_with else (),
        decode=decode,
    ).recalling(read_with)


def _opened(entry: FileInfo) -> AuditResult:
    return AuditResult(counts=Counter(files_checked=1, bytes_checked=entry.size))


def _check_counts(file: Stored, row: Row, counts: dict[str, int], result: AuditResult) -> None:
    wrong = [
        f"{name} is {n}, not {row[name]}" for name, n in counts.items() if n != row.get(name, n)
    ]
    if wrong:
        message = f"Its {'; its '.join(wrong)} as `files` says."
        result.note(Code.INDEX_MISMATCH, file.path, message, source=file.source)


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
    elif file.entry and content.size != entry.size:
        message, offset = "It has been compressed.", None
    else:
        return
    result.note(Code.CHANGED_OBJECT, file.path, message, offset=offset, source=file.source)


def _check_extents(
    indexed: pa.Table, found: list[tuple[Stored, Runs]], result: AuditResult
) -> None:
    sources = {file.path: file.source for file, _ in found}
    rows = extent_rows([runs for _, runs in found], list(sources), list(sources))
    noted = Counter[str]()
    for path, offset, cause in compare_extents(indexed, rows, list(sources)):
        noted[path] += 1
        if noted[path] <= MOST_IN_A_FILE:
            result.note(Code.INDEX_MISMATCH, path, cause, offset=offset, source=sources[path])
