"""Write and index: from streams of records to an archive.

Both are single chains, with no tagged output, side input or metric, which Dask gets wrong.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import apache_beam as beam

from ..io.archive.lock import FencingToken, committing, current_token, prepare_archive
from ..io.archive.results import SourceResult, tabulate
from ..io.archive.settings import Settings
from ..io.archive.writer import ArchiveWriter, WrittenSplit
from ..io.errors import UsageError
from ..io.index.commit import commit_journal
from ..io.index.journal import write_entry
from ..io.index.paths import ArchivePaths
from ..io.sds.commit import commit_days
from ..io.sources.reading import RecordStream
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
        paths = ArchivePaths(normalise(str(self.dest)))
        return write_streams(streams, paths, self.settings, self.advance)


@transform
class WriteIndex(Transform):
    """Commit receipts to the Parquet tables, once for each window. Gives the sources' count."""

    dest: str

    def expand(self, entries: Collection) -> Collection:
        paths = ArchivePaths(normalise(str(self.dest)))
        return gathered(entries) | "Commit" >> beam.Map(_commit, paths, current_token(paths))


def write_streams(
    streams: Collection,
    paths: ArchivePaths,
    settings: Settings,
    on_progress: Callable[[int], None] | None,
) -> Collection:
    """The steps of `WriteRecords`."""
    prepare_archive(paths, settings)
    writer = ArchiveWriter(paths, settings, on_progress, current_token(ArchivePaths(paths.root)))
    return (
        streams
        | "WritePieces" >> beam.FlatMap(_write, writer)
        | "GatherPieces" >> beam.GroupByKey()
        | "JoinPieces" >> beam.FlatMap(_join, writer)
    )


def gathered(entries: Collection) -> Collection:
    """One element for each window, once all its receipts have come."""
    return entries | "OneKey" >> beam.Map(_keyed) | "GatherReceipts" >> beam.GroupByKey()


def _write(stream: RecordStream, writer: ArchiveWriter) -> Iterator[tuple[str, object]]:
    with writer.working():
        written = writer.write(stream)
        whole = [each.result for each in written if each.split.whole]
        entries = [_entry(whole, writer)] if whole else []
    yield from map(_keyed, entries)
    for each in written:
        if not each.split.whole:  # A stream may bring two versions of a source in one window.
            source = each.split.source
            yield f"{source.name} {source.size} {source.version}", each


def _join(named: tuple[str, Iterable[object]], writer: ArchiveWriter) -> Iterator[str]:
    name, group = named
    if name == _DONE:
        yield from map(str, group)
    else:
        splits = (each for each in group if isinstance(each, WrittenSplit))
        with writer.working():
            entry = _entry([writer.merge_splits(splits)], writer)
        yield entry


def _entry(results: Sequence[SourceResult], writer: ArchiveWriter) -> str:
    return write_entry(writer.paths, tabulate(results, writer.settings))


def _keyed(entry: str) -> tuple[str, str]:
    return _DONE, entry


def _commit(_: object, paths: ArchivePaths, tenure: FencingToken | None) -> int:
    with committing(paths, tenure):
        return commit_journal(paths) + commit_days(paths)
