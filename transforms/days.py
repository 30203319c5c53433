"""Regroup records into the day files of the SDS layout."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext

import apache_beam as beam

from ..io.archive.layout import Layout
from ..io.archive.opening import committing
from ..io.archive.settings import Settings
from ..io.archive.tenure import Tenure, current_tenure
from ..io.days.agenda import Bundle, begin_days, write_bundle
from ..io.days.paths import Backlog
from ..io.days.staging import stage_batches
from ..io.errors import UsageError
from ..io.sources.stream import RecordStream
from ..io.storage.urls import normalise
from .archive import gathered, write_streams
from .base import Collection, Transform, transform

_SDS = Settings(layout="sds")


@transform
class StageDays(Transform):
    """`WriteRecords` for the SDS layout: records are cut at midnight, and wait for `WriteDays`."""

    dest: str
    settings: Settings = _SDS
    advance: Callable[[int], None] | None = None

    def expand(self, streams: Collection) -> Collection:
        if not self.settings.by_day:
            raise UsageError('StageDays needs Settings(layout="sds")')
        streams |= "SortByDay" >> beam.Map(RecordStream.pipe, stage_batches)
        backlog = Backlog(normalise(str(self.dest)))
        return write_streams(streams, backlog, self.settings, self.advance)


@transform
class WriteDays(Transform):
    """Once all its input has come, rewrite each day file that waiting records or pruning touch.

    Only references to the records are shuffled. Duplicates go, and the rest is merged and split to
    the `record_length` of the settings. What it gives is for `WriteIndex`.
    """

    dest: str
    settings: Settings = _SDS

    def expand(self, receipts: Collection) -> Collection:
        layout = Layout(normalise(str(self.dest)))
        tenure = current_tenure(layout)
        return (
            gathered(receipts)
            | "Plan" >> beam.FlatMap(_plan, layout, tenure)
            | "Spread" >> beam.GroupByKey()
            | "Write" >> beam.Map(_write, layout, self.settings, tenure)
        )


def _plan(_: object, layout: Layout, tenure: Tenure | None) -> Iterator[tuple[str, object]]:
    with committing(layout, tenure):
        bundles = begin_days(layout)
    yield "", None  # The index is committed even if no day file is touched.
    yield from ((bundle.report, bundle) for bundle in bundles)


def _write(
    named: tuple[str, Iterable[object]], layout: Layout, settings: Settings, tenure: Tenure | None
) -> str:
    report, group = named
    if isinstance(bundle := next(iter(group)), Bundle):
        with nullcontext() if tenure is None else tenure.working():
            write_bundle(bundle, layout, settings, tenure)
    return report
