"""The steps that only `reprocess` takes."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from ...io.archive.changes import ChangeSet, read_indexed
from ...io.archive.lock import writing
from ...io.archive.settings import Settings, read_settings
from ...io.errors import UsageError
from ...io.index.parts import part_url, read_part, write_part
from ...io.index.paths import ArchivePaths, Output
from ...io.index.tables import CHANNELS
from ...io.problems import Code
from ...io.query.availability import Availability
from ...io.reprocess.inputs import RESTATED, Inputs
from ...io.reprocess.plan import ReprocessPlan
from ...io.selection import Selection
from ...io.sources.metadata import is_archive
from ...io.sources.splits import WorkItem
from ...io.storage.listing import SourceListing, take_listing
from ...io.storage.stores import contains
from ...io.storage.urls import public
from ...io.storage.writing import remove
from ..job import Job
from ..summary import Finding, Summary, summarise
from .joining import keep_metadata
from .passes import run_pass, with_dataless
from .rounds import Graph

#: The folder of DEST in which loose sources are indexed, with the metadata of the counts.
_INPUTS = "inputs"


def find_sources(job: Job) -> tuple[list[Availability], SourceListing]:
    """The archives among the sources, and the listing of the loose files."""
    archives = [_open(each, job.paths) for each in job.sources if is_archive(each)]
    return archives, _list(job, archives)


def index_loose(
    job: Job, listing: SourceListing, indexing: Graph[WorkItem]
) -> tuple[Job, list[Finding]]:
    """Bring the index of the loose files up to date. Gives the job with the metadata by which
    they are read, and what the index found."""
    settings = Settings(command="index", time_tolerance=job.settings.time_tolerance)
    inner = replace(job, dest=job.paths.url(_INPUTS), settings=settings)
    loose = replace(listing, sources=[each for each in listing.sources if not is_archive(each)])
    with writing(inner.paths, settings, repair=job.full) as lock:
        inner = keep_metadata(inner)
        changes = run_pass(inner, indexing, loose, lock)
    findings = summarise(inner.paths, changes, job.prune, 0).findings
    return replace(job, reading=with_dataless(inner).reading), findings


def open_inputs(job: Job, archives: Sequence[Availability], listing: SourceListing) -> Inputs:
    """The indexes of the counts: of the loose files, as it stands, and of the archives."""
    paths = ArchivePaths(job.paths.url(_INPUTS))
    settings = read_settings(paths)
    urls = {public(entry.url): entry.url for entry in listing.entries}
    return Inputs(Availability(paths, settings) if settings else None, archives, urls)


def refuse_mistakes(
    job: Job, inputs: Inputs, plan: ReprocessPlan, changes: ChangeSet, listing: SourceListing
) -> None:
    """Settings by which nothing can be written are forgotten, so that DEST can take others."""
    problems = [problem for task in plan.tasks.values() for problem in task.problems]
    impossible = [each.message for each in problems if each.code is Code.IMPOSSIBLE_BAND]
    selection, mistake = job.settings.selection, None
    if impossible and not any(task.windows for task in plan.tasks.values()):
        mistake = f"no channel can be filtered. {impossible[0]}"
    elif not plan.tasks and not selection.everything:
        mistake = f"the selection is empty: no data match {selection}{_hint(inputs, selection)}"
    elif job.prune and not inputs.archives and (empty := listing.emptied(changes.vanished)):
        mistake = f"{empty} is empty (not mounted?), so --prune would remove all of it"
    if mistake:
        if not read_indexed(job.paths):
            remove([job.paths.manifest])
        raise UsageError(mistake)


def write_channels(job: Job, plan: ReprocessPlan) -> None:
    """The rows of channels that this run has no data of, such as another archive's, stay."""
    url, rows = part_url(job.paths, CHANNELS, 0), CHANNELS.from_rows(plan.channels)
    before = CHANNELS.from_rows() if job.full else read_part(url, CHANNELS)
    others = [each not in plan.source_ids for each in before["source_id"].to_pylist()]
    rows = CHANNELS.sort(pa.concat_tables([before.filter(pa.array(others, pa.bool_())), rows]))
    if job.full or rows != before:
        write_part(job.paths, url, CHANNELS, rows)


def with_findings(summary: Summary, of_index: Sequence[Finding]) -> Summary:
    """With what the index of the loose files found, unless the summary says it already."""
    told = RESTATED | {finding.code for finding in summary.findings}
    untold = [finding for finding in of_index if finding.code not in told]
    return replace(summary, findings=summary.findings + untold)


def _open(source: str, dest: ArchivePaths) -> Availability:
    archive = Availability.of(source)
    place = public(archive.paths.root)
    if archive.settings.command == "reprocess":
        raise UsageError(f"{place} holds ground motion already; give the sources of the counts")
    if contains(archive.paths.url(Output.DATA.folder), dest.root):
        raise UsageError(f"DEST lies among the data of {place}; choose a folder of its own")
    return archive


def _list(job: Job, archives: Sequence[Availability]) -> SourceListing:
    """The loose files. An archive's are known from its index, but can vanish as theirs do."""
    loose = [source for source in job.sources if not is_archive(source)]
    listing = take_listing(loose, exclude=job.paths.root) if loose else SourceListing((), [], {})
    return replace(listing, sources=[*loose, *(archive.paths.root for archive in archives)])


def _hint(inputs: Inputs, selection: Selection) -> str:
    hints = [index.unknown_channels(selection) for index in inputs.indexes if selection.patterns]
    return f"; {hints[0]}" if hints and all(hints) else ""
