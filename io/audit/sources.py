"""Decode a source again, and compare every sample and time with the archive."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from ..archive.increment import dataless_sources
from ..archive.layout import Layout
from ..archive.metadata_files import given_entries
from ..archive.outcome import Content
from ..archive.settings import Settings
from ..archive.tables import Row
from ..days.paths import day_path
from ..errors import FormatError, UsageError
from ..problems import Code
from ..sources.pieces import Piece
from ..sources.reading import PieceReader, ReadOptions
from ..storage.errors import UnreadableError
from ..storage.listing import Entry, existing, stat
from ..times import DAY, SECOND
from .by_time import compare_by_time
from .objects import url_inside
from .one_for_one import Difference, compare_in_order
from .report import MOST_IN_A_FILE, Report
from .samples import Reading, portable_kernels, read_piece, read_records


def kept_metadata(layout: Layout) -> ReadOptions:
    """Options that read sources by the archive's own copies of their metadata."""
    try:
        given, dataless = given_entries(layout), dataless_sources(layout)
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


def compare_source(layout: Layout, settings: Settings, row: Row, kept: ReadOptions) -> Report:
    """How the archive differs from the source of a row of `files`."""
    report, source = Report(), row["source"]
    try:
        original = _Original(existing(source or ""), as_read(row["read_with"], kept))
        with portable_kernels():
            readings = original.readings()
            differences = list(islice(_compare(layout, settings, row, readings), MOST_IN_A_FILE))
            for _ in readings:  # Its checksum is of all of it.
                pass
    except (UnreadableError, FormatError, UsageError) as error:
        report.note(Code.SOURCE_NOT_COMPARED, str(source), str(error), source=source)
        return report
    report.counts.update(sources_compared=1, samples_compared=original.sample_count)
    if original.content.checksum != row["source_checksum"]:
        message = "It has changed since it was migrated. If it is right now, migrate with --full."
        report.note(Code.CHANGED_OBJECT, source, message, source=source)
    for source_offset, data_offset, cause in differences:
        place = source if source_offset is None else f"{source} at byte {source_offset}"
        path, message = row["path"] or source, f"Beside {place}, {cause}."
        report.note(Code.DIFFERS_FROM_SOURCE, path, message, offset=data_offset, source=source)
    return report


class _Original:
    """Reads a source once, and keeps count."""

    def __init__(self, entry: Entry, options: ReadOptions) -> None:
        self._reader = PieceReader(Piece(entry), replace(options, decode=True))
        self.content, self.sample_count = Content(), 0

    def readings(self) -> Iterator[Reading]:
        for batch in self._reader:
            self.content = self.content.plus(batch.chunk.spans.buffer)
            if len(batch.records):
                reading = read_records(batch.records)
                self.sample_count += int(reading.counts[reading.numeric].sum())
                yield reading


def _compare(
    layout: Layout, settings: Settings, row: Row, readings: Iterator[Reading]
) -> Iterator[Difference]:
    if settings.by_day:
        return compare_by_time(readings, settings, partial(_day_files, layout))
    files = [existing(url_inside(layout, row["path"]))] if row["path"] else []
    if settings.tidying:
        return compare_by_time(readings, settings, lambda *_: files)
    return compare_in_order(readings, (each for file in files for each in read_piece(Piece(file))))


def _day_files(layout: Layout, source_id: str, start: int, end: int) -> Iterator[Entry]:
    """A leap second is filed under the day that it ends."""
    days = range((start - SECOND) // DAY, end // DAY + 1)
    return filter(None, (stat(layout.url(day_path(source_id, day))) for day in days))
