"""The one loop of every job that writes: check, lock, list, compare, run rounds, join, report."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any

import pyarrow.compute as pc

from ..io.archive.changes import (
    ChangeSet,
    Pending,
    folders_of_history,
    is_in_history,
    listed_members,
    plan_changes,
    plan_rereading,
    unchanged_with,
    with_options_of_moved,
)
from ..io.archive.commit import drop_damaged_parts, remove_sources
from ..io.archive.destination import check_outside, check_unoccupied
from ..io.archive.locating import record_settings
from ..io.archive.lock import CommitLock, FencingToken
from ..io.archive.manifest import check_settings, look_again_at_skipped
from ..io.archive.metadata_files import dataless_rows, dataless_sources, user_metadata_copies
from ..io.archive.names import assign_names
from ..io.archive.results import write_unreadable
from ..io.archive.settings import ArchiveSettings
from ..io.archive.transaction import forget_notices, read_notices
from ..io.archive.watch import Watch, whole_records
from ..io.errors import UsageError
from ..io.index.lookup import read_rows, row_count
from ..io.index.tables import FILES
from ..io.join.user_metadata import drop_user_metadata, keep_user_metadata, list_offered
from ..io.problems import Code
from ..io.reconcile.commit import commit_journal
from ..io.reconcile.opening import check_index, check_manifest, writing
from ..io.report.writing import update_report
from ..io.sources.announcements import Announcements
from ..io.sources.listing import SourceListing, source_set, take_listing
from ..io.sources.reading import ReadOptions
from ..io.sources.splits import plan_work
from ..io.storage.file_info import FileInfo
from ..io.storage.lines import Line, LineFeed
from ..io.storage.listing import named_places, stat
from ..io.storage.locations import Location, is_local, public
from ..io.text import printable
from .job import Job
from .rounds import in_rounds, join_archive, run_round
from .runners.supervision import interrupted_by_sigterm
from .summary import Summary, summarise, summarise_plan
from .tally import Tally

#: A round is one pipeline and one commit. This bounds the memory of both.
ROUND_FILES = 16_384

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
        #: What the job has done, and what the pass under way has.
        self.total = Tally(self.paths, is_listed_whole=job.changed is None)
        self.tally = Tally(self.paths)
        self.watch = Watch(job.interval, job.progress.tell) if job.watch else None
        self._report_failure: str | None = None
        self._has_recorded = False
        self._is_repair = mend is not None

    def run(self) -> Summary:
        """Do the job: once, or with `watch` until it is interrupted."""
        started, job, paths = time.monotonic(), self.job, self.paths
        self.check()
        check_manifest(paths)
        is_new = not check_settings(paths, self.settings)
        # A mistake in SOURCE must leave no archive behind. But a listing made before the lock may
        # lack what another job has added to the archive meanwhile.
        early = self.list_sources() if is_new and not (job.watch and job.changed) else None
        if job.dry_run:
            return self._rehearse(early)
        until_stopped = suppress(KeyboardInterrupt) if job.watch else nullcontext()
        warnings: dict[Code, str] = {}
        with interrupted_by_sigterm(), until_stopped, self.lock() as lock:
            warnings = lock.warnings  # More may be added as the lock is given up.
            if job.changed is None:
                self.total.note_earlier()
            self.total.note_earlier_of_metadata()
            self.prepare(lock)
            if self.watch:
                for text in warnings.values():
                    job.progress.tell(printable(f"warning: {text}"))
                self._follow(self.watch, lock)
            else:
                is_valid = early and (job.changed or not row_count(paths, FILES))
                self._make_pass(early if early and is_valid else self.list_sources(), lock)
        for code, text in warnings.items():
            self.total.note(code, None, text)
        self.total.unfinished = set(self.watch.unfinished) if self.watch else set()
        summary = self.summarise(self.total, time.monotonic() - started)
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
        if job.changed is not None:
            self._announcements = Announcements(job.sources, dest, job.exclude, is_in_history)
            self._feed = LineFeed(job.changed, follow=job.watch and not job.dry_run)

    def lock(self) -> AbstractContextManager[CommitLock]:
        """Take the archive's lock, and finish what a job before this one left undone."""
        job = self.job
        return writing(
            self.paths, self.settings, self.mend, prune=job.prune, is_quick=bool(job.changed)
        )

    def prepare(self, lock: CommitLock) -> None:
        """Copy `--metadata` into the archive, with the options of the join."""
        job = self.job
        if not self._is_repair:
            look_again_at_skipped(self.paths)
        if job.drop_metadata and (unmatched := drop_user_metadata(self.paths, job.drop_metadata)):
            message = f"No --metadata file matches --drop-metadata {', '.join(unmatched)}."
            self.tally.note(Code.UNMATCHED_PATTERN, None, message)
        keep_user_metadata(self.paths, job.metadata, job.reading.network, job.frequencies)

    def list_sources(self) -> SourceListing:
        """The files that SOURCE names now, or those of them that `--changed` names."""
        job, dest = self.job, self.paths.root
        if job.changed is not None:
            batches = iter(partial(self._feed.read, None, ROUND_FILES), [])
            return self._announced(chain.from_iterable(batches))
        return take_listing(
            job.sources, dest, job.exclude, may_be_empty=job.watch, also_excluded=folders_of_history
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
        changes = plan_changes(self.paths, listing, is_current, full=self.job.full)
        for rows in listing:
            for source in rows.filter(pc.equal(rows["version"], ""))["source"].to_pylist():
                self.tally.note(Code.UNVERSIONED_SOURCE, source, Code.UNVERSIONED_SOURCE.meaning)
        for source in changes.never_held.values("source"):
            self.tally.note(Code.ANNOUNCED_AND_ABSENT, source, "It does not exist.")
        if self.job.prune and (empty := listing.emptied(partial(changes.deleted.values, "source"))):
            cause = f"{empty} is empty (not mounted?), so --prune would remove all of it"
            if not (self.watch and self.job.changed):
                raise _EmptySourceError(cause)
            # The other lines must go on, as nobody will give them again.
            self._refuse_line(cause)
            changes.vanished = source_set()
        return changes

    def update(self, listing: SourceListing, lock: CommitLock) -> None:
        """One pass: compare, run rounds, prune and join. `tally` is told what it does.

        Changed dataless volumes go first, as other sources are read by their copies. A new
        one is known only once it has been read, so the sources that asked for one are done again.
        """
        # The settings of the stores are recorded only once a listing has shown that they work.
        if not (self._is_repair or self._has_recorded):
            record_settings(self.paths, named_places([*self.job.sources, *self.job.metadata]))
            self._has_recorded = True
        changes, tally = self.compare(listing), self.tally
        tally.listed, tally.unreadable = changes.listing, set(changes.unreadable)
        for rows in listing if self.job.changed else ():
            tally.note_earlier(rows["source"].to_pylist())
        held = {row["source"] for row in dataless_rows(self.paths)} if changes.pending else set()
        first = [each for each in changes.each_pending() if each.source in held] if held else []
        dataless = {each.source for each in first}
        with self.job.progress.showing(changes.pending_bytes):
            if first:
                self.run_rounds(first, changes, self.reading(without=dataless), lock)
            others = (each for each in changes.each_pending() if each.source not in dataless)
            self.run_rounds(others, changes, reading := self.reading(), lock)
        self._count_members(changes)
        self._settle_unlisted(changes, lock)
        informed = self.reading() if changes.pending or self.job.prune else reading
        if informed != reading or dataless:
            again = plan_rereading(self.paths, changes.listing, informed)
            self.run_rounds(again, changes, informed, lock, is_repeat=True)
            self._count_members(changes)  # Containers may have been among them.
        self.join(informed, lock)

    def run_rounds(
        self,
        pending: Iterable[Pending],
        changes: ChangeSet,
        reading: ReadOptions,
        lock: CommitLock,
        *,
        is_repeat: bool = False,
    ) -> None:
        """Do some sources of a change set."""
        for batch in in_rounds(pending, self.job.runner, ROUND_FILES):
            if self.watch:
                batch = whole_records(batch) if is_repeat else self.watch.select(batch)
            if self.watch and not self.job.changed:  # Announced files were noted as a whole.
                self.tally.note_earlier([each.source for each in batch])
            self.tally.note_done(batch)
            given = {each.source: each.held_name for each in batch if each.held_name}
            named = assign_names(self.paths, [each.file for each in batch], given, changes.hidden)
            for read_with, sources in self.by_options(batch, named).items():
                work = self.plan(sources, self.job.runner.parallelism)
                build = partial(self.chain, reading=reading.recalling(read_with))
                run_round(self.job.runner, lock, build, work)
                if not self.job.runner.embedded:
                    self.job.progress.reporter(sum(source.size for source in sources))
                    self.finish_leftovers(lock)
            if self.watch:
                self.watch.note_done(self.paths, batch)

    def by_options(
        self, pending: Sequence[Pending], named: Sequence[FileInfo]
    ) -> dict[str | None, list[FileInfo]]:
        """A round's sources, in groups that were read alike before."""
        groups: dict[str | None, list[FileInfo]] = {}
        for each, file in zip(with_options_of_moved(self.paths, pending), named, strict=True):
            groups.setdefault(each.read_with, []).append(file)
        return groups

    def plan(self, sources: Sequence[FileInfo], workers: int) -> Sequence[object]:
        """The work items of a round, which load a number of workers alike."""
        strategy, split_size = self.settings.strategy, self.job.split_size
        # On a disk, merging splits is one thread's copy of all that they wrote.
        is_local_job = self.job.runner.embedded and is_local(self.paths.root)
        gains_nothing = is_local_job and split_size is None and not strategy.points_at_sources
        return plan_work(
            sources, workers, split_size, keep_whole=strategy.whole_files or gains_nothing
        )

    @abstractmethod
    def chain(
        self, pipeline: Any, work: Sequence[object], token: FencingToken, reading: ReadOptions
    ) -> object:
        """Build the Beam pipeline of one round, from its work items."""

    def prune(self, sources: Collection[str], lock: CommitLock) -> None:
        """Take all that came from some sources out of the archive."""
        remove_sources(self.paths, sources)

    def join(self, reading: ReadOptions, lock: CommitLock) -> None:
        """Join what is not yet joined with the metadata that the archive now holds."""
        join_archive(self.job.runner, lock, reading, full=self.rejoin)

    def summarise(self, tally: Tally, seconds: float) -> Summary:
        """What the job, or one of its passes, has done."""
        return summarise(
            tally, seconds, pruned=self.job.prune, keeps_history=self.settings.keeps_history
        )

    def _announced(self, lines: Iterable[Line]) -> SourceListing:
        return self._announcements.listing(lines, self._refuse_line)

    def _refuse_line(self, cause: str) -> None:
        self.tally.note(Code.UNUSABLE_LINE, self._feed.name, cause)

    def _rehearse(self, early: SourceListing | None) -> Summary:
        job, keeps_history = self.job, self.settings.keeps_history
        if stat(self.paths.manifest) and keeps_history and not job.full:
            check_index(self.paths, is_quick=bool(job.changed))
        changes = self.compare(early or self.list_sources())
        if stat(self.paths.manifest):
            self._count_members(changes)
        return summarise_plan(changes, self.tally, job.prune, keeps_history)

    def _count_members(self, changes: ChangeSet) -> None:
        """The members of tar and zip files are sources too, though no listing shows them."""
        listed, read = listed_members(self.paths, changes, self.tally.done)
        if listed:
            for rows in changes.listing:
                listed.extend(rows)
            self.tally.listed = listed
        for source in read.values("source"):
            self.tally.done.append(source, False)

    def _settle_unlisted(self, changes: ChangeSet, lock: CommitLock) -> None:
        """Record what could not be listed, and prune. A source that was moved has not vanished."""
        paths = self.paths
        if changes.unreadable:
            self.tally.note_earlier(changes.unreadable)
            entry = Location.parse(write_unreadable(paths, changes.unreadable))
            commit_journal(paths, [entry], are_latest=True)
        for rows in changes.vanished:
            left = (
                read_rows(paths, FILES, rows["source"].to_pylist(), ["source"])
                if changes.pending
                else rows
            )
            self.tally.moved += len(rows) - len(left)
            self.tally.vanished.extend(left)
        if changes.readable_again:
            self.prune(changes.readable_again, lock)
        for rows in self.tally.vanished if self.job.prune else ():
            self.prune(rows["source"].to_pylist(), lock)

    def _make_pass(self, listing: SourceListing, lock: CommitLock) -> Tally:
        """Update the archive and its report. `--full` holds for the first pass alone."""
        tally, paths = self.tally, self.paths
        tally.note_earlier_of_metadata()
        try:
            self.update(listing, lock)
            self._report_failure = update_report(
                paths, self.settings, is_quick=bool(self.job.changed)
            )
            tally.tell(read_notices(paths))
            forget_notices(paths)
        finally:
            self.total.include(tally)
            self.tally = Tally(paths)
        self.job, self.rejoin = replace(self.job, full=False), False
        return tally

    def _follow(self, watch: Watch, lock: CommitLock) -> None:
        """Make a pass whenever one is due."""
        if self.job.changed is None:
            for listing in watch.listings(self.list_sources):
                self._make_logged_pass(listing, lock)
            return
        import_module("..transforms", __package__)  # The first file is not to wait for Beam.
        try:
            for listing in watch.announced(self._feed, self._announced):
                self._make_logged_pass(listing, lock)
        except KeyboardInterrupt:
            if lines := watch.lines_left(self._feed):
                self.job.progress.tell("finishing the files that were announced; Ctrl-C stops that")
                self.finish_leftovers(lock)
                self._make_logged_pass(self._announced(lines), lock)
            raise

    def finish_leftovers(self, lock: CommitLock) -> None:
        """Commit what a round has left that was cut short, or whose bundles ran twice."""
        commit_journal(self.paths, prune=self.job.prune)

    def _make_logged_pass(self, listing: SourceListing, lock: CommitLock) -> None:
        begun, tell = time.monotonic(), self.job.progress.tell
        try:
            tally = self._make_pass(listing, lock)
        except _EmptySourceError as error:
            tell(printable(f"warning: {error}; waiting for it"))
            return
        vanished = tally.vanished if self.job.prune or self.job.changed else source_set()
        if tally.done or tally.told or vanished:
            news = replace(tally, listed=tally.done, vanished=vanished)
            done = self.summarise(news, time.monotonic() - begun)
            tell(replace(done, report_failure=self._report_failure).news())
