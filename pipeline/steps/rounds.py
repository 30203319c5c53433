"""Do what is pending in rounds. A round is one pipeline and one commit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ...io.archive.commit import commit_journal, retract_sources
from ...io.archive.increment import (
    Increment,
)
from ...io.archive.journal import write_unreadable
from ...io.storage.claim import Claim
from ...io.storage.listing import Entry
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
    increment: Increment,
    claim: Claim,
    graph: Graph[_Item],
    plan: Callable[[Sequence[Entry], int], list[_Item]],
) -> None:
    """Carry out an increment. `plan` deals the sources of a round to a number of workers."""
    with job.progress.showing(sum(source.size for source in increment.pending)):
        for read_with, pending in increment.by_read_with().items():
            hinted = replace(job, reading=job.reading.recalling(read_with))
            for sources in _rounds(pending, job.runner):
                claim.check()
                outdated = increment.outdated.intersection(public(each.url) for each in sources)
                if outdated and not job.settings.in_place and not job.settings.by_day:
                    retract_sources(job.layout, outdated)
                _run_round(hinted, graph, plan(sources, job.runner.parallelism))
                if not job.runner.embedded:
                    job.progress.advance(sum(source.size for source in sources))
    claim.check()
    if increment.unreadable:
        write_unreadable(job.layout, increment.unreadable)
        commit_journal(job.layout)
    if gone := increment.mended + (increment.vanished if job.prune else []):
        prune(job, gone)


def _rounds(sources: Sequence[Entry], runner: Runner) -> Iterator[list[Entry]]:
    batch: list[Entry] = []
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
