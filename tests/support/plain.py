"""Migrate a file by the plain functions alone: no pipeline, no Parquet, and no import of Beam."""

from seedbeam.io.archive.layout import Layout
from seedbeam.io.archive.outcome import tabulate
from seedbeam.io.archive.settings import Settings
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.sources.pieces import split_source
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.sources.stream import RecordStream
from seedbeam.io.storage.listing import list_sources


def tabulated(source, dest, *, split_size=None, settings=None, **reading):
    """Write a source's objects, and return its tables by name."""
    writer = ArchiveWriter(Layout(str(dest)), settings or Settings())
    pieces = tuple(split_source(list_sources([str(source)])[0], split_size))
    written = writer.write(RecordStream(pieces, ReadOptions(**reading)).map(convert_batch))
    outcome = written[0].outcome if pieces[0].whole else writer.join(written)
    return tabulate([outcome], writer.settings)
