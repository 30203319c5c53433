"""The second phase of a job: the join of the index with the metadata.

A job that has no metadata imports none of their readers, and one with nothing to join no Beam.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..io.errors import UsageError
from ..io.join.plan import plan_join

if TYPE_CHECKING:
    from .job import Job

_MOST_FREQUENCIES = 10_000


def check_metadata(job: Job) -> None:
    """Refuse `--metadata` that are not there, before anything is written."""
    if job.frequencies is not None and not 2 <= job.frequencies <= _MOST_FREQUENCIES:
        raise UsageError(f"--frequencies is {job.frequencies}; give 2 to {_MOST_FREQUENCIES:,}")
    if job.metadata:
        from ..io.join.given import list_offered

        list_offered(job.metadata, job.layout.root)


def keep_metadata(job: Job) -> None:
    """Copy `--metadata` into the archive, and record the options that the join depends on."""
    if job.metadata or job.reading.network or job.frequencies:
        from ..io.join.given import keep_given

        keep_given(job.layout, job.metadata, job.reading.network, job.frequencies)


def run_join(job: Job) -> None:
    """Join what is not joined with the metadata that the archive now holds."""
    if plan_join(job.layout, full=job.full):
        job.runner.run(lambda pipeline: _join(pipeline, job))


def _join(pipeline: Any, job: Job) -> object:
    from ..transforms import JoinMetadata

    return pipeline | JoinMetadata(job.dest, options=job.reading, full=job.full)
