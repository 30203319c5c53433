"""One pass over the sources: compare them with the archive, do what is pending, and join."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial

from ...io.archive.increment import (
    Increment,
    dataless_sources,
    plan_increment,
    plan_rereading,
    read_known,
)
from ...io.archive.watch import Watch
from ...io.errors import UsageError
from ...io.sources.pieces import NEVER_SPLIT, WorkItem, plan_work
from ...io.storage.claim import Claim
from ...io.storage.listing import Entry
from ...io.storage.survey import Survey
from ..job import Job
from .joining import run_join
from .rounds import Graph, run_rounds
from .tidying import finish_days


def run_pass(
    job: Job, graph: Graph[WorkItem], survey: Survey, claim: Claim, watch: Watch | None = None
) -> Increment:
    """Do what is pending. A dataless volume among the sources is known only once it has been
    read, so the sources that asked for one are then done again."""
    finish_days(job)
    job = with_dataless(job)
    increment = compare_listing(job, survey)
    increment = watch.select(increment) if watch else increment
    if job.reading.dataless_sources and increment.outdated:
        job = with_dataless(job, without=increment.outdated)  # Their copies are about to go.
    run_rounds(job, increment, claim, graph, partial(_plan, job))
    informed = with_dataless(job) if increment.pending or job.prune else job
    if informed.reading != job.reading:
        again = plan_rereading(increment, survey, read_known(job.layout), informed.reading)
        if again.pending:
            run_rounds(informed, again, claim, graph, partial(_plan, job))
        increment.include(again)
    run_join(informed)
    return increment


def compare_listing(job: Job, survey: Survey) -> Increment:
    """What is to become of each source."""
    increment = plan_increment(survey, read_known(job.layout), hints=job.reading, full=job.full)
    if job.prune and (empty := survey.emptied(increment.vanished)):
        raise UsageError(f"{empty} is empty (not mounted?), so --prune would remove all of it")
    return increment


def with_dataless(job: Job, without: Container[str] = ()) -> Job:
    """The job, reading records by the dataless volumes that the archive has of its sources."""
    found = dataless_sources(job.layout, without)
    return replace(job, reading=replace(job.reading, dataless_sources=found))


def _plan(job: Job, sources: Sequence[Entry], workers: int) -> list[WorkItem]:
    split_size = NEVER_SPLIT if job.settings.needs_whole_files else job.split_size
    return plan_work(sources, workers, split_size)
