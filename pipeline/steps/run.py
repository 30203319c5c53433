"""A job from its request to its summary: one pass over the sources, or a watch of many."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...io.archive.increment import Increment, read_known
from ...io.archive.opening import check_settings, writing
from ...io.archive.vacancy import refuse_occupied, refuse_swapped
from ...io.archive.watch import Watch
from ...io.errors import UsageError
from ...io.report.writing import update_report
from ...io.sources.pieces import WorkItem
from ...io.storage.listing import stat
from ...io.storage.survey import Survey, survey_sources
from ...io.storage.urls import contains, normalise, public
from ..engines.supervision import interrupted_by_sigterm
from ..job import Job
from ..summary import Summary, summarise, summarise_plan
from .joining import check_metadata, keep_metadata, with_kept_metadata
from .passes import compare_listing, run_pass, with_dataless
from .rounds import Graph
from .tidying import refuse_empty_selection

_LONGEST_INTERVAL = 86_400


def run_job(job: Job, graph: Graph[WorkItem]) -> Summary:
    """Bring DEST up to date with the sources. With `watch`, keep it so until interrupted."""
    started, layout = time.monotonic(), job.layout
    if job.settings.command == "reprocess" or job.settings.output:
        raise UsageError("ground motion is written by `reprocess`; this job would write counts")
    check_request(job)
    refuse_swapped(job.sources, job.layout)
    check_metadata(job)
    job = with_kept_metadata(job)
    # A mistake in SOURCE must leave no archive behind. But a listing made before the claim may
    # lack what another job has added to the archive meanwhile.
    early = None if check_settings(layout, job.settings) else _survey(job)
    if job.dry_run:
        return summarise_plan(layout, compare_listing(with_dataless(job), early or _survey(job)))
    with interrupted_by_sigterm():
        if job.watch:
            increment, report_failure = _watch(job, graph)
        else:
            with writing(layout, job.settings, repair=job.full) as claim:
                job = keep_metadata(job)
                is_new = early is not None and not read_known(layout)
                increment = run_pass(job, graph, early if early and is_new else _survey(job), claim)
                refuse_empty_selection(job, increment)
                report_failure = update_report(layout, job.settings)
    return conclude(job, increment, report_failure, started)


def check_request(job: Job) -> None:
    """Refuse a job that would read what it writes, or write among files that are not its own."""
    dest = job.layout.root
    for source in job.sources:
        if not source.startswith("@") and contains(dest, normalise(source)):
            raise UsageError(
                f"DEST {public(dest)} is, or holds, the source {public(normalise(source))}; "
                "choose a folder of its own"
            )
    refuse_occupied(job.layout)
    if not 0 < job.interval <= _LONGEST_INTERVAL:
        raise UsageError(f"--interval is {job.interval:g}; give seconds, above 0 and up to a day")


def conclude(job: Job, increment: Increment, report_failure: str | None, started: float) -> Summary:
    """The summary of a job that began at a monotonic time."""
    layout = job.layout
    summary = summarise(layout, increment, job.prune, time.monotonic() - started)
    report = public(layout.report) if stat(layout.report) and not report_failure else None
    return replace(summary, report=report, report_failure=report_failure)


def _watch(job: Job, graph: Graph[WorkItem]) -> tuple[Increment, str | None]:
    """Update again and again. Returns all that was done, and why the last report failed."""
    watch, report_failure = Watch(job.layout, job.interval), None
    job = replace(job, reading=replace(job.reading, growing=True))
    with suppress(KeyboardInterrupt), writing(job.layout, job.settings, repair=job.full) as claim:
        job = keep_metadata(job)
        for survey in watch.surveys(partial(_survey, job)):
            started = time.monotonic()
            done = run_pass(job, graph, survey, claim, watch)
            report_failure = update_report(job.layout, job.settings)
            if done.pending:
                done = replace(done, unchanged=[], vanished=[])
                summary = summarise(job.layout, done, False, time.monotonic() - started)
                job.progress.tell(replace(summary, report_failure=report_failure).news())
            job = replace(job, full=False)
    return watch.total(), report_failure


def _survey(job: Job) -> Survey:
    return survey_sources(job.sources, exclude=job.layout.root, may_be_empty=job.watch)
