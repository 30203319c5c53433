"""The jobs that read sources, each with the chain of transforms that it runs in rounds.

`steps` has what they do around that chain, and `audits` the jobs that begin from an archive.
Transforms are imported late, so that a run with nothing to do never pays for importing Beam.
"""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..io.archive.lock import check_settings, writing
from ..io.errors import UsageError
from ..io.report.writing import update_report
from ..io.sources.splits import WorkItem
from .job import Job
from .runners.supervision import interrupted_by_sigterm
from .steps.joining import check_metadata
from .steps.rounds import run_rounds
from .steps.run import check_request, conclude, run_job
from .summary import Summary, summarise_plan

if TYPE_CHECKING:
    from ..io.reprocess.plan import ReprocessTask


def migrate(job: Job) -> Summary:
    """Convert the sources to miniSEED 3, check every sample, and index the result."""
    return run_job(job, _migration)


def _migration(pipeline: Any, job: Job, work: list[WorkItem]) -> object:
    from ..transforms import (
        ConvertRecords,
        EditRecords,
        ReadRecords,
        RepackRecords,
        SelectRecords,
        StageDays,
        WriteDays,
        WriteIndex,
        WriteRecords,
    )
    from ..transforms.distribute import Distribute

    settings, on_progress = job.settings, job.progress.reporter
    # Day files are repacked as they are written, once their duplicates have gone.
    record_length = None if settings.by_day else settings.record_length
    write = (
        StageDays(job.dest, settings, on_progress) | WriteDays(job.dest, settings)
        if settings.by_day
        else WriteRecords(job.dest, settings, on_progress)
    )
    return (
        pipeline
        | Distribute(work)
        | ReadRecords(job.reading)
        | ConvertRecords(compact=settings.headers == "compact")
        | SelectRecords(settings.select, settings.start, settings.end)
        | EditRecords(settings.rename, settings.publication_version, settings.patch_headers)
        | RepackRecords(settings.encoding, record_length, settings.max_time_shift)
        | write
        | WriteIndex(job.dest)
    )


def index(job: Job) -> Summary:
    """Index the sources where they lie."""
    settings = replace(job.settings, command="index")
    reading = replace(job.reading, decode=not settings.headers_only)
    return run_job(replace(job, settings=settings, reading=reading), _indexing)


def _indexing(pipeline: Any, job: Job, work: list[WorkItem]) -> object:
    from ..transforms import ReadRecords, WriteIndex, WriteRecords
    from ..transforms.distribute import Distribute

    return (
        pipeline
        | Distribute(work)
        | ReadRecords(job.reading)
        | WriteRecords(job.dest, job.settings, job.progress.reporter)
        | WriteIndex(job.dest)
    )


def reprocess(job: Job) -> Summary:
    """Write the sources as ground motion, and index it. `job.settings` need an `output`."""
    from ..io.reprocess.changes import compare
    from ..io.reprocess.plan import ReprocessPlan
    from .steps import reprocessing

    started, paths = time.monotonic(), job.paths
    job = replace(job, settings=replace(job.settings, command="reprocess"))
    if job.watch:
        raise UsageError("reprocess cannot watch its sources; run it again when they have changed")
    check_request(job)
    check_metadata(job)
    check_settings(paths, job.settings)
    archives, listing = reprocessing.find_sources(job)
    if job.dry_run:
        inputs = reprocessing.open_inputs(job, archives, listing)
        agenda = compare(paths, inputs, ReprocessPlan(inputs, job.settings), listing, full=job.full)
        return summarise_plan(paths, agenda.changes)
    with interrupted_by_sigterm(), writing(paths, job.settings, repair=job.full) as lock:
        job, findings = reprocessing.index_loose(job, listing, _indexing)
        inputs = reprocessing.open_inputs(job, archives, listing)
        plan = ReprocessPlan(inputs, job.settings)
        agenda = compare(paths, inputs, plan, listing, full=job.full)
        reprocessing.refuse_mistakes(job, inputs, plan, agenda.changes, listing)
        reprocessing.write_channels(job, plan)
        run_rounds(job, agenda.changes, lock, _correction, agenda.work)
        report_failure = update_report(paths, job.settings)
    summary = conclude(job, agenda.changes, report_failure, started)
    return reprocessing.with_findings(summary, findings)


def _correction(pipeline: Any, job: Job, work: list[list["ReprocessTask"]]) -> object:
    from ..transforms import WriteIndex
    from ..transforms.distribute import Distribute
    from ..transforms.reprocess import WriteGroundMotion

    return (
        pipeline
        | Distribute(work)
        | WriteGroundMotion(job.dest, job.settings, job.reading, job.progress.reporter)
        | WriteIndex(job.dest)
    )
