"""A job from its request to its summary: one pass over the sources, or a watch of many."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...io.archive.changes import ChangeSet, read_indexed
from ...io.archive.checks import check_not_swapped, check_unoccupied
from ...io.archive.lock import check_settings, writing
from ...io.archive.watch import Watch
from ...io.errors import UsageError
from ...io.report.writing import update_report
from ...io.sources.splits import WorkItem
from ...io.storage.listing import SourceListing, stat, take_listing
from ...io.storage.stores import contains
from ...io.storage.urls import normalise, public
from ..job import Job
from ..runners.supervision import interrupted_by_sigterm
from ..summary import Summary, summarise, summarise_plan
from .joining import check_metadata, keep_metadata, with_kept_metadata
from .passes import compare_listing, run_pass, with_dataless
from .rounds import Graph
from .tidying import check_selection

_LONGEST_INTERVAL = 86_400


def run_job(job: Job, graph: Graph[WorkItem]) -> Summary:
    """Bring DEST up to date with the sources. With `watch`, keep it so until interrupted."""
    started, paths = time.monotonic(), job.paths
    if job.settings.command == "reprocess" or job.settings.output:
        raise UsageError("ground motion is written by `reprocess`; this job would write counts")
    check_request(job)
    check_not_swapped(job.sources, job.paths)
    check_metadata(job)
    job = with_kept_metadata(job)
    # A mistake in SOURCE must leave no archive behind. But a listing made before the claim may
    # lack what another job has added to the archive meanwhile.
    early = None if check_settings(paths, job.settings) else _list(job)
    if job.dry_run:
        return summarise_plan(paths, compare_listing(with_dataless(job), early or _list(job)))
    with interrupted_by_sigterm():
        if job.watch:
            changes, report_failure = _watch(job, graph)
        else:
            with writing(paths, job.settings, repair=job.full) as lock:
                job = keep_metadata(job)
                is_new = early is not None and not read_indexed(paths)
                changes = run_pass(job, graph, early if early and is_new else _list(job), lock)
                check_selection(job, changes)
                report_failure = update_report(paths, job.settings)
    return conclude(job, changes, report_failure, started)


def check_request(job: Job) -> None:
    """Refuse a job that would read what it writes, or write among files that are not its own."""
    dest = job.paths.root
    for source in job.sources:
        if not source.startswith("@") and contains(dest, normalise(source)):
            raise UsageError(
                f"DEST {public(dest)} is, or holds, the source {public(normalise(source))}; "
                "choose a folder of its own"
            )
    check_unoccupied(job.paths)
    if not 0 < job.interval <= _LONGEST_INTERVAL:
        raise UsageError(f"--interval is {job.interval:g}; give seconds, above 0 and up to a day")


def conclude(job: Job, changes: ChangeSet, report_failure: str | None, started: float) -> Summary:
    """The summary of a job that began at a monotonic time."""
    paths = job.paths
    summary = summarise(paths, changes, job.prune, time.monotonic() - started)
    report = public(paths.report) if stat(paths.report) and not report_failure else None
    return replace(summary, report=report, report_failure=report_failure)


def _watch(job: Job, graph: Graph[WorkItem]) -> tuple[ChangeSet, str | None]:
    """Update again and again. Returns all that was done, and why the last report failed."""
    watch, report_failure = Watch(job.paths, job.interval), None
    job = replace(job, reading=replace(job.reading, growing=True))
    with suppress(KeyboardInterrupt), writing(job.paths, job.settings, repair=job.full) as lock:
        job = keep_metadata(job)
        for listing in watch.listings(partial(_list, job)):
            started = time.monotonic()
            done = run_pass(job, graph, listing, lock, watch)
            report_failure = update_report(job.paths, job.settings)
            if done.pending:
                done = replace(done, unchanged=[], vanished=[])
                summary = summarise(job.paths, done, False, time.monotonic() - started)
                job.progress.tell(replace(summary, report_failure=report_failure).news())
            job = replace(job, full=False)
    return watch.total(), report_failure


def _list(job: Job) -> SourceListing:
    return take_listing(job.sources, exclude=job.paths.root, may_be_empty=job.watch)
