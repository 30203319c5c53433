"""Write and index: from streams of records to an archive.

Both are single chains, with no tagged output, side input or metric, which Dask gets wrong.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import apache_beam as beam

from ..io.archive.lock import FencingToken, working
from ..io.archive.manifest import check_settings
from ..io.archive.newest import versions_held
from ..io.archive.results import SourceResult, tabulate
from ..io.archive.settings import ArchiveSettings, Settings
from ..io.archive.strategies import ByDay
from ..io.archive.writer import ArchiveWriter, WrittenSplit
from ..io.errors import UsageError
from ..io.index.journal import write_entry
from ..io.index.paths import ArchivePaths, Output
from ..io.reconcile.commit import commit_passed
from ..io.reconcile.opening import check_manifest, prepare_archive, run_commit
from ..io.sources.reading import RecordStream
from ..io.storage.listing import has_files
from ..io.storage.locations import public
from .base import Collection, Transform, gathered, is_stream, transform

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
    #: A job lends its workers this. A pipeline of your own needs none.
    token: FencingToken | None = None

    def expand(self, streams: Collection) -> Collection:
        settings = self.settings.for_command()
        if isinstance(settings.strategy, ByDay):
            raise UsageError("the SDS layout is written by StageDays and WriteDays")
        return write_streams(
            streams, ArchivePaths.of(self.dest), settings, self.advance, self.token
        )


@transform
class WriteIndex(Transform):
    """Commit journal entries to the Parquet tables, once for each window. Counts sources.

    Of two versions of a source the newer wins, in whatever order they come. What it replaces goes
    to history. One that has lost data replaces nothing, unless `prune` is set.
    """

    dest: str
    prune: bool = False
    token: FencingToken | None = None

    def expand(self, entries: Collection) -> Collection:
        arguments = (ArchivePaths.of(self.dest), self.token, self.prune, is_stream(entries))
        return gathered(entries) | "Commit" >> beam.Map(_commit, *arguments)


def write_streams(
    streams: Collection,
    paths: ArchivePaths,
    settings: ArchiveSettings,
    on_progress: Callable[[int], None] | None,
    token: FencingToken | None,
) -> Collection:
    """The steps of `WriteRecords`."""
    check_manifest(paths)
    check_settings(paths, settings)
    folders = (paths.url(output.folder) for output in Output)
    is_empty = token is not None and not any(map(has_files, folders))
    writer = ArchiveWriter(paths, settings, on_progress, token, is_empty or None)
    return (
        streams
        | "WriteSplits" >> beam.ParDo(_WriteSplits(writer, wait=is_stream(streams)))
        | "GatherSplits" >> beam.GroupByKey()
        | "MergeSplits" >> beam.FlatMap(_merge, writer)
    )


class _WriteSplits(beam.DoFn):  # type: ignore[misc]
    def __init__(self, writer: ArchiveWriter, *, wait: bool) -> None:
        self._writer, self._wait, self._is_prepared = writer, wait, writer.token is not None

    def process(self, stream: RecordStream) -> Iterator[tuple[str, object]]:
        writer = self._writer
        if not self._is_prepared:
            prepare_archive(ArchivePaths(writer.paths.root), writer.settings, wait=self._wait)
            self._is_prepared = True
        with working(writer.token):
            # A job's rounds are in order by themselves.
            follows = (
                {}
                if writer.token
                else versions_held(writer.paths, (s.source for s in stream.splits))
            )
            written = writer.write(stream)
            for each in written:
                each.result.follows = follows.get(public(each.split.source.url))
            whole = [each.result for each in written if each.split.whole]
            entries = [_entry(whole, writer)] if whole else []
        yield from ((_DONE, entry) for entry in entries)
        for each in written:
            if not each.split.whole:  # A stream may bring two versions of a source in one window.
                source = each.split.source
                yield f"{public(source.url)} {source.size} {source.version}", each


def _merge(named: tuple[str, Iterable[object]], writer: ArchiveWriter) -> Iterator[str]:
    name, group = named
    if name == _DONE:
        yield from map(str, group)
    else:
        splits = [each for each in group if isinstance(each, WrittenSplit)]
        with working(writer.token):
            result = writer.merge_splits(splits)
            result.follows = splits[0].result.follows
            entry = _entry([result], writer)
        yield entry


def _entry(results: Sequence[SourceResult], writer: ArchiveWriter) -> str:
    urls = (each.source.url for each in results)
    follows = {
        public(each.source.url): each.follows for each in results if each.follows is not None
    }
    return write_entry(writer.paths, tabulate(results, writer.settings), urls, follows)


def _commit(
    entries: list[str], paths: ArchivePaths, token: FencingToken | None, prune: bool, wait: bool
) -> int:
    change = partial(commit_passed, paths, entries, prune=prune, are_latest=token is not None)
    return run_commit(paths, token, change, wait=wait)
