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
    dataless_sources,
    plan_changes,
    plan_rereading,
    read_indexed,
    unchanged_with,
)
from ..io.archive.commit import commit_journal, drop_damaged_parts, remove_sources, retract_sources
from ..io.archive.lock import writing
from ..io.archive.manifest import check_settings, check_unoccupied
from ..io.archive.metadata_files import user_metadata_copies
from ..io.archive.results import write_unreadable
from ..io.archive.settings import ArchiveSettings
from ..io.archive.watch import Watch
from ..io.errors import UsageError
from ..io.join.plan import plan_join
from ..io.join.user_metadata import keep_user_metadata, list_offered
from ..io.report.writing import update_report
from ..io.sources.reading import ReadOptions
from ..io.sources.splits import NEVER_SPLIT, plan_work
from ..io.storage.file_info import FileInfo
from ..io.storage.listing import SourceListing, stat, take_listing
from ..io.storage.lock import Lock
from ..io.storage.stores import contains
from ..io.storage.urls import normalise, public
from ..io.util import batched_by_size
from .job import Job
from .runners.supervision import interrupted_by_sigterm
from .summary import Summary, summarise, summarise_plan

#: A round is one pipeline and one commit. These bound the memory of both.
ROUND_FILES, ROUND_BYTES_PER_WORKER = 100_000, 64 << 30

_LONGEST_INTERVAL = 86_400
_MOST_FREQUENCIES = 10_000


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

    def run(self) -> Summary:
        """Do the job: once, or with `watch` until it is interrupted."""
        started, job, paths = time.monotonic(), self.job, self.paths
        self.check()
        # A mistake in SOURCE must leave no archive behind. But a listing made before the lock may
        # lack what another job has added to the archive meanwhile.
        early = None if check_settings(paths, self.settings) else self.list_sources()
        if job.dry_run:
            return summarise_plan(paths, self.compare(early or self.list_sources()))
        watch, failure = Watch(paths, job.interval) if job.watch else None, None
        until_stopped = suppress(KeyboardInterrupt) if watch else nullcontext()
        with interrupted_by_sigterm(), until_stopped, self.lock() as lock:
            self.prepare()
            for listing in watch.listings(self.list_sources) if watch else [self._once(early)]:
                begun = time.monotonic()
                changes = self.update(listing, lock, watch)
                failure = update_report(paths, self.settings)
                if watch:
                    self._tell(changes, failure, time.monotonic() - begun)
        changes = watch.total() if watch else changes
        summary = summarise(paths, changes, job.prune, time.monotonic() - started)
        report = public(paths.report) if stat(paths.report) and not failure else None
        return replace(summary, report=report, report_failure=failure)

    def check(self) -> None:
        """Raise `UsageError` for a mistake in the request, before anything is written."""
        job, dest = self.job, self.paths.root
        for source in job.sources:
            if not source.startswith("@") and contains(dest, normalise(source)):
                raise UsageError(
                    f"DEST {public(dest)} is, or holds, the source {public(normalise(source))}; "
                    "choose a folder of its own"
                )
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
        return writing(self.paths, self.settings, self.mend)

    def prepare(self) -> None:
        """Copy `--metadata` into the archive, with the options of the join."""
        job = self.job
        keep_user_metadata(self.paths, job.metadata, job.reading.network, job.frequencies)

    def list_sources(self) -> SourceListing:
        """The files that SOURCE names now."""
        return take_listing(self.job.sources, self.paths.root, may_be_empty=self.job.watch)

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
        indexed, is_current = read_indexed(self.paths), unchanged_with(self.reading())
        changes = plan_changes(listing, indexed, is_current, full=self.job.full)
        if self.job.prune and (empty := listing.emptied(changes.vanished)):
            raise UsageError(f"{empty} is empty (not mounted?), so --prune would remove all of it")
        return changes

    def update(self, listing: SourceListing, lock: Lock, watch: Watch | None = None) -> ChangeSet:
        """One pass: compare, run rounds and join. A dataless volume among the sources is known
        only once it has been read, so the sources that asked for one are then done again."""
        changes = self.compare(listing)
        changes = watch.select(changes) if watch else changes
        reading = self.reading(without=changes.outdated)  # Their copies are about to go.
        self.run_rounds(changes, reading, lock)
        if (
            informed := self.reading() if changes.pending or self.job.prune else reading
        ) != reading:
            again = plan_rereading(changes, listing, read_indexed(self.paths), informed)
            self.run_rounds(again, informed, lock)
            changes.include(again)
        self.join(informed)
        return changes

    def run_rounds(self, changes: ChangeSet, reading: ReadOptions, lock: Lock) -> None:
        """Do the pending sources, and prune."""
        job, paths = self.job, self.paths
        with job.progress.showing(sum(source.size for source in changes.pending)):
            for read_with, pending in changes.by_read_with().items():
                enough = job.runner.parallelism * ROUND_BYTES_PER_WORKER if pending else 0
                for sources in batched_by_size(pending, lambda s: s.size, enough, ROUND_FILES):
                    lock.check()
                    outdated = changes.outdated.intersection(public(each.url) for each in sources)
                    if outdated and self.settings.strategy.overwrites:
                        retract_sources(paths, outdated)
                    work = self.plan(sources, job.runner.parallelism)
                    job.runner.run(partial(self.chain, work, reading.recalling(read_with)))
                    if not job.runner.embedded:
                        job.progress.advance(sum(source.size for source in sources))
        lock.check()
        if changes.unreadable:
            write_unreadable(paths, changes.unreadable)
            commit_journal(paths)
        if gone := changes.readable_again + (changes.vanished if job.prune else []):
            self.prune(gone)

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

    def _tell(self, changes: ChangeSet, failure: str | None, seconds: float) -> None:
        """End one pass of a watch. `--full` holds for the first alone."""
        if changes.pending:
            done = summarise(
                self.paths, replace(changes, unchanged=[], vanished=[]), False, seconds
            )
            self.job.progress.tell(replace(done, report_failure=failure).news())
        self.job, self.rejoin = replace(self.job, full=False), False
