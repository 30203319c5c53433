"""Migrate a file by the plain functions alone: no pipeline, no Parquet, and no import of Beam."""

from seedbeam.io.archive.results import tabulate
from seedbeam.io.archive.settings import Settings
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.sources.reading import ReadOptions, RecordStream
from seedbeam.io.sources.splits import split_source
from seedbeam.io.storage.listing import list_sources


def tabulated(source, dest, *, split_size=None, settings=None, **reading):
    """Write a source's objects, and return its tables by name."""
    writer = ArchiveWriter(ArchivePaths.of(dest), (settings or Settings()).for_command())
    pieces = tuple(split_source(list_sources([str(source)])[0], split_size))
    written = writer.write(RecordStream(pieces, ReadOptions(**reading)).map(convert_batch))
    result = written[0].result if pieces[0].whole else writer.merge_splits(written)
    return tabulate([result], writer.settings)
