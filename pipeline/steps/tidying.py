"""What a job does around its pipeline for the sake of a selection, and of the SDS layout."""

from collections.abc import Collection
from typing import Any

import pyarrow.compute as pc

from ...io.archive.changes import ChangeSet
from ...io.errors import UsageError
from ...io.index.commit import remove_sources
from ...io.index.parts import read_table
from ...io.index.tables import FILES
from ...io.sds.plan import has_pending_days, request_pruning
from ...io.storage.writing import remove
from ...io.text import format_size
from ..job import Job


def finish_days(job: Job) -> None:
    """Write the day files that a job before this one left undone."""
    if job.settings.by_day and has_pending_days(job.paths):
        job.runner.run(lambda pipeline: _days(pipeline, job))


def prune(job: Job, sources: Collection[str]) -> None:
    """Take all that came from some sources out of the archive."""
    if job.settings.by_day:
        request_pruning(job.paths, sources)
        finish_days(job)
    else:
        remove_sources(job.paths, sources)


def check_selection(job: Job, changes: ChangeSet) -> None:
    """A selection that leaves no record is a mistake. If the archive is this run's alone, its
    settings are forgotten, so that DEST can be used with another."""
    selection = job.settings.selection
    if selection.everything:
        return
    files = read_table(job.paths, FILES, ["source", "record_count", "bytes_unselected"])
    left_out = pc.sum(files["bytes_unselected"]).as_py()
    if not left_out or pc.sum(files["record_count"]).as_py():
        return
    if len(files) == len(changes.pending) and not changes.vanished:
        remove_sources(job.paths, files["source"].to_pylist())
        remove([job.paths.manifest])
    raise UsageError(
        f"the selection is empty: no data match {selection} in {format_size(left_out)} of "
        "records. `seedbeam inspect FILE` shows a file's channels and times"
    )


def _days(pipeline: Any, job: Job) -> object:
    from ...transforms import WriteDays, WriteIndex
    from ...transforms.distribute import Distribute

    # On Dask a step is spread over no more workers than the pipeline begins with.
    return (
        pipeline
        | Distribute([""] * job.runner.parallelism)
        | WriteDays(job.dest, job.settings)
        | WriteIndex(job.dest)
    )
