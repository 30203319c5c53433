"""What every job does around its Beam pipeline: list, compare, run in rounds, and sum up."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ..io.archive.commit import remove_sources, retract_sources
from ..io.archive.increment import Increment, plan_increment, read_known
from ..io.archive.layout import Layout
from ..io.archive.opening import check_settings, writing
from ..io.archive.settings import Settings
from ..io.errors import UsageError
from ..io.sources.pieces import WorkItem, plan_work
from ..io.sources.reading import ReadOptions
from ..io.storage.listing import Entry, list_sources
from ..io.storage.urls import contains, normalise, public
from .progress import Progress
from .runners import Runner
from .summary import Summary, summarise, summarise_plan

#: A round is one pipeline and one commit. These bound the memory of both.
ROUND_FILES, ROUND_BYTES_PER_WORKER = 100_000, 64 << 30


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to read, where to write, and how."""

    sources: Sequence[str]
    dest: str
    #: Dataless volumes and StationXML, as files, folders or URLs. They override the sources' own.
    metadata: Sequence[str] = ()
    settings: Settings = field(default_factory=Settings)
    reading: ReadOptions = field(default_factory=ReadOptions)
    runner: Runner = field(default_factory=Runner)
    #: Files larger than this are split between workers. By default, only where that helps.
    split_size: int | None = None
    #: Do every source again, changed or not.
    full: bool = False
    #: Remove the output and rows of sources that have vanished.
    prune: bool = False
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
    """Bring DEST up to date with the sources."""
    started, layout = time.monotonic(), job.layout
    listed = _list(job)
    if job.dry_run:
        check_settings(layout, job.settings)
        return summarise_plan(layout, _compare(job, listed))
    with writing(layout, job.settings) as claim:
        increment = _compare(job, listed)
        if increment.outdated and not job.settings.in_place:
            retract_sources(layout, increment.outdated)
        with job.progress.showing(sum(source.size for source in increment.pending)):
            for sources in _rounds(increment.pending, job.runner.parallelism):
                claim.check()
                _run_round(job, graph, sources)
        if job.prune and increment.vanished:
            remove_sources(layout, increment.vanished)
        return summarise(layout, increment, job.prune, time.monotonic() - started)


def _list(job: Job) -> list[Entry]:
    dest, sources = job.layout.root, [str(source) for source in job.sources]
    for source in sources:
        if not source.startswith("@") and contains(dest, normalise(source)):
            raise UsageError(
                f"DEST {public(dest)} is, or holds, the source {public(normalise(source))}; "
                "choose a folder of its own"
            )
    listed = list_sources(sources, exclude=dest)
    if job.prune and not listed:
        raise UsageError("the sources are empty (not mounted?), so --prune would remove everything")
    return listed


def _compare(job: Job, listed: Sequence[Entry]) -> Increment:
    roots = [str(source) for source in job.sources]
    return plan_increment(roots, listed, read_known(job.layout), full=job.full)


def _rounds(sources: Sequence[Entry], workers: int) -> Iterator[list[Entry]]:
    batch: list[Entry] = []
    size = 0
    for source in sources:
        batch.append(source)
        size += source.size
        if len(batch) == ROUND_FILES or size >= workers * ROUND_BYTES_PER_WORKER:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _run_round(job: Job, graph: Graph, sources: Sequence[Entry]) -> None:
    split_size = sys.maxsize if job.settings.reversible else job.split_size
    work = plan_work(sources, job.runner.parallelism, split_size)
    job.runner.run(lambda pipeline: graph(pipeline, job, work))
    if not job.runner.embedded:
        job.progress.advance(sum(source.size for source in sources))
