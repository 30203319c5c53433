"""Join an archive with its metadata."""

from collections.abc import Iterable, Iterator, Sequence

import apache_beam as beam

from ..io.index.paths import ArchivePaths
from ..io.join.catalogue import (
    ResponseShard,
    close_catalogue,
    evaluate_responses,
    open_catalogue,
    resolve_stations,
)
from ..io.join.extents import join_part
from ..io.join.parsing import JoinOutput, parse_bundle
from ..io.join.plan import JoinContext, JoinPlan, MetadataBundle, Part, plan_join, stale_parts
from ..io.join.user_metadata import keep_user_metadata
from ..io.sources.reading import ReadOptions
from ..io.util import Locations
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
        paths = ArchivePaths.of(self.dest)
        keep_user_metadata(paths, self.metadata, self.options.network, self.frequencies)
        if not isinstance(before, beam.pvalue.PBegin):
            # The plan is not known yet, so the metadata go through every step in any case.
            work = before | "Plan" >> beam.FlatMap(_plan, paths) | beam.Reshuffle()
        elif (plan := plan_join(paths, full=self.full)).bundles:
            work = before | Distribute(_begin(paths, plan))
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


def _plan(_: object, paths: ArchivePaths) -> Sequence[MetadataBundle]:
    return _begin(paths, plan_join(paths, full=True))


def _begin(paths: ArchivePaths, plan: JoinPlan) -> Sequence[MetadataBundle]:
    if plan.bundles:
        open_catalogue(paths)
    return plan.bundles


def _evaluate(
    shard: tuple[int, Iterable[ResponseShard]],
) -> tuple[int, tuple[JoinContext, JoinOutput]]:
    return 0, evaluate_responses(*shard)


def _close(
    gathered: tuple[int, Iterable[tuple[JoinContext, JoinOutput]]],
) -> Iterator[tuple[int, Part]]:
    (context, *_), outputs = zip(*gathered[1], strict=True)
    close_catalogue(context, outputs)
    return ((part.number, part) for part in stale_parts(context))


def _join(numbered: tuple[int, Iterable[Part]], options: ReadOptions) -> Iterator[int]:
    return (join_part(part, options) for part in set(numbered[1]))
