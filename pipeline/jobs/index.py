"""`index`: index the sources where they lie, and write no waveforms."""

from collections.abc import Sequence
from typing import Any

from ...io.archive.destination import check_not_swapped
from ...io.archive.lock import FencingToken
from ...io.archive.settings import IndexSettings, settings_as
from ...io.sources.reading import ReadOptions
from ..driver import Driver
from ..job import Job
from ..summary import Summary


def index(job: Job) -> Summary:
    """Bring the index at `job.dest` up to date with `job.sources`.

    Returns a `Summary`, whose `findings` name any input that was left out. Raises `UsageError` for
    a job that cannot start, `FormatError` for a damaged archive, and `StorageError` if a store
    fails.
    """
    return Indexing(job, settings_as(IndexSettings, job.settings)).run()


class Indexing(Driver):
    """The steps of `Driver`, as they are."""

    def chain(
        self, pipeline: Any, work: Sequence[object], token: FencingToken, reading: ReadOptions
    ) -> object:
        from ...transforms import ReadRecords, WriteIndex, WriteRecords
        from ...transforms.distribute import Distribute

        return (
            pipeline
            | Distribute(work)
            | ReadRecords(reading)
            | WriteRecords(
                self.job.dest, self.settings.as_settings(), self.job.progress.reporter, token
            )
            | WriteIndex(self.job.dest, token=token)
        )

    def check(self) -> None:
        super().check()
        check_not_swapped(self.job.sources, self.paths)
