"""The jobs. Each is a chain of public transforms, which `run_job` runs in rounds."""

from dataclasses import replace
from typing import Any

from ..io.sources.pieces import WorkItem
from .job import Job, run_job
from .summary import Summary


def migrate(job: Job) -> Summary:
    """Convert the sources to miniSEED 3, check every sample, and index the result."""
    return run_job(job, _migration)


def index(job: Job) -> Summary:
    """Index the sources where they lie."""
    settings = replace(job.settings, command="index")
    reading = replace(job.reading, decode=not settings.headers_only)
    return run_job(replace(job, settings=settings, reading=reading), indexing)


# A run that finds nothing to do never pays for importing Beam.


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


def indexing(pipeline: Any, job: Job, work: list[WorkItem]) -> object:
    """The pipeline of `index`, with which `reprocess` begins too."""
    from ..transforms import ReadRecords, WriteIndex, WriteRecords
    from ..transforms.distribute import Distribute

    return (
        pipeline
        | Distribute(work)
        | ReadRecords(job.reading)
        | WriteRecords(job.dest, job.settings, job.progress.reporter)
        | WriteIndex(job.dest)
    )
