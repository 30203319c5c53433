"""Run pipelines for a job, whose workers may write for just as long as each lasts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from ..io.archive.changes import Pending
from ..io.archive.lock import CommitLock, FencingToken, working
from ..io.archive.transaction import finish_transaction
from ..io.index.paths import ArchivePaths
from ..io.join.extents import commit_parts
from ..io.join.plan import plan_join
from ..io.sources.reading import ReadOptions
from ..io.util import batched_by_size
from .runners import Runner

#: Fills a pipeline in, from its work items and the token of its round.
Chain = Callable[[Any, Sequence[object], FencingToken], object]

#: A cluster's rounds are longer, so that its workers do not mostly wait for the commits.
_WORKERS_OF_A_SHORT_ROUND, _MOST_SHORT_ROUNDS = 16, 8
_BYTES_PER_WORKER = 64 << 30


def in_rounds(pending: Iterable[Pending], runner: Runner, files: int) -> Iterator[list[Pending]]:
    """The sources of each round: so many `files`, or more on a cluster, unless they are large.

    A cluster is not even asked for its size unless there is work.
    """
    sources = iter(pending)
    for first in islice(sources, 1):
        workers = runner.parallelism
        most = files * min(1 + (workers - 1) // _WORKERS_OF_A_SHORT_ROUND, _MOST_SHORT_ROUNDS)
        enough = workers * _BYTES_PER_WORKER
        yield from batched_by_size(chain([first], sources), lambda p: p.file.size, enough, most)


def run_round(runner: Runner, lock: CommitLock, build: Chain, work: Sequence[object] = ()) -> None:
    """Run one pipeline, and finish any commit that a stalled worker had begun."""
    with lock.lent() as token:
        with working(token):
            work = runner.handed_over(work, token.folder)
        runner.run(lambda pipeline: build(pipeline, work, token))
    finish_transaction(ArchivePaths(lock.root))


def join_archive(
    runner: Runner, lock: CommitLock, reading: ReadOptions, *, full: bool = False
) -> None:
    """Join whatever is out of date. Only much work is worth a pipeline."""

    def build(pipeline: Any, _: object, token: FencingToken) -> object:
        from ..transforms import JoinMetadata

        return pipeline | JoinMetadata(lock.root.text, options=reading, full=full, token=token)

    if not (plan := plan_join(paths := ArchivePaths(lock.root), full=full)).is_small:
        run_round(runner, lock, build)
    elif plan:
        commit_parts(paths, [], reading)
