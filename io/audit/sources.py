"""Decode a source again, and compare every sample and time with the archive."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from ..archive.changes import dataless_sources
from ..archive.metadata_files import user_metadata_copies
from ..archive.settings import MigrateSettings
from ..errors import FormatError, UsageError
from ..index.checksum import RunningChecksum
from ..index.paths import ArchivePaths
from ..index.tables import Row
from ..problems import Code
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from .by_time import compare_by_time
from .results import MOST_IN_A_FILE, AuditResult
from .samples import (
    Difference,
    Reading,
    compare_in_order,
    portable_kernels,
    read_records,
    read_split,
)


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


def compare_source(
    paths: ArchivePaths, settings: MigrateSettings, row: Row, kept: ReadOptions
) -> AuditResult:
    """How the archive differs from the source of a row of `files`."""
    result, source = AuditResult(), row["source"]
    try:
        original = _Original(existing(source or ""), as_read(row["read_with"], kept))
        with portable_kernels():
            readings = original.readings()
            differences = list(islice(_compare(paths, settings, row, readings), MOST_IN_A_FILE))
            for _ in readings:  # Its checksum is of all of it.
                pass
    except (UnreadableError, FormatError, UsageError) as error:
        result.note(Code.SOURCE_NOT_COMPARED, str(source), str(error), source=source)
        return result
    result.counts.update(sources_compared=1, samples_compared=original.sample_count)
    if original.content.checksum != row["source_checksum"]:
        message = "It has changed since it was migrated. If it is right now, migrate with --full."
        result.note(Code.CHANGED_OBJECT, source, message, source=source)
    for source_offset, data_offset, cause in differences:
        place = source if source_offset is None else f"{source} at byte {source_offset}"
        path, message = row["path"] or source, f"Beside {place}, {cause}."
        result.note(Code.DIFFERS_FROM_SOURCE, path, message, offset=data_offset, source=source)
    return result


class _Original:
    """Reads a source once, and keeps count."""

    def __init__(self, entry: FileInfo, options: ReadOptions) -> None:
        self._reader = SplitReader(Split(entry), replace(options, decode=True))
        self.content, self.sample_count = RunningChecksum(), 0

    def readings(self) -> Iterator[Reading]:
        for batch in self._reader:
            self.content = self.content.plus(batch.chunk.spans.buffer)
            if len(batch.records):
                reading = read_records(batch.records)
                self.sample_count += int(reading.counts[reading.numeric].sum())
                yield reading


def _compare(
    paths: ArchivePaths, settings: MigrateSettings, row: Row, readings: Iterator[Reading]
) -> Iterator[Difference]:
    locate = partial(settings.strategy.files_with, paths, row)
    if settings.tidying:
        return compare_by_time(readings, settings, locate)
    written = (each for file in locate("", 0, 0) for each in read_split(Split(file)))
    return compare_in_order(readings, written)
