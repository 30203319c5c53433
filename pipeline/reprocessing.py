"""The job that writes ground motion: index the sources, plan from the indexes, and correct."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from ..io.access.availability import Availability
from ..io.archive.commit import commit_journal, remove_sources, retract_sources
from ..io.archive.increment import Increment, read_known
from ..io.archive.journal import write_unreadable
from ..io.archive.layout import Layout, Output
from ..io.archive.opening import check_settings, writing
from ..io.archive.parts import part_url, read_part, write_part
from ..io.archive.settings import Settings, read_settings
from ..io.archive.tables import CHANNELS
from ..io.errors import UsageError
from ..io.metadata.load import is_archive
from ..io.motion.increment import Agenda, compare
from ..io.motion.inputs import RESTATED, Inputs
from ..io.motion.plan import Plan, Task
from ..io.problems import Code
from ..io.report.writing import update_report
from ..io.selection import Selection
from ..io.storage.claim import Claim
from ..io.storage.survey import Survey, survey_sources
from ..io.storage.urls import contains, public
from ..io.storage.writing import remove
from .engines.supervision import interrupted_by_sigterm
from .job import Job, check_request, conclude, rounds, run_pass, with_dataless
from .jobs import indexing
from .joining import check_metadata, keep_metadata
from .summary import Finding, Summary, summarise, summarise_plan

#: The folder of DEST in which loose sources are indexed, with the metadata of the counts.
_INPUTS = "inputs"


def reprocess(job: Job) -> Summary:
    """Write the sources as ground motion, and index it. `job.settings` need an `output`."""
    started, layout = time.monotonic(), job.layout
    job = replace(job, settings=replace(job.settings, command="reprocess"))
    if job.watch:
        raise UsageError("reprocess cannot watch its sources; run it again when they have changed")
    check_request(job)
    check_metadata(job)
    check_settings(layout, job.settings)
    archives = [_open(source, layout) for source in map(str, job.sources) if is_archive(source)]
    survey = _survey(job, archives)
    if job.dry_run:
        inputs = _inputs(job, archives, survey)
        agenda = compare(layout, inputs, Plan(inputs, job.settings), survey, full=job.full)
        return summarise_plan(layout, agenda.increment)
    with interrupted_by_sigterm(), writing(layout, job.settings, repair=job.full) as claim:
        job, findings = _index_loose(job, survey)
        inputs = _inputs(job, archives, survey)
        plan = Plan(inputs, job.settings)
        agenda = compare(layout, inputs, plan, survey, full=job.full)
        _refuse_mistakes(job, inputs, plan, agenda.increment, survey)
        _write_channels(job, plan)
        _correct(job, agenda, claim)
        report_failure = update_report(layout, job.settings)
    summary = conclude(job, agenda.increment, report_failure, started)
    told = RESTATED | {finding.code for finding in summary.findings}
    return replace(summary, findings=summary.findings + [f for f in findings if f.code not in told])


def _graph(job: Job, work: Sequence[list[Task]], pipeline: Any) -> object:
    from ..transforms import WriteIndex
    from ..transforms.distribute import Distribute
    from ..transforms.motion import WriteGroundMotion

    return (
        pipeline
        | Distribute(work)
        | WriteGroundMotion(job.dest, job.settings, job.reading, job.progress.reporter)
        | WriteIndex(job.dest)
    )


def _open(source: str, dest: Layout) -> Availability:
    archive = Availability.of(source)
    place = public(archive.layout.root)
    if archive.settings.command == "reprocess":
        raise UsageError(f"{place} holds ground motion already; give the sources of the counts")
    if contains(archive.layout.url(Output.DATA.folder), dest.root):
        raise UsageError(f"DEST lies among the data of {place}; choose a folder of its own")
    return archive


def _survey(job: Job, archives: Sequence[Availability]) -> Survey:
    """The loose files. An archive's are known from its index, but can vanish as theirs do."""
    loose = [source for source in map(str, job.sources) if not is_archive(source)]
    survey = survey_sources(loose, exclude=job.layout.root) if loose else Survey((), [], {})
    return replace(survey, sources=[*loose, *(archive.layout.root for archive in archives)])


