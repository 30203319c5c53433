"""The one loop of every job that writes: check, lock, list, compare, run rounds, join, report."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ..io.archive.changes import (
    ChangeSet,
    dataless_rows,
    dataless_sources,
    plan_changes,
    plan_rereading,
    read_indexed,
    unchanged_with,
    without_history,
)
from ..io.archive.commit import drop_damaged_parts, remove_sources
from ..io.archive.manifest import check_outside, check_settings, check_unoccupied
from ..io.archive.metadata_files import user_metadata_copies
from ..io.archive.results import write_unreadable
from ..io.archive.settings import ArchiveSettings
from ..io.archive.transaction import Notice, forget_notices, read_notices
from ..io.archive.watch import Watch
from ..io.errors import UsageError
from ..io.index.parts import read_table
from ..io.index.tables import FILES, PROBLEMS
from ..io.join.plan import plan_join
from ..io.join.user_metadata import drop_user_metadata, keep_user_metadata, list_offered
from ..io.reconcile.commit import commit_journal
from ..io.reconcile.opening import check_index, check_manifest, writing
from ..io.report.writing import update_report
from ..io.sources.reading import ReadOptions
from ..io.sources.splits import NEVER_SPLIT, plan_work
from ..io.storage.file_info import FileInfo
from ..io.storage.listing import SourceListing, stat, take_listing
from ..io.storage.lock import Lock
from ..io.storage.urls import public
from ..io.text import printable
from ..io.util import batched_by_size
from .job import Job
from .runners.supervision import interrupted_by_sigterm
from .summary import News, Summary, summarise, summarise_plan

#: A round is one pipeline and one commit. These bound the memory of both.
ROUND_FILES, ROUND_BYTES_PER_WORKER = 100_000, 64 << 30

_LONGEST_INTERVAL = 86_400
_MOST_FREQUENCIES = 10_000


class _EmptySourceError(UsageError):
    """A SOURCE that held files holds none."""


class Driver(ABC):
    """Brings an archive up to date with its sources. A job supplies its Beam chain, and overrides
    the steps in which it differs."""

    def __init__(
        self, job: Job, settings: ArchiveSettings, mend: Callable[[], None] | None = None
    ) -> None:
        self.job, self.paths, self.settings = job, job.paths, settings
        #: Deals with damaged parts of the index, before they are first read.
        self.mend = mend or (partial(drop_damaged_parts, job.paths) if job.full else None)
        #: Whether the metadata are joined again even if nothing has changed.
        self.rejoin = job.full
        #: What this job's commits have done, and the `problems` from before them.
        self.notices: list[Notice] = []
        self._earlier = PROBLEMS.from_rows()
        self._report_failure: str | None = None

    def run(self) -> Summary:
        """Do the job: once, or with `watch` until it is interrupted."""
        started, job, paths = time.monotonic(), self.job, self.paths
        self.check()
        check_manifest(paths)
        # A mistake in SOURCE must leave no archive behind. But a listing made before the lock may
        # lack what another job has added to the archive meanwhile.
        early = None if check_settings(paths, self.settings) else self.list_sources()
        if job.dry_run:
            return self._rehearse(early)
        watch = Watch(job.interval) if job.watch else None
        until_stopped = suppress(KeyboardInterrupt) if watch else nullcontext()
        with interrupted_by_sigterm(), until_stopped, self.lock() as lock:
            self._earlier = read_table(paths, PROBLEMS)
            self.prepare()
            if watch:
                self._follow(watch, lock)
            else:
                changes = self.update(self._once(early), lock)
                self._report()
        summary = self.summarise(watch.total() if watch else changes, time.monotonic() - started)
        failure = self._report_failure
        report = public(paths.report) if stat(paths.report) and not failure else None
        return replace(summary, report=report, report_failure=failure)

    def check(self) -> None:
        """Raise `UsageError` for a mistake in the request, before anything is written."""
        job, dest = self.job, self.paths.root
        check_outside(job.sources, self.paths)
        check_unoccupied(self.paths)
        if not 0 < job.interval <= _LONGEST_INTERVAL:
            raise UsageError(
                f"--interval is {job.interval:g}; give seconds, above 0 and up to a day"
            )
        if job.frequencies is not None and not 2 <= job.frequencies <= _MOST_FREQUENCIES:
            raise UsageError(f"--frequencies is {job.frequencies}; give 2 to {_MOST_FREQUENCIES:,}")
        list_offered(job.metadata, dest)

    def lock(self) -> AbstractContextManager[Lock]:
        """Take the archive's lock, and finish what a job before this one left undone."""
        return writing(self.paths, self.settings, self.mend, prune=self.job.prune)

    def prepare(self) -> None:
        """Copy `--metadata` into the archive, with the options of the join."""
        job = self.job
        if job.drop_metadata:
            drop_user_metadata(self.paths, job.drop_metadata)
        keep_user_metadata(self.paths, job.metadata, job.reading.network, job.frequencies)

    def list_sources(self) -> SourceListing:
        """The files that SOURCE names now."""
        job = self.job
        return without_history(
            take_listing(job.sources, self.paths.root, job.exclude, may_be_empty=job.watch)
        )

    def reading(self, without: Container[str] = ()) -> ReadOptions:
        """The job's options, with the metadata that the archive holds by now. The dataless
        sources in `without` are left out."""
        reading = self.job.reading
        return replace(
            reading,
            metadata_files=user_metadata_copies(self.paths) or reading.metadata_files,
            dataless_sources=dataless_sources(self.paths, without),
            growing=reading.growing or self.job.watch,
            decode=reading.decode and self.settings.decodes,
        )

    def compare(self, listing: SourceListing) -> ChangeSet:
        """What is to become of each source."""
        is_current = unchanged_with(self.reading(), prune=self.job.prune)
        changes = plan_changes(
            listing, indexed := read_indexed(self.paths), is_current, full=self.job.full
        )
        gone = [source for source in changes.vanished if not indexed[source].former_source]
        if self.job.prune and (empty := listing.emptied(gone)):
            raise _EmptySourceError(
                f"{empty} is empty (not mounted?), so --prune would remove all of it"
            )
        return changes

    def update(self, listing: SourceListing, lock: Lock, watch: Watch | None = None) -> ChangeSet:
        """One pass: compare, run rounds, prune and join.

        Changed dataless volumes go first, as other sources are read by their copies. A new
        one is known only once it has been read, so the sources that asked for one are done again.
        """
        changes = self.compare(listing)
        changes = watch.select(changes) if watch else changes
        dataless = changes.outdated and changes.outdated & {
            row["source"] for row in dataless_rows(self.paths)
        }
        if dataless:
            self.run_rounds(changes.only(dataless), self.reading(without=dataless), lock)
        self.run_rounds(changes.only(dataless, others=True), reading := self.reading(), lock)
        self._settle_unlisted(changes, lock)
        informed = self.reading() if changes.pending or self.job.prune else reading
        if informed != reading or dataless:
            again = plan_rereading(changes, listing, read_indexed(self.paths), informed)
            self.run_rounds(again, informed, lock)
            changes.include(again)
        self.join(informed)
        return changes

    def run_rounds(self, changes: ChangeSet, reading: ReadOptions, lock: Lock) -> None:
        """Do the pending sources."""
        job = self.job
        with job.progress.showing(sum(source.size for source in changes.pending)):
            for read_with, pending in changes.by_read_with().items():
                enough = job.runner.parallelism * ROUND_BYTES_PER_WORKER if pending else 0
                for sources in batched_by_size(pending, lambda s: s.size, enough, ROUND_FILES):
                    lock.check()
                    self.make_way(changes.outdated.intersection(public(s.url) for s in sources))
                    work = self.plan(sources, job.runner.parallelism)
                    job.runner.run(partial(self.chain, work, reading.recalling(read_with)))
                    if not job.runner.embedded:
                        job.progress.advance(sum(source.size for source in sources))

    def make_way(self, sources: Collection[str]) -> None:  # noqa: B027
        """Prepare for sources that are about to be done again. Their rows may stay as they are."""

    def plan(self, sources: Sequence[FileInfo], workers: int) -> Sequence[object]:
        """The work items of a round, which load a number of workers alike."""
        whole = self.settings.strategy.whole_files
        return plan_work(sources, workers, NEVER_SPLIT if whole else self.job.split_size)

    @abstractmethod
    def chain(self, work: Sequence[object], reading: ReadOptions, pipeline: Any) -> object:
        """Build the Beam pipeline of one round, from its work items."""

    def prune(self, sources: Collection[str]) -> None:
        """Take all that came from some sources out of the archive."""
        remove_sources(self.paths, sources)

    def join(self, reading: ReadOptions) -> None:
        """Join what is not yet joined with the metadata that the archive now holds."""
        if plan_join(self.paths, full=self.rejoin):
            from ..transforms import JoinMetadata

            join = JoinMetadata(self.job.dest, options=reading, full=self.rejoin)
            self.job.runner.run(lambda pipeline: pipeline | join)

    def _once(self, early: SourceListing | None) -> SourceListing:
        return early if early and not read_indexed(self.paths) else self.list_sources()

    def summarise(self, changes: ChangeSet, seconds: float, since: int = 0) -> Summary:
        """What the job has done, with its notices `since` a number of them."""
        news = News(self._earlier, self.notices[since:], self.settings.keeps_history)
        return summarise(self.paths, changes, self.job.prune, seconds, news)

    def _rehearse(self, early: SourceListing | None) -> Summary:
        if early is None and self.settings.keeps_history and not self.job.full:
            check_index(self.paths)
        changes = self.compare(early or self.list_sources())
        return summarise_plan(self.paths, changes, self.job.prune, self.settings.keeps_history)

    def _settle_unlisted(self, changes: ChangeSet, lock: Lock) -> None:
        """Record what could not be listed, and prune. A source that was moved has not vanished."""
        lock.check()
        if changes.unreadable:
            write_unreadable(self.paths, changes.unreadable)
            commit_journal(self.paths)
        if changes.vanished and changes.pending:
            left = set(read_table(self.paths, FILES, ["source"])["source"].to_pylist())
            changes.moved = sum(source not in left for source in changes.vanished)
            changes.vanished = [source for source in changes.vanished if source in left]
        if gone := changes.readable_again + (changes.vanished if self.job.prune else []):
            self.prune(gone)

    def _report(self) -> None:
        self._report_failure = update_report(self.paths, self.settings)
        self.notices += read_notices(self.paths)
        forget_notices(self.paths)

    def _follow(self, watch: Watch, lock: Lock) -> None:
        """Make a pass whenever one is due. `--full` holds for the first alone."""
        tell = self.job.progress.tell
        for listing in watch.listings(self.list_sources, tell):
            begun, told = time.monotonic(), len(self.notices)
            try:
                changes = self.update(listing, lock, watch)
            except _EmptySourceError as error:
                tell(printable(f"warning: {error}; waiting for it"))
                continue
            watch.note_vanished(changes)
            self._report()
            if changes.pending or self.notices[told:]:
                news = replace(changes, unchanged=[], vanished=[])
                done = self.summarise(news, time.monotonic() - begun, told)
                tell(replace(done, report_failure=self._report_failure).news())
            self.job, self.rejoin = replace(self.job, full=False), False
