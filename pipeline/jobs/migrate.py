"""`migrate`: convert the sources to miniSEED 3, check every sample, and index the result."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from ...io.archive.commit import remove_sources
from ...io.archive.destination import check_not_swapped
from ...io.archive.lock import CommitLock, FencingToken
from ...io.archive.manifest import confirm_settings, remove_manifest
from ...io.archive.settings import MigrateSettings, settings_as
from ...io.archive.transaction import Notice
from ...io.errors import UsageError
from ...io.index.lookup import row_count, sum_of
from ...io.index.selecting import has_channel
from ...io.index.tables import FILES
from ...io.problems import Code
from ...io.reconcile.commit import prune_sources
from ...io.reconcile.doubling import find_doubled
from ...io.reconcile.opening import find_damage
from ...io.sds.plan import has_pending_days
from ...io.source_id import Codes
from ...io.sources.listing import SourceListing
from ...io.sources.reading import ReadOptions
from ...io.text import format_size
from ...io.waveforms.edit import Rename
from ..driver import Driver
from ..job import Job
from ..rounds import run_round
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
        self.mend = mend or (self._rebuild if job.full else None)

    def chain(
        self, pipeline: Any, work: Sequence[object], token: FencingToken, reading: ReadOptions
    ) -> object:
        from ... import transforms as t
        from ...transforms.distribute import Distribute

        dest, settings, on_progress = self.job.dest, self.job.settings, self.job.progress.reporter
        write: Any = t.WriteRecords(dest, settings, on_progress, token)
        record_length, prune = settings.record_length, self.job.prune
        if self._by_day:  # Day files are repacked as they are written, once duplicates have gone.
            write = t.StageDays(dest, settings, on_progress, token)
            write |= t.WriteDays(dest, settings, prune, token)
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
            | t.WriteIndex(dest, prune, token)
        )

    def check(self) -> None:
        super().check()
        check_not_swapped(self.job.sources, self.paths)

    def prepare(self, lock: CommitLock) -> None:
        if not self._is_repair:
            confirm_settings(self.paths, self.settings)
        self._finish_days(lock)
        self._was_empty = not row_count(self.paths, FILES)
        super().prepare(lock)

    def update(self, listing: SourceListing, lock: CommitLock) -> None:
        super().update(listing, lock)
        for rows in self.tally.done:
            self.tally.tell(find_doubled(self.paths, self.settings, rows["source"].to_pylist()))
        if not (self.watch or self.job.changed or self.settings.selection.everything):
            self._check_selection()
            self._name_unmatched()

    def prune(self, sources: Collection[str], lock: CommitLock) -> None:
        prune_sources(self.paths, self.settings, sources)
        self._finish_days(lock)

    def finish_leftovers(self, lock: CommitLock) -> None:
        super().finish_leftovers(lock)
        self._finish_days(lock)

    @property
    def _by_day(self) -> bool:
        return self.settings.strategy.regroups

    def _rebuild(self) -> None:
        """`--full` mends a damaged index first, as `verify --repair` would."""
        from ...io.audit.rebuild import rebuild_index
        from ...io.audit.results import AuditResult

        if find_damage(self.paths):
            rebuild_index(self.paths, self.settings, result := AuditResult())
            self.tally.tell(Notice(each.code, each.path, each.message) for each in result.findings)

    def _finish_days(self, lock: CommitLock) -> None:
        """Write the day files that pruning, or a job before this one, left undone."""
        if self._by_day and has_pending_days(self.paths):
            from ...transforms import WriteDays, WriteIndex
            from ...transforms.distribute import Distribute

            job = self.job

            def chain(pipeline: Any, work: Sequence[object], token: FencingToken) -> object:
                days = WriteDays(job.dest, job.settings, job.prune, token)
                return pipeline | Distribute(work) | days | WriteIndex(job.dest, token=token)

            # On Dask a step is spread over no more workers than the pipeline begins with.
            run_round(job.runner, lock, chain, [""] * job.runner.parallelism)

    def _name_unmatched(self) -> None:
        """The index has the codes that `--rename` gave, so each pattern is tried with those too."""
        rules = [Rename.parse(rule).new for rule in self.settings.rename]
        unmatched = []
        for pattern in self.settings.selection.patterns:
            renamed = (
                Codes(*(a if b == "*" else b for a, b in zip(pattern, new, strict=True)))
                for new in rules
            )
            if not any(has_channel(self.paths, each) for each in (pattern, *renamed)):
                unmatched.append(str(pattern))
        if unmatched:
            message = f"No data match --select {', '.join(unmatched)}."
            self.tally.note(Code.UNMATCHED_PATTERN, None, message)

    def _check_selection(self) -> None:
        """A selection that leaves no record is a mistake. If the archive is this run's alone, its
        settings are forgotten, so that DEST can be used with another."""
        left_out = sum_of(self.paths, "bytes_unselected")
        if not left_out or sum_of(self.paths, "record_count"):
            return
        if self._was_empty and row_count(self.paths, FILES) == sum(map(len, self.tally.done)):
            for rows in self.tally.done:
                remove_sources(self.paths, rows["source"].to_pylist())
            remove_manifest(self.paths)
        raise UsageError(
            f"the selection is empty: no data match {self.settings.selection} in "
            f"{format_size(left_out)} of records. `seedbeam inspect FILE` shows a file's channels "
            "and times"
        )
