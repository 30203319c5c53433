"""`reprocess`: write the sources as ground motion or on a common grid, and index the result."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...io.archive.changes import ChangeSet, Pending, plan_changes
from ...io.archive.indexed import IndexedSource, read_indexed
from ...io.archive.lock import CommitLock, FencingToken
from ...io.archive.manifest import read_settings, remove_manifest, write_settings
from ...io.archive.settings import IndexSettings, ReprocessSettings, settings_as
from ...io.errors import FormatError, UsageError
from ...io.index.commit import Replacement, replace_rows
from ...io.index.parts import read_footer, read_part
from ...io.index.paths import INPUTS, Output
from ...io.index.tables import CHANNELS, RESPONSES, TEXT, Status
from ...io.problems import Code
from ...io.query.availability import Availability
from ...io.query.restrictions import closed_at_source
from ...io.reprocess.inputs import RESTATED, Inputs
from ...io.reprocess.plan import ReprocessPlan, ReprocessTask
from ...io.sources.listing import SourceListing, take_listing
from ...io.sources.metadata import is_archive
from ...io.sources.reading import ReadOptions
from ...io.sources.splits import partition
from ...io.storage.file_info import FileInfo
from ...io.storage.locations import Location, public
from ...io.storage.stores import contains
from ..driver import Driver
from ..findings import Finding
from ..job import Job
from ..summary import Summary
from .index import Indexing

_IMPOSSIBLE = (Code.IMPOSSIBLE_BAND, Code.IMPOSSIBLE_RATE)


def reprocess(job: Job) -> Summary:
    """Bring the ground motion at `job.dest` up to date. `job.settings` need an `output`.

    Returns a `Summary`, whose `findings` name any input that was left out. Raises `UsageError` for
    a job that cannot start, `FormatError` for a damaged archive, and `StorageError` if a store
    fails.
    """
    return Reprocessing(job, settings_as(ReprocessSettings, job.settings)).run()


class Reprocessing(Driver):
    """Works from indexes: those of the archives among the sources, and one that it keeps of the
    loose files. A source is done again if it, a neighbour or a response has changed."""

    def __init__(self, job: Job, settings: ReprocessSettings) -> None:
        super().__init__(job, settings)
        self._settings = settings
        inner = replace(job, dest=job.paths.url(INPUTS).text)
        tolerance = settings.time_tolerance
        self._loose = Indexing(inner, IndexSettings(time_tolerance=tolerance, headers_only=False))
        self._tasks: dict[Location, ReprocessTask] = {}
        self._findings: list[Finding] = []

    def chain(
        self, pipeline: Any, work: Sequence[object], token: FencingToken, reading: ReadOptions
    ) -> object:
        from ...transforms import WriteIndex
        from ...transforms.distribute import Distribute
        from ...transforms.reprocess import WriteGroundMotion

        return (
            pipeline
            | Distribute(work)
            | WriteGroundMotion(
                self.job.dest, self._settings, reading, self.job.progress.reporter, token
            )
            | WriteIndex(self.job.dest, token=token)
        )

    def run(self) -> Summary:
        """With what the index of the loose files found, unless the summary says it already."""
        summary = super().run()
        told = RESTATED | {finding.code for finding in summary.findings}
        untold = [finding for finding in self._findings if finding.code not in told]
        return replace(summary, findings=summary.findings + untold)

    def check(self) -> None:
        self._settings.as_settings()  # Refuses settings that have no output.
        if self.job.changed is not None:
            raise UsageError("reprocess takes no --changed: a file's neighbours decide its result")
        if self.job.watch:
            raise UsageError(
                "reprocess cannot watch its sources; run it again when they have changed"
            )
        super().check()
        # An archive may take up --trust later: that only adds the channels that were left out.
        untrusting = replace(self._settings, trust=None)
        with suppress(FormatError):  # The driver deals with a damaged manifest.
            if self._settings.trust and read_settings(self.paths) == untrusting:
                self.settings = untrusting

    def list_sources(self) -> SourceListing:
        """The loose files. An archive's are known from its index, but can vanish as theirs do."""
        roots = [archive.paths.root.text for archive in self._archives]
        return replace(self._listing, sources=[*self._listing.sources, *roots])

    def prepare(self, lock: CommitLock) -> None:
        """Record a new `--trust`, and bring the index of the loose files up to date."""
        if self.settings != self._settings:
            write_settings(self.paths, self._settings)
            self.settings = self._settings
        loose = self._loose
        with loose.lock() as inner:
            loose.prepare(inner)
            loose.update(self._listing, inner)
        self._findings = loose.summarise(loose.tally, 0).findings

    def reading(self, without: Container[str] = ()) -> ReadOptions:
        return self._loose.reading()

    def compare(self, listing: SourceListing) -> ChangeSet:
        loose, indexed = read_settings(self._loose.paths), read_indexed(self.paths)
        urls = {public(file.url): file.url for file in listing.entries}
        inputs = Inputs(
            Availability(self._loose.paths, loose) if loose else None, self._archives, urls
        )
        plan = ReprocessPlan(inputs, self._settings)
        if not self.job.dry_run:
            self._check_plan(inputs, plan, is_new=not indexed)
            self._write_channels(plan)
        tasks = self._tasks = plan.tasks_for(listing, indexed)
        listed = {file.url: file for file in listing.entries}

        def is_current(file: FileInfo, before: IndexedSource) -> bool:
            now = listed.get(file.url, file)  # In a dry run, the index may be behind the listing.
            same = (now.size, now.version) == (file.size, file.version)
            return (
                same and before.recipe == tasks[file.url].recipe and before.status != Status.FAILED
            )

        listing = listing.with_entries(tasks[url].input.entry for url in sorted(tasks))
        return plan_changes(self.paths, listing, is_current, full=self.job.full)

    def by_options(
        self, pending: Sequence[Pending], named: Sequence[FileInfo]
    ) -> dict[str | None, list[FileInfo]]:
        """Each task has its own."""
        return {None: list(named)}

    def plan(self, sources: Sequence[FileInfo], workers: int) -> Sequence[object]:
        """A source is never split."""
        tasks = [self._tasks[file.url] for file in sources]
        named = [
            replace(t, input=replace(t.input, entry=f)) for t, f in zip(tasks, sources, strict=True)
        ]
        return [[named[i] for i in item] for item in partition([f.size for f in sources], workers)]

    def join(self, reading: ReadOptions, lock: CommitLock) -> None:
        """The writer has filled in the joined columns already."""

    @cached_property
    def _archives(self) -> list[Availability]:
        archives = [Availability.of(source) for source in self.job.sources if is_archive(source)]
        for archive in archives:
            place = public(archive.paths.root)
            if isinstance(archive.settings, ReprocessSettings):
                raise UsageError(
                    f"{place} holds ground motion already, or reprocessed counts; "
                    "give the sources that it was made from"
                )
            if contains(archive.paths.url(Output.DATA.folder), self.paths.root):
                raise UsageError(f"DEST lies among the data of {place}; choose a folder of its own")
        return archives

    @cached_property
    def _listing(self) -> SourceListing:
        return take_listing(
            [s for s in self.job.sources if not is_archive(s)], self.paths.root, self.job.exclude
        )

    def _check_plan(self, inputs: Inputs, plan: ReprocessPlan, *, is_new: bool) -> None:
        """Settings by which nothing can be written are forgotten, so that DEST can take others."""
        problems = [problem for task in plan.tasks.values() for problem in task.problems]
        impossible = [each.message for each in problems if each.code in _IMPOSSIBLE]
        selection = self._settings.selection
        if impossible and not any(task.windows for task in plan.tasks.values()):
            mistake = f"no channel can be filtered. {impossible[0]}"
        elif not plan.tasks and not selection.everything:
            hints = [
                each.unknown_channels(selection) for each in inputs.indexes if selection.patterns
            ]
            hint = f"; {hints[0]}" if hints and all(hints) else ""
            mistake = f"the selection is empty: no data match {selection}{hint}"
        else:
            return
        if is_new:
            remove_manifest(self.paths)
        raise UsageError(mistake)

    def _write_channels(self, plan: ReprocessPlan) -> None:
        """The rows of channels that this run has no data of, such as another archive's, stay."""
        before = CHANNELS.from_rows() if self.job.full else read_part(self.paths, CHANNELS, 0)
        others = before.filter(~pc.field("source_id").isin(pa.array(plan.source_ids, TEXT)))
        rows = CHANNELS.sort(CHANNELS.concat([others, CHANNELS.from_rows(plan.channels)]))
        archives = [archive.paths for archive in self._archives]
        footer = closed_at_source(self.paths, archives, plan.source_ids)
        if self.job.full or rows != before or footer != read_footer(self.paths, CHANNELS, 0):
            responses = Replacement(RESPONSES, self._responses(plan, rows), part=0)
            replace_rows(self.paths, responses, Replacement(CHANNELS, rows, part=0, footer=footer))

    def _responses(self, plan: ReprocessPlan, channels: pa.Table) -> pa.Table:
        """The responses that some rows of `channels` name. Only unfiltered counts keep theirs."""
        before = RESPONSES.from_rows() if self.job.full else read_part(self.paths, RESPONSES, 0)
        known = {row["response_id"]: row for row in before.to_pylist()} | plan.responses
        named = known.keys() & channels["response_id"].to_pylist()
        return RESPONSES.from_rows(known[name] for name in sorted(named))
