"""One pass over the sources: compare them with the archive, do what is pending, and join."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial

from ...io.archive.changes import (
    ChangeSet,
    dataless_sources,
    plan_changes,
    plan_rereading,
    read_indexed,
)
from ...io.archive.watch import Watch
from ...io.errors import UsageError
from ...io.sources.splits import NEVER_SPLIT, WorkItem, plan_work
from ...io.storage.file_info import FileInfo
from ...io.storage.listing import SourceListing
from ...io.storage.lock import Lock
from ..job import Job
from .joining import run_join
from .rounds import Graph, run_rounds
from .tidying import finish_days


def run_pass(
    job: Job, graph: Graph[WorkItem], listing: SourceListing, lock: Lock, watch: Watch | None = None
) -> ChangeSet:
    """Do what is pending. A dataless volume among the sources is known only once it has been
    read, so the sources that asked for one are then done again."""
    finish_days(job)
    job = with_dataless(job)
    changes = compare_listing(job, listing)
    changes = watch.select(changes) if watch else changes
    if job.reading.dataless_sources and changes.outdated:
        job = with_dataless(job, without=changes.outdated)  # Their copies are about to go.
    run_rounds(job, changes, lock, graph, partial(_plan, job))
    informed = with_dataless(job) if changes.pending or job.prune else job
    if informed.reading != job.reading:
        again = plan_rereading(changes, listing, read_indexed(job.paths), informed.reading)
        if again.pending:
            run_rounds(informed, again, lock, graph, partial(_plan, job))
        changes.include(again)
    run_join(informed)
    return changes


def compare_listing(job: Job, listing: SourceListing) -> ChangeSet:
    """What is to become of each source."""
    changes = plan_changes(listing, read_indexed(job.paths), hints=job.reading, full=job.full)
    if job.prune and (empty := listing.emptied(changes.vanished)):
        raise UsageError(f"{empty} is empty (not mounted?), so --prune would remove all of it")
    return changes


def with_dataless(job: Job, without: Container[str] = ()) -> Job:
    """The job, reading records by the dataless volumes that the archive has of its sources."""
    found = dataless_sources(job.paths, without)
    return replace(job, reading=replace(job.reading, dataless_sources=found))


def _plan(job: Job, sources: Sequence[FileInfo], workers: int) -> list[WorkItem]:
    split_size = NEVER_SPLIT if job.settings.needs_whole_files else job.split_size
    return plan_work(sources, workers, split_size)
