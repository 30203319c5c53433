"""Decode a source again, and compare every sample and time with the archive."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from ..archive.changes import dataless_sources
from ..archive.locating import locate
from ..archive.metadata_files import user_metadata_copies
from ..archive.settings import MigrateSettings
from ..compare.by_time import compare_by_time
from ..compare.samples import (
    Difference,
    compare_in_order,
    portable_kernels,
    read_records,
    read_split,
)
from ..errors import FormatError, SeedbeamError, UsageError
from ..index.checksum import RunningChecksum, sha256_of
from ..index.paths import ArchivePaths
from ..index.tables import Attempt, Row, Status
from ..miniseed.batch import Batch
from ..miniseed.records import Kind
from ..problems import Code
from ..reconcile.verdicts import content_key
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split, begins_text_metadata, join_ranges
from ..storage.errors import MissingError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import public
from ..storage.members import each_file
from ..text import plural
from .results import MOST_IN_A_FILE, AuditResult


def kept_metadata(paths: ArchivePaths) -> ReadOptions:
    """Options that read sources by the archive's own copies of their metadata."""
    try:
        given, dataless = user_metadata_copies(paths), dataless_sources(paths)
        return ReadOptions(metadata_files=given, dataless_sources=dataless)
    except (FormatError, UnreadableError):
        return ReadOptions()  # The inventory reports the damage.


def as_read(read_with: str | None, kept: ReadOptions) -> ReadOptions:
    """The options with which a source was read. Metadata that came later are left out."""
    hints = read_with or ""
    return ReadOptions(
        metadata_files=kept.metadata_files if "metadata_files" in hints else (),
        dataless_sources=kept.dataless_sources if "dataless_sources" in hints else (),
    ).recalling(read_with)


class SourceReading:
    """Reads a source whole, once, and keeps its checksums."""

    def __init__(self, file: FileInfo, options: ReadOptions) -> None:
        self._file, self._reader = file, SplitReader(Split(file), options)
        self.content, self._sha256 = RunningChecksum(), hashlib.sha256()
        #: Of its control headers, or of all of it if it is StationXML or RESP.
        self.metadata_sha256 = hashlib.sha256()
        self.record_count = 0

    def batches(self) -> Iterator[Batch]:
        """The source, as the conversion would find it."""
        is_text = False
        for batch in self._reader:
            is_text |= self.content.size == 0 and begins_text_metadata(batch.chunk)
            batch = batch.as_metadata() if is_text else batch
            self.content = self.content.plus(batch.chunk.spans.buffer)
            self._sha256.update(batch.chunk.spans.buffer.data)
            for offset, length in join_ranges(batch.spans_of(Kind.CONTROL)):
                self.metadata_sha256.update(batch.source_bytes(offset, length).data)
            self.record_count += len(batch.records)
            yield batch

    def is_as_in(self, row: Row) -> bool:
        """Once it has been read: whether it has every checksum that a row of `files` gives it."""
        # A residue keeps a file whose compression is damaged as it is stored.
        sha256 = (
            sha256_of(self._file) if self._reader.is_kept_as_stored else self._sha256.hexdigest()
        )
        content = (self.content.size, self.content.checksum)
        if content_key(row) is None:
            return bool(self.record_count) == bool(row["record_count"])
        return content_key(row) == content and row["sha256"] in (None, sha256)


class Comparison(NamedTuple):
    """A source beside the archive."""

    reading: SourceReading
    differences: list[Difference]
    #: The samples that were `compared`, and those that a selection has `left_out`.
    samples: Counter[str]


def compare_file(
    paths: ArchivePaths, settings: MigrateSettings, row: Row, kept: ReadOptions, file: FileInfo
) -> Comparison:
    """Read a source whole, and look for its samples where a row of `files` says that they are."""
    original = SourceReading(file, replace(as_read(row["read_with"], kept), decode=True))
    samples, locate = Counter[str](), partial(settings.strategy.files_with, paths, row)
    with portable_kernels():
        readings = (read_records(each.records) for each in original.batches() if len(each.records))
        if settings.tidying:
            found = compare_by_time(readings, settings, locate, samples)
        else:
            written = (each for data in locate("", 0, 0) for each in read_split(Split(data)))
            found = compare_in_order(readings, written, samples)
        differences = list(islice(found, MOST_IN_A_FILE))
        for _ in readings:  # Its checksums are of all of it.
            pass
    return Comparison(original, differences, samples)


def compare_sources(
    paths: ArchivePaths, settings: MigrateSettings, rows: Sequence[Row], kept: ReadOptions
) -> AuditResult:
    """How the archive differs from one source, or from some members of one container."""
    if not (container := rows[0]["container"]):
        return _compare(paths, settings, rows[0], kept)
    result, left = AuditResult(), {row["source"]: row for row in rows}
    failure: SeedbeamError = MissingError(f"{container} no longer has this member")
    try:
        with closing(each_file([existing(locate(paths, container))], lambda *_: None)) as members:
            while left and (member := next(members, None)):
                if row := left.pop(public(member.url), None):
                    result.include([_compare(paths, settings, row, kept, member)])
    except UnreadableError as error:
        failure = error
    return result.include(_not_compared(row, failure) for row in left.values())


def _not_compared(row: Row, error: SeedbeamError) -> AuditResult:
    result, may_go = AuditResult(), row["status"] == Status.SKIPPED or row["certified"]
    if not (isinstance(error, MissingError) and may_go):
        result.note(Code.SOURCE_NOT_COMPARED, str(row["source"]), str(error), source=row["source"])
    return result


def _compare(
    paths: ArchivePaths,
    settings: MigrateSettings,
    row: Row,
    kept: ReadOptions,
    file: FileInfo | None = None,
) -> AuditResult:
    result, source = AuditResult(), row["source"]
    is_skipped = row["status"] == Status.SKIPPED
    try:
        file = file or existing(locate(paths, source or ""))
        original, differences, samples = compare_file(paths, settings, row, kept, file)
    except (UnreadableError, FormatError, UsageError) as error:
        return _not_compared(row, error)
    result.counts.update(sources_compared=int(not is_skipped), samples_compared=samples["compared"])
    if not original.is_as_in(row):
        message = "It has changed since it was migrated. If it is right now, migrate with --full."
        if row["attempt_status"] == Attempt.REFUSED:
            message = "It has lost data since it was migrated. The archive keeps what it had."
        result.note(Code.CHANGED_OBJECT, source, message, source=source)
    if left_out := samples["left_out"]:
        result.counts["samples_left_out"] += left_out
        message = f"The selection {settings.selection} left out {plural(left_out, 'sample')} of it."
        result.note(Code.LEFT_OUT, source, message, source=source)
    for source_offset, data_offset, cause in differences:
        place = source if source_offset is None else f"{source} at byte {source_offset}"
        path, message = row["path"] or source, f"Beside {place}, {cause}."
        result.note(Code.DIFFERS_FROM_SOURCE, path, message, offset=data_offset, source=source)
    return result
