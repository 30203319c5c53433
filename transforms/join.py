"""Join an archive with its metadata."""

from collections.abc import Iterable, Iterator, Sequence

import apache_beam as beam

from ..io.archive.layout import Layout
from ..io.arguments import Locations
from ..io.join.catalogue import (
    ResponseParcel,
    close_catalogue,
    evaluate_responses,
    open_catalogue,
    resolve_stations,
)
from ..io.join.extents import join_part
from ..io.join.given import keep_given
from ..io.join.parsing import Harvest, parse_bundle
from ..io.join.plan import Bundle, JoinPlan, Part, Terms, plan_join, stale_parts
from ..io.sources.reading import ReadOptions
from ..io.storage.urls import normalise
from .base import Collection, Transform, transform
from .distribute import Distribute


@transform
class JoinMetadata(Transform):
    """Join the index of the archive at `dest` with its metadata, by channel and time.

    It begins a pipeline, or follows `WriteIndex`. `metadata` and `frequencies` are as the options
    of those names. Only what is out of date is done. Gives the rows joined in each part.
    """

    dest: str
    metadata: Locations = ()
    frequencies: int | None = None
    options: ReadOptions = ReadOptions()
    #: Parse and evaluate the metadata even if they have not changed.
    full: bool = False

    def expand(self, before: Collection) -> Collection:
        layout = Layout(normalise(str(self.dest)))
        keep_given(layout, self.metadata, self.options.network, self.frequencies)
        if not isinstance(before, beam.pvalue.PBegin):
            # The plan is not known yet, so the metadata go through every step in any case.
            work = before | "Plan" >> beam.FlatMap(_plan, layout) | beam.Reshuffle()
        elif (plan := plan_join(layout, full=self.full)).bundles:
            work = before | Distribute(_begin(layout, plan))
        else:
            return before | Distribute(plan.parts) | beam.Map(join_part, self.options)
        return (
            work
            | "Parse" >> beam.FlatMap(parse_bundle)
            | "ByStation" >> beam.GroupByKey()
            | "Resolve" >> beam.FlatMapTuple(resolve_stations)
            | "ByResponse" >> beam.GroupByKey()
            | "Evaluate" >> beam.Map(_evaluate)
            | "Gather" >> beam.GroupByKey()
            | "WriteChannels" >> beam.FlatMap(_close)
            | "ByPart" >> beam.GroupByKey()
            | "JoinExtents" >> beam.FlatMap(_join, self.options)
        )


def _plan(_: object, layout: Layout) -> Sequence[Bundle]:
    return _begin(layout, plan_join(layout, full=True))


def _begin(layout: Layout, plan: JoinPlan) -> Sequence[Bundle]:
    if plan.bundles:
        open_catalogue(layout)
    return plan.bundles


def _evaluate(shard: tuple[int, Iterable[ResponseParcel]]) -> tuple[int, tuple[Terms, Harvest]]:
    return 0, evaluate_responses(*shard)


def _close(gathered: tuple[int, Iterable[tuple[Terms, Harvest]]]) -> Iterator[tuple[int, Part]]:
    (terms, *_), harvests = zip(*gathered[1], strict=True)
    close_catalogue(terms, harvests)
    return ((part.number, part) for part in stale_parts(terms))


def _join(numbered: tuple[int, Iterable[Part]], options: ReadOptions) -> Iterator[int]:
    return (join_part(part, options) for part in set(numbered[1]))
