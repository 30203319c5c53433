"""The second phase of a job: the join of the index with the metadata.

A job with nothing to join imports neither its steps nor Beam.
"""

from dataclasses import replace
from typing import Any

from ...io.archive.metadata_files import user_metadata_copies
from ...io.errors import UsageError
from ...io.join.plan import plan_join
from ..job import Job

_MOST_FREQUENCIES = 10_000


def check_metadata(job: Job) -> None:
    """Refuse `--metadata` that are not there, before anything is written."""
    if job.frequencies is not None and not 2 <= job.frequencies <= _MOST_FREQUENCIES:
        raise UsageError(f"--frequencies is {job.frequencies}; give 2 to {_MOST_FREQUENCIES:,}")
    if job.metadata:
        from ...io.join.user_metadata import list_offered

        list_offered(job.metadata, job.paths.root)


def keep_metadata(job: Job) -> Job:
    """Copy `--metadata` into the archive, with the join's options. Gives `with_kept_metadata`."""
    if job.metadata or job.reading.network or job.frequencies:
        from ...io.join.user_metadata import keep_user_metadata

        keep_user_metadata(job.paths, job.metadata, job.reading.network, job.frequencies)
    return with_kept_metadata(job)


def with_kept_metadata(job: Job) -> Job:
    """The job, reading records by the archive's copy of `--metadata`, whichever run gave them."""
    if not (kept := user_metadata_copies(job.paths)):
        return job
    return replace(job, reading=replace(job.reading, metadata_files=kept))


def run_join(job: Job) -> None:
    """Join what is not joined with the metadata that the archive now holds."""
    if plan_join(job.paths, full=job.full):
        job.runner.run(lambda pipeline: _join(pipeline, job))


def _join(pipeline: Any, job: Job) -> object:
    from ...transforms import JoinMetadata

    return pipeline | JoinMetadata(job.dest, options=job.reading, full=job.full)