def _index_loose(job: Job, survey: Survey) -> tuple[Job, list[Finding]]:
    """Bring the index of the loose files up to date. Gives the job with the metadata by which
    they are read, and what the index found."""
    settings = Settings(command="index", time_tolerance=job.settings.time_tolerance)
    inner = replace(job, dest=job.layout.url(_INPUTS), settings=settings)
    loose = replace(survey, sources=[each for each in survey.sources if not is_archive(each)])
    with writing(inner.layout, settings, repair=job.full) as claim:
        inner = keep_metadata(inner)
        increment = run_pass(inner, indexing, loose, claim)
    findings = summarise(inner.layout, increment, job.prune, 0).findings
    return replace(job, reading=with_dataless(inner).reading), findings


def _inputs(job: Job, archives: Sequence[Availability], survey: Survey) -> Inputs:
    layout = Layout(job.layout.url(_INPUTS))
    settings = read_settings(layout)
    urls = {public(entry.url): entry.url for entry in survey.entries}
    return Inputs(Availability(layout, settings) if settings else None, archives, urls)


def _refuse_mistakes(
    job: Job, inputs: Inputs, plan: Plan, increment: Increment, survey: Survey
) -> None:
    """Settings by which nothing can be written are forgotten, so that DEST can take others."""
    problems = [problem for task in plan.tasks.values() for problem in task.problems]
    impossible = [each.message for each in problems if each.code is Code.IMPOSSIBLE_BAND]
    selection, mistake = job.settings.selection, None
    if impossible and not any(task.stints for task in plan.tasks.values()):
        mistake = f"no channel can be filtered. {impossible[0]}"
    elif not plan.tasks and not selection.everything:
        mistake = f"the selection is empty: no data match {selection}{_hint(inputs, selection)}"
    elif job.prune and not inputs.archives and (empty := survey.emptied(increment.vanished)):
        mistake = f"{empty} is empty (not mounted?), so --prune would remove all of it"
    if mistake:
        if not read_known(job.layout):
            remove([job.layout.manifest])
        raise UsageError(mistake)


def _hint(inputs: Inputs, selection: Selection) -> str:
    hints = [index.unknown_channels(selection) for index in inputs.indexes if selection.patterns]
    return f"; {hints[0]}" if hints and all(hints) else ""


def _write_channels(job: Job, plan: Plan) -> None:
    """The rows of channels that this run has no data of, such as another archive's, stay."""
    url, rows = part_url(job.layout, CHANNELS, 0), CHANNELS.from_rows(plan.channels)
    before = CHANNELS.from_rows() if job.full else read_part(url, CHANNELS)
    others = [each not in plan.source_ids for each in before["source_id"].to_pylist()]
    rows = CHANNELS.sort(pa.concat_tables([before.filter(pa.array(others, pa.bool_())), rows]))
    if job.full or rows != before:
        write_part(job.layout, url, CHANNELS, rows)


def _correct(job: Job, agenda: Agenda, claim: Claim) -> None:
    layout, increment, runner = job.layout, agenda.increment, job.runner
    with job.progress.showing(sum(source.size for source in increment.pending)):
        for sources in rounds(increment.pending, runner):
            claim.check()
            if outdated := increment.outdated.intersection(public(each.url) for each in sources):
                retract_sources(layout, outdated)
            work = list(agenda.work([each.url for each in sources], runner.parallelism))
            runner.run(partial(_graph, job, work))
            if not runner.embedded:
                job.progress.advance(sum(source.size for source in sources))
    claim.check()
    if increment.unreadable:
        write_unreadable(layout, increment.unreadable)
        commit_journal(layout)
    if gone := increment.mended + (increment.vanished if job.prune else []):
        remove_sources(layout, gone)
