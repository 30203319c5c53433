"""What every job does around its Beam pipeline: list, compare, run in rounds, and sum up."""

import sys
import time
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from ..io.archive.commit import commit_journal, retract_sources
from ..io.archive.increment import (
    Increment,
    dataless_sources,
    plan_increment,
    plan_rereading,
    read_known,
)
from ..io.archive.journal import write_unreadable
from ..io.archive.layout import Layout
from ..io.archive.opening import check_settings, writing
from ..io.archive.settings import Settings
from ..io.archive.watch import Watch
from ..io.errors import UsageError
from ..io.report.writing import update_report
from ..io.sources.pieces import WorkItem, plan_work
from ..io.sources.reading import ReadOptions
from ..io.storage.claim import Claim
from ..io.storage.listing import Entry, stat
from ..io.storage.survey import Survey, survey_sources
from ..io.storage.urls import contains, normalise, public
from .engines.supervision import interrupted_by_sigterm
from .joining import check_metadata, keep_metadata, run_join, with_kept_metadata
from .progress import Progress
from .runners import Runner
from .summary import Summary, summarise, summarise_plan
from .tidying import finish_days, prune, refuse_empty_selection

#: A round is one pipeline and one commit. These bound the memory of both.
ROUND_FILES, ROUND_BYTES_PER_WORKER = 100_000, 64 << 30
_LONGEST_INTERVAL = 86_400


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to read, where to write, and how."""

    sources: Sequence[str]
    dest: str
    #: Dataless volumes and StationXML, as files, folders or URLs. They override the sources' own.
    metadata: Sequence[str] = ()
    #: Points of each curve in `responses`. By default as in the last run, or else 200.
    frequencies: int | None = None
    settings: Settings = field(default_factory=Settings)
    reading: ReadOptions = field(default_factory=ReadOptions)
    runner: Runner = field(default_factory=Runner)
    #: Files larger than this are split between workers. By default, only where that helps.
    split_size: int | None = None
    #: Do every source again, changed or not.
    full: bool = False
    #: Remove the output and rows of sources that have vanished.
    prune: bool = False
    #: Go on looking for new and changed sources, every `interval` seconds, until interrupted.
    watch: bool = False
    interval: float = 5.0
    #: Only say what would be done.
    dry_run: bool = False
    progress: Progress = field(default_factory=Progress)

    @property
    def layout(self) -> Layout:
        """The parts of DEST."""
        return Layout(normalise(str(self.dest)))


#: Builds the pipeline of one round.
Graph = Callable[[object, Job, list[WorkItem]], object]


def run_job(job: Job, graph: Graph) -> Summary:
    """Bring DEST up to date with the sources. With `watch`, keep it so until interrupted."""
    started, layout = time.monotonic(), job.layout
    if job.settings.command == "reprocess" or job.settings.output:
        raise UsageError("ground motion is written by `reprocess`; this job would write counts")
    check_request(job)
    check_metadata(job)
    job = with_kept_metadata(job)
    # A mistake in SOURCE must leave no archive behind. But a listing made before the claim may
    # lack what another job has added to the archive meanwhile.
    early = None if check_settings(layout, job.settings) else _survey(job)
    if job.dry_run:
        return summarise_plan(layout, _compare(with_dataless(job), early or _survey(job)))
    with interrupted_by_sigterm():
        if job.watch:
            increment, report_failure = _follow(job, graph)
        else:
            with writing(layout, job.settings, repair=job.full) as claim:
                job = keep_metadata(job)
                is_new = early is not None and not read_known(layout)
                increment = run_pass(job, graph, early if early and is_new else _survey(job), claim)
                refuse_empty_selection(job, increment)
                report_failure = update_report(layout, job.settings)
    return conclude(job, increment, report_failure, started)


def conclude(job: Job, increment: Increment, report_failure: str | None, started: float) -> Summary:
    """The summary of a job that began at a monotonic time."""
    layout = job.layout
    summary = summarise(layout, increment, job.prune, time.monotonic() - started)
    report = public(layout.report) if stat(layout.report) and not report_failure else None
    return replace(summary, report=report, report_failure=report_failure)


def _follow(job: Job, graph: Graph) -> tuple[Increment, str | None]:
    """Update again and again. Returns all that was done, and why the last report failed."""
    watch, report_failure = Watch(job.layout, job.interval), None
    job = replace(job, reading=replace(job.reading, growing=True))
    with suppress(KeyboardInterrupt), writing(job.layout, job.settings, repair=job.full) as claim:
        job = keep_metadata(job)
        for survey in watch.surveys(partial(_survey, job)):
            started = time.monotonic()
            done = run_pass(job, graph, survey, claim, watch)
            report_failure = update_report(job.layout, job.settings)
            if done.pending:
                done = replace(done, unchanged=[], vanished=[])
                summary = summarise(job.layout, done, False, time.monotonic() - started)
                job.progress.tell(replace(summary, report_failure=report_failure).news())
            job = replace(job, full=False)
    return watch.total(), report_failure


def run_pass(
    job: Job, graph: Graph, survey: Survey, claim: Claim, watch: Watch | None = None
) -> Increment:
    """Do what is pending. A dataless volume among the sources is known only once it has been
    read, so the sources that asked for one are then done again."""
    finish_days(job)
    job = with_dataless(job)
    increment = _compare(job, survey)
    increment = watch.select(increment) if watch else increment
    if job.reading.dataless_sources and increment.outdated:
        job = with_dataless(job, without=increment.outdated)  # Their copies are about to go.
    _update(job, graph, increment, claim)
    informed = with_dataless(job) if increment.pending or job.prune else job
    if informed.reading != job.reading:
        again = plan_rereading(increment, survey, read_known(job.layout), informed.reading)
        if again.pending:
            _update(informed, graph, again, claim)
        increment.include(again)
    run_join(informed)
    return increment


def with_dataless(job: Job, without: Container[str] = ()) -> Job:
    """The job, reading records by the dataless volumes that the archive has of its sources."""
    found = dataless_sources(job.layout, without)
    return replace(job, reading=replace(job.reading, dataless_sources=found))


def _update(job: Job, graph: Graph, increment: Increment, claim: Claim) -> None:
    layout = job.layout
    with job.progress.showing(sum(source.size for source in increment.pending)):
        for read_with, pending in increment.by_read_with().items():
            hinted = replace(job, reading=job.reading.recalling(read_with))
            for sources in rounds(pending, job.runner):
                claim.check()
                outdated = increment.outdated.intersection(public(each.url) for each in sources)
                if outdated and not job.settings.in_place and not job.settings.by_day:
                    retract_sources(layout, outdated)
                _run_round(hinted, graph, sources)
    claim.check()
    if increment.unreadable:
        write_unreadable(layout, increment.unreadable)
        commit_journal(layout)
    if gone := increment.mended + (increment.vanished if job.prune else []):
        prune(job, gone)


def check_request(job: Job) -> None:
    """Refuse a job that would read what it writes."""
    dest = job.layout.root
    for source in map(str, job.sources):
        if not source.startswith("@") and contains(dest, normalise(source)):
            raise UsageError(
                f"DEST {public(dest)} is, or holds, the source {public(normalise(source))}; "
                "choose a folder of its own"
            )
    if not 0 < job.interval <= _LONGEST_INTERVAL:
        raise UsageError(f"--interval is {job.interval:g}; give seconds, above 0 and up to a day")


def _survey(job: Job) -> Survey:
    sources = [str(source) for source in job.sources]
    return survey_sources(sources, exclude=job.layout.root, may_be_empty=job.watch)


def _compare(job: Job, survey: Survey) -> Increment:
    increment = plan_increment(survey, read_known(job.layout), hints=job.reading, full=job.full)
    if job.prune and (empty := survey.emptied(increment.vanished)):
        raise UsageError(f"{empty} is empty (not mounted?), so --prune would remove all of it")
    return increment


def rounds(sources: Sequence[Entry], runner: Runner) -> Iterator[list[Entry]]:
    """The sources of each pipeline."""
    batch: list[Entry] = []
    size = 0
    for source in sources:
        batch.append(source)
        size += source.size
        if len(batch) == ROUND_FILES or size >= runner.parallelism * ROUND_BYTES_PER_WORKER:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _run_round(job: Job, graph: Graph, sources: Sequence[Entry]) -> None:
    split_size = sys.maxsize if job.settings.needs_whole_files else job.split_size
    work = plan_work(sources, job.runner.parallelism, split_size)
    job.runner.run(lambda pipeline: graph(pipeline, job, work))
    if not job.runner.embedded:
        job.progress.advance(sum(source.size for source in sources))
