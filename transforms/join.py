"""Join an archive with its metadata.

Workers only make files that wait. Each commit takes them if they are still what the archive needs,
so joins may overlap with each other and with commits of sources.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import apache_beam as beam

from ..io.archive.lock import FencingToken, working
from ..io.index.paths import ArchivePaths
from ..io.join.channels import commit_channels, evaluate_responses, resolve_stations
from ..io.join.definitions import SHARDS
from ..io.join.extents import commit_parts, join_parts
from ..io.join.parsing import parse_bundle
from ..io.join.plan import JoinPlan, MetadataBundle, Part, plan_join
from ..io.join.user_metadata import keep_user_metadata, list_offered
from ..io.reconcile.opening import run_commit
from ..io.sources.reading import ReadOptions
from ..io.util import PathsOrUrls, as_texts
from .base import Collection, Transform, gathered, is_stream, transform
from .distribute import Distribute

_T = TypeVar("_T")
_Keyed = Iterator[tuple[int, object]]
_PARTS_AT_ONCE = 4


@transform
class JoinMetadata(Transform):
    """Join the index of the archive at `dest` with its metadata, by channel and time.

    It begins a pipeline, or follows `WriteIndex`. `metadata` and `frequencies` are as the options
    of those names. Only what is out of date is done. Gives the rows joined in each part.
    """

    dest: str
    metadata: PathsOrUrls = ()
    frequencies: int | None = None
    options: ReadOptions = ReadOptions()
    #: Parse and evaluate the metadata even if they have not changed.
    full: bool = False
    #: A job lends its workers this. A pipeline of your own needs none.
    token: FencingToken | None = None

    def expand(self, before: Collection) -> Collection:
        paths, metadata = ArchivePaths.of(self.dest), as_texts(self.metadata)
        list_offered(metadata, paths.root)
        if isinstance(before, beam.pvalue.PBegin):
            # On Dask a step is spread over no more workers than the pipeline begins with.
            before |= Distribute(range(SHARDS))
        steps = _Steps(
            paths,
            metadata,
            self.frequencies,
            self.options,
            self.full,
            self.token,
            is_stream(before),
        )
        return (
            gathered(before)
            | "Plan" >> beam.FlatMap(steps.plan)
            | "ByBundle" >> beam.GroupByKey()
            | "Parse" >> beam.FlatMapTuple(partial(steps.on_worker, _parse))
            | "ByStation" >> beam.GroupByKey()
            | "Resolve" >> beam.FlatMapTuple(partial(steps.on_worker, resolve_stations))
            | "ByResponse" >> beam.GroupByKey()
            | "Evaluate" >> beam.FlatMapTuple(partial(steps.on_worker, evaluate_responses))
            | "GatherChannels" >> beam.GroupByKey()
            | "CommitChannels" >> beam.FlatMapTuple(steps.commit_channels)
            | "ByPart" >> beam.GroupByKey()
            | "JoinExtents" >> beam.FlatMapTuple(partial(steps.on_worker, steps.join))
            | "GatherParts" >> beam.GroupByKey()
            | "CommitParts" >> beam.FlatMapTuple(steps.commit_parts)
        )


@dataclass(frozen=True)
class _Passing:
    """Goes through the steps that have nothing to do for it, as the graph is one chain."""

    #: The rows of each part, if the whole join has been done.
    rows: list[int] | None = None


@dataclass(frozen=True)
class _Steps:
    paths: ArchivePaths
    metadata: Sequence[str]
    frequencies: int | None
    options: ReadOptions
    full: bool
    token: FencingToken | None
    wait: bool

    def plan(self, _: object) -> _Keyed:
        def begin() -> list[tuple[int, object]]:
            if self.token is None:  # A job has done this itself.
                keep_user_metadata(
                    self.paths, self.metadata, self.options.network, self.frequencies
                )
            plan = plan_join(self.paths, full=self.full)
            return [(0, self._passing(plan)), *enumerate(plan.bundles)]

        yield from self._commit(begin)

    def on_worker(
        self,
        step: Callable[[int, Any], Iterable[tuple[int, object]]],
        key: int,
        group: Iterable[object],
    ) -> _Keyed:
        passing, work = _parted(group)
        yield from ((0, each) for each in passing)
        if work:
            with working(self.token):
                results = list(step(key, work))
            yield from results

    def commit_channels(self, _: int, group: Iterable[object]) -> _Keyed:
        passing, evaluated = _parted(group)

        def change() -> list[tuple[int, object]]:
            commit_channels(self.paths, evaluated)
            done = self._passing(plan := plan_join(self.paths))
            parts = plan.parts if done.rows is None else ()
            return [(0, done), *((n // _PARTS_AT_ONCE, part) for n, part in enumerate(parts))]

        yield from ((0, each) for each in passing) if _is_done(passing) else self._commit(change)

    def join(self, _: int, parts: Sequence[Part]) -> _Keyed:
        return ((0, joined) for joined in join_parts(parts, self.options))

    def commit_parts(self, _: int, group: Iterable[object]) -> list[int]:
        passing, joined = _parted(group)
        if _is_done(passing):
            return [count for each in passing for count in each.rows or ()]
        return self._commit(partial(commit_parts, self.paths, joined, self.options))

    def _passing(self, plan: JoinPlan) -> _Passing:
        """A few parts are joined on the spot."""
        return _Passing(commit_parts(self.paths, [], self.options) if plan.is_small else None)

    def _commit(self, change: Callable[[], _T]) -> _T:
        return run_commit(self.paths, self.token, change, wait=self.wait)


def _parse(_: int, bundles: Sequence[MetadataBundle]) -> _Keyed:
    return (each for bundle in bundles for each in parse_bundle(bundle))


def _parted(group: Iterable[object]) -> tuple[list[_Passing], list[Any]]:
    elements = list(group)
    passing = [each for each in elements if isinstance(each, _Passing)]
    return passing, [each for each in elements if not isinstance(each, _Passing)]


def _is_done(passing: Sequence[_Passing]) -> bool:
    return bool(passing) and all(each.rows is not None for each in passing)
