"""Do what is pending in rounds. A round is one pipeline and one commit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ...io.archive.changes import ChangeSet
from ...io.archive.results import write_unreadable
from ...io.index.commit import commit_journal, retract_sources
from ...io.storage.file_info import FileInfo
from ...io.storage.lock import Lock
from ...io.storage.urls import public
from ..job import Job
from ..runners import Runner
from .tidying import prune

#: These bound the memory of a pipeline and of its commit.
ROUND_FILES, ROUND_BYTES_PER_WORKER = 100_000, 64 << 30

_Item = TypeVar("_Item")

#: Builds the pipeline of one round, from its work items.
Graph = Callable[[Any, Job, list[_Item]], object]


def run_rounds(
    job: Job,
    changes: ChangeSet,
    lock: Lock,
    graph: Graph[_Item],
    plan: Callable[[Sequence[FileInfo], int], list[_Item]],
) -> None:
    """Carry out an increment. `plan` deals the sources of a round to a number of workers."""
    with job.progress.showing(sum(source.size for source in changes.pending)):
        for read_with, pending in changes.by_read_with().items():
            hinted = replace(job, reading=job.reading.recalling(read_with))
            for sources in _rounds(pending, job.runner):
                lock.check()
                outdated = changes.outdated.intersection(public(each.url) for each in sources)
                if outdated and not job.settings.in_place and not job.settings.by_day:
                    retract_sources(job.paths, outdated)
                _run_round(hinted, graph, plan(sources, job.runner.parallelism))
                if not job.runner.embedded:
                    job.progress.advance(sum(source.size for source in sources))
    lock.check()
    if changes.unreadable:
        write_unreadable(job.paths, changes.unreadable)
        commit_journal(job.paths)
    if gone := changes.readable_again + (changes.vanished if job.prune else []):
        prune(job, gone)


def _rounds(sources: Sequence[FileInfo], runner: Runner) -> Iterator[list[FileInfo]]:
    batch: list[FileInfo] = []
    size = 0
    for source in sources:
        batch.append(source)
        size += source.size
        if len(batch) == ROUND_FILES or size >= runner.parallelism * ROUND_BYTES_PER_WORKER:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _run_round(job: Job, graph: Graph[_Item], work: list[_Item]) -> None:
    job.runner.run(lambda pipeline: graph(pipeline, job, work))
