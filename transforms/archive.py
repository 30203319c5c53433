"""Write and index: from streams of records to an archive.

Both are single chains, with no tagged output, side input or metric, which Dask gets wrong.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import apache_beam as beam

from ..io.archive.commit import commit_journal
from ..io.archive.journal import write_receipt
from ..io.archive.layout import Layout
from ..io.archive.opening import committing, prepare_archive
from ..io.archive.outcome import Outcome, tabulate
from ..io.archive.settings import Settings
from ..io.archive.tenure import Tenure, current_tenure
from ..io.archive.writer import ArchiveWriter, WrittenPiece
from ..io.days.commit import commit_days
from ..io.errors import UsageError
from ..io.sources.stream import RecordStream
from ..io.storage.urls import normalise
from .base import Collection, Transform, transform

#: The key of receipts, which have nothing to wait for. No source has an empty name.
_DONE = ""


@transform
class WriteRecords(Transform):
    """Write each source's records, control headers and damage under `dest`.

    Gives the URLs of receipts, which hold the rows for `WriteIndex`. Only the accounts of split
    files are shuffled; their bytes wait in the archive's staging folder.
    """

    dest: str
    settings: Settings = Settings()
    advance: Callable[[int], None] | None = None

    def expand(self, streams: Collection) -> Collection:
        if self.settings.by_day:
            raise UsageError("the SDS layout is written by StageDays and WriteDays")
        layout = Layout(normalise(str(self.dest)))
        return write_streams(streams, layout, self.settings, self.advance)


@transform
class WriteIndex(Transform):
    """Commit receipts to the Parquet tables, once for each window. Gives the sources' count."""

    dest: str

    def expand(self, receipts: Collection) -> Collection:
        layout = Layout(normalise(str(self.dest)))
        return gathered(receipts) | "Commit" >> beam.Map(_commit, layout, current_tenure(layout))


def write_streams(
    streams: Collection, layout: Layout, settings: Settings, advance: Callable[[int], None] | None
) -> Collection:
    """The steps of `WriteRecords`."""
    prepare_archive(layout, settings)
    writer = ArchiveWriter(layout, settings, advance, current_tenure(Layout(layout.root)))
    return (
        streams
        | "WritePieces" >> beam.FlatMap(_write, writer)
        | "GatherPieces" >> beam.GroupByKey()
        | "JoinPieces" >> beam.FlatMap(_join, writer)
    )


def gathered(receipts: Collection) -> Collection:
    """One element for each window, once all its receipts have come."""
    return receipts | "OneKey" >> beam.Map(_keyed) | "GatherReceipts" >> beam.GroupByKey()


def _write(stream: RecordStream, writer: ArchiveWriter) -> Iterator[tuple[str, object]]:
    with writer.working():
        written = writer.write(stream)
        whole = [each.outcome for each in written if each.piece.whole]
        receipts = [_receipt(whole, writer)] if whole else []
    yield from map(_keyed, receipts)
    for each in written:
        if not each.piece.whole:  # A stream may bring two versions of a source in one window.
            source = each.piece.source
            yield f"{source.name} {source.size} {source.version}", each


def _join(named: tuple[str, Iterable[object]], writer: ArchiveWriter) -> Iterator[str]:
    name, group = named
    if name == _DONE:
        yield from map(str, group)
    else:
        pieces = (each for each in group if isinstance(each, WrittenPiece))
        with writer.working():
            receipt = _receipt([writer.join(pieces)], writer)
        yield receipt


def _receipt(outcomes: Sequence[Outcome], writer: ArchiveWriter) -> str:
    return write_receipt(writer.layout, tabulate(outcomes, writer.settings))


def _keyed(receipt: str) -> tuple[str, str]:
    return _DONE, receipt


def _commit(_: object, layout: Layout, tenure: Tenure | None) -> int:
    with committing(layout, tenure):
        return commit_journal(layout) + commit_days(layout)
