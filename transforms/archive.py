"""Write and index: from streams of records to an archive.

Both are single chains, with no tagged output, side input or metric, which Dask gets wrong.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import apache_beam as beam

from ..io.archive.lock import FencingToken, committing, current_token
from ..io.archive.results import SourceResult, tabulate
from ..io.archive.settings import ArchiveSettings, Settings
from ..io.archive.strategies import ByDay
from ..io.archive.writer import ArchiveWriter, WrittenSplit
from ..io.errors import UsageError
from ..io.index.journal import write_entry
from ..io.index.paths import ArchivePaths, Output
from ..io.reconcile.commit import commit_waiting
from ..io.reconcile.opening import prepare_archive
from ..io.sources.reading import RecordStream
from ..io.storage.listing import has_files
from .base import Collection, Transform, transform

#: The key of journal entries, which have nothing to wait for. No source has an empty name.
_DONE = ""


@transform
class WriteRecords(Transform):
    """Write each source's records, control headers and damage under `dest`.

    Takes streams of records, and gives the URLs of journal entries for `WriteIndex`. Of a file
    that was split, only counts and checksums are shuffled; its bytes wait in the archive's staging
    folder. Raises `UsageError` if `dest` was written with other `settings`.
    """

    dest: str
    settings: Settings = Settings()
    advance: Callable[[int], None] | None = None

    def expand(self, streams: Collection) -> Collection:
        settings = self.settings.for_command()
        if isinstance(settings.strategy, ByDay):
            raise UsageError("the SDS layout is written by StageDays and WriteDays")
        return write_streams(streams, ArchivePaths.of(self.dest), settings, self.advance)


@transform
class WriteIndex(Transform):
    """Commit journal entries to the Parquet tables, once for each window. Counts sources.

    What a changed source replaces goes to history. One that has lost data replaces nothing, unless
    `prune` is set.
    """

    dest: str
    prune: bool = False

    def expand(self, entries: Collection) -> Collection:
        paths = ArchivePaths.of(self.dest)
        return gathered(entries) | "Commit" >> beam.Map(
            _commit, paths, current_token(paths), self.prune
        )


def write_streams(
    streams: Collection,
    paths: ArchivePaths,
    settings: ArchiveSettings,
    on_progress: Callable[[int], None] | None,
) -> Collection:
    """The steps of `WriteRecords`."""
    prepare_archive(archive := ArchivePaths(paths.root), settings)
    token, folders = current_token(archive), (paths.url(output.folder) for output in Output)
    is_empty = token is not None and not any(map(has_files, folders))
    writer = ArchiveWriter(paths, settings, on_progress, token, is_empty)
    return (
        streams
        | "WriteSplits" >> beam.FlatMap(_write, writer)
        | "GatherSplits" >> beam.GroupByKey()
        | "MergeSplits" >> beam.FlatMap(_merge, writer)
    )


def gathered(entries: Collection) -> Collection:
    """One element for each window, once all its journal entries have come."""
    return entries | "OneKey" >> beam.Map(_keyed) | "GatherEntries" >> beam.GroupByKey()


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


def _merge(named: tuple[str, Iterable[object]], writer: ArchiveWriter) -> Iterator[str]:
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


def _commit(_: object, paths: ArchivePaths, token: FencingToken | None, prune: bool) -> int:
    with committing(paths, token):
        return commit_waiting(paths, prune=prune)
