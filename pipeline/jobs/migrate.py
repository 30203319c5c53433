"""`migrate`: convert the sources to miniSEED 3, check every sample, and index the result."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import pyarrow.compute as pc

from ...io.archive.changes import ChangeSet
from ...io.archive.commit import remove_sources
from ...io.archive.manifest import check_not_swapped, confirm_settings, remove_manifest
from ...io.archive.settings import MigrateSettings, settings_as
from ...io.archive.transaction import Notice
from ...io.archive.watch import Watch
from ...io.errors import UsageError
from ...io.index.parts import read_table
from ...io.index.tables import FILES
from ...io.reconcile.commit import prune_sources
from ...io.reconcile.doubling import find_doubled
from ...io.reconcile.opening import find_damage
from ...io.sds.plan import has_pending_days
from ...io.sources.reading import ReadOptions
from ...io.storage.listing import SourceListing
from ...io.storage.lock import Lock
from ...io.storage.urls import public
from ...io.text import format_size
from ..driver import Driver
from ..job import Job
from ..summary import Summary


def migrate(job: Job) -> Summary:
    """Bring the archive at `job.dest` up to date with `job.sources`.

    Returns a `Summary`, whose `findings` name any input that was left out. Raises `UsageError` for
    a job that cannot start, `FormatError` for a damaged archive, and `StorageError` if a store
    fails.
    """
    return Migration(job, settings_as(MigrateSettings, job.settings)).run()


class Migration(Driver):
    """The steps of `Driver`, with a selection to check and, in the SDS layout, day files."""

    settings: MigrateSettings

    def __init__(
        self, job: Job, settings: MigrateSettings, mend: Callable[[], None] | None = None
    ) -> None:
        super().__init__(job, settings, mend)
        self._is_repair = mend is not None
        self.mend = mend or (self._rebuild if job.full else None)

    def chain(self, work: Sequence[object], reading: ReadOptions, pipeline: Any) -> object:
        from ... import transforms as t
        from ...transforms.distribute import Distribute

        dest, settings, on_progress = self.job.dest, self.job.settings, self.job.progress.reporter
        write: Any = t.WriteRecords(dest, settings, on_progress)
        record_length, prune = settings.record_length, self.job.prune
        if self._by_day:  # Day files are repacked as they are written, once duplicates have gone.
            write = t.StageDays(dest, settings, on_progress) | t.WriteDays(dest, settings, prune)
            record_length = None
        return (
            pipeline
            | Distribute(work)
            | t.ReadRecords(reading)
            | t.ConvertRecords(compact=settings.headers == "compact")
            | t.SelectRecords(settings.select, settings.start, settings.end)
            | t.EditRecords(settings.rename, settings.publication_version, settings.patch_headers)
            | t.RepackRecords(settings.encoding, record_length, settings.max_time_shift)
            | write
            | t.WriteIndex(dest, prune)
        )

    def check(self) -> None:
        super().check()
        check_not_swapped(self.job.sources, self.paths)

    def prepare(self) -> None:
        if not self._is_repair:
            confirm_settings(self.paths, self.settings)
        self._finish_days()
        super().prepare()

    def update(self, listing: SourceListing, lock: Lock, watch: Watch | None = None) -> ChangeSet:
        changes = super().update(listing, lock, watch)
        done = [public(source.url) for source in changes.pending]
        self.notices += find_doubled(self.paths, self.settings, done)
        if not (watch or self.settings.selection.everything):
            self._check_selection(changes)
        return changes

    def prune(self, sources: Collection[str]) -> None:
        prune_sources(self.paths, self.settings, sources)
        self._finish_days()

    @property
    def _by_day(self) -> bool:
        return self.settings.strategy.regroups

    def _rebuild(self) -> None:
        """`--full` mends a damaged index first, as `verify --repair` would."""
        from ...io.audit.rebuild import rebuild_index
        from ...io.audit.results import AuditResult

        if find_damage(self.paths):
            rebuild_index(self.paths, self.settings, result := AuditResult())
            self.notices += (Notice(each.code, each.path, each.message) for each in result.findings)

    def _finish_days(self) -> None:
        """Write the day files that pruning, or a job before this one, left undone."""
        if self._by_day and has_pending_days(self.paths):
            from ...transforms import WriteDays, WriteIndex
            from ...transforms.distribute import Distribute

            # On Dask a step is spread over no more workers than the pipeline begins with.
            job, begin = self.job, Distribute([""] * self.job.runner.parallelism)
            write = WriteDays(job.dest, job.settings, job.prune) | WriteIndex(job.dest)
            job.runner.run(lambda pipeline: pipeline | begin | write)

    def _check_selection(self, changes: ChangeSet) -> None:
        """A selection that leaves no record is a mistake. If the archive is this run's alone, its
        settings are forgotten, so that DEST can be used with another."""
        files = read_table(self.paths, FILES, ["source", "record_count", "bytes_unselected"])
        left_out = pc.sum(files["bytes_unselected"]).as_py()
        if not left_out or pc.sum(files["record_count"]).as_py():
            return
        if len(files) == len(changes.pending) and not (changes.vanished or changes.outdated):
            remove_sources(self.paths, files["source"].to_pylist())
            remove_manifest(self.paths)
        raise UsageError(
            f"the selection is empty: no data match {self.settings.selection} in "
            f"{format_size(left_out)} of records. `seedbeam inspect FILE` shows a file's channels "
            "and times"
        )
