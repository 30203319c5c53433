"""Regroup records into the day files of the SDS layout."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import apache_beam as beam

from ..io.archive.lock import FencingToken, working
from ..io.archive.settings import MigrateSettings, Settings, settings_as
from ..io.archive.strategies import ByDay
from ..io.errors import UsageError
from ..io.index.paths import ArchivePaths, StagingPaths
from ..io.reconcile.commit import begin_days
from ..io.reconcile.opening import run_commit
from ..io.sds.contents import refuse_small_letters, stage_batches
from ..io.sds.plan import DayBundle, write_bundle_if_due
from ..io.sources.reading import RecordStream
from .archive import write_streams
from .base import Collection, Transform, gathered, is_stream, transform

_SDS = Settings(layout="sds")


@transform
class StageDays(Transform):
    """`WriteRecords` for the SDS layout: records are cut at midnight, and wait for `WriteDays`."""

    dest: str
    settings: Settings = _SDS
    advance: Callable[[int], None] | None = None
    token: FencingToken | None = None

    def expand(self, streams: Collection) -> Collection:
        settings = settings_as(MigrateSettings, self.settings)
        if not isinstance(settings.strategy, ByDay):
            raise UsageError('StageDays needs Settings(layout="sds")')
        staging = StagingPaths.of(self.dest)
        streams |= "SortByDay" >> beam.Map(_sorted_by_day, staging)
        return write_streams(streams, staging, settings, self.advance, self.token)


@transform
class WriteDays(Transform):
    """Once all its input has come, rewrite each day file that waiting records or pruning touch.

    Only references to the records are shuffled. Duplicates go, and the rest is merged and split to
    the `record_length` of the settings. What it gives is for `WriteIndex`, and `prune` is as there.
    """

    dest: str
    settings: Settings = _SDS
    prune: bool = False
    token: FencingToken | None = None

    def expand(self, entries: Collection) -> Collection:
        paths = ArchivePaths.of(self.dest)
        settings, token = settings_as(MigrateSettings, self.settings), self.token
        return (
            gathered(entries)
            | "Plan" >> beam.FlatMap(_plan, paths, settings, token, self.prune, is_stream(entries))
            | "Spread" >> beam.GroupByKey()
            | "Write" >> beam.Map(_write, paths, settings, token)
        )


def _sorted_by_day(stream: RecordStream, paths: ArchivePaths) -> RecordStream:
    return stream.map(partial(refuse_small_letters, paths)).pipe(stage_batches)


def _plan(
    entries: list[str],
    paths: ArchivePaths,
    settings: MigrateSettings,
    token: FencingToken | None,
    prune: bool,
    wait: bool,
) -> Iterator[tuple[str, object]]:
    begin = partial(begin_days, paths, settings, entries, prune=prune, are_latest=token is not None)
    marker, bundles = run_commit(paths, token, begin, wait=wait)
    yield marker.text, None  # The index is committed even if no day file is touched.
    yield from ((bundle.result.text, bundle) for bundle in bundles)


def _write(
    named: tuple[str, Iterable[object]],
    paths: ArchivePaths,
    settings: MigrateSettings,
    token: FencingToken | None,
) -> str:
    result, group = named
    if isinstance(bundle := next(iter(group)), DayBundle):
        with working(token):
            write_bundle_if_due(bundle, paths, settings)
    return result
