"""The jobs that read sources, each with the chain of transforms that it runs in rounds.

`steps` has what they do around that chain, and `audits` the jobs that begin from an archive.
Transforms are imported late, so that a run with nothing to do never pays for importing Beam.
"""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..io.archive.opening import check_settings, writing
from ..io.errors import UsageError
from ..io.report.writing import update_report
from ..io.sources.pieces import WorkItem
from .engines.supervision import interrupted_by_sigterm
from .job import Job
from .steps.joining import check_metadata
from .steps.rounds import run_rounds
from .steps.run import check_request, conclude, run_job
from .summary import Summary, summarise_plan

if TYPE_CHECKING:
    from ..io.motion.plan import Task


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

    settings, advance = job.settings, job.progress.reporter
    # Day files are repacked as they are written, once their duplicates have gone.
    record_length = None if settings.by_day else settings.record_length
    write = (
        StageDays(job.dest, settings, advance) | WriteDays(job.dest, settings)
        if settings.by_day
        else WriteRecords(job.dest, settings, advance)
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
    from ..io.motion.increment import compare
    from ..io.motion.plan import Plan
    from .steps import reprocessing

    started, layout = time.monotonic(), job.layout
    job = replace(job, settings=replace(job.settings, command="reprocess"))
    if job.watch:
        raise UsageError("reprocess cannot watch its sources; run it again when they have changed")
    check_request(job)
    check_metadata(job)
    check_settings(layout, job.settings)
    archives, survey = reprocessing.find_sources(job)
    if job.dry_run:
        inputs = reprocessing.open_inputs(job, archives, survey)
        agenda = compare(layout, inputs, Plan(inputs, job.settings), survey, full=job.full)
        return summarise_plan(layout, agenda.increment)
    with interrupted_by_sigterm(), writing(layout, job.settings, repair=job.full) as claim:
        job, findings = reprocessing.index_loose(job, survey, _indexing)
        inputs = reprocessing.open_inputs(job, archives, survey)
        plan = Plan(inputs, job.settings)
        agenda = compare(layout, inputs, plan, survey, full=job.full)
        reprocessing.refuse_mistakes(job, inputs, plan, agenda.increment, survey)
        reprocessing.write_channels(job, plan)
        run_rounds(job, agenda.increment, claim, _correction, agenda.work)
        report_failure = update_report(layout, job.settings)
    summary = conclude(job, agenda.increment, report_failure, started)
    return reprocessing.with_findings(summary, findings)


def _correction(pipeline: Any, job: Job, work: list[list["Task"]]) -> object:
    from ..transforms import WriteIndex
    from ..transforms.distribute import Distribute
    from ..transforms.motion import WriteGroundMotion

    return (
        pipeline
        | Distribute(work)
        | WriteGroundMotion(job.dest, job.settings, job.reading, job.progress.reporter)
        | WriteIndex(job.dest)
    )
