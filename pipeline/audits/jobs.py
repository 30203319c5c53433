"""`verify`, with its repair, and `restore`."""

import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ...io.archive.settings import Settings, read_settings
from ...io.audit.inventory import Inventory, VerifyTask
from ...io.audit.repair import Repair, plan_repair, prepare_repair
from ...io.audit.restore import Original, check_restorable, list_originals, plan_restore
from ...io.audit.results import AuditResult, read_results
from ...io.errors import FormatError, SeedbeamError, UsageError
from ...io.index.paths import ArchivePaths
from ...io.report.writing import update_report
from ...io.storage.lock import lock
from ...io.storage.urls import is_local, join, normalise, public
from ...io.storage.writing import check_writable, discard_unfinished, flush
from ..job import Job
from ..jobs import index, migrate
from ..progress import Progress
from ..runners import Runner
from ..steps.joining import run_join
from ..verdicts import Restored, Verified


@dataclass(frozen=True, kw_only=True)
class Audit:
    """Which archive to read, and how."""

    dest: str
    runner: Runner = field(default_factory=Runner)
    #: A folder that every worker can write, for their reports. By default, one inside DEST for
    #: `verify` and inside TARGET for `restore`. The embedded runner needs none.
    scratch: str | None = None
    progress: Progress = field(default_factory=Progress)

    @property
    def paths(self) -> ArchivePaths:
        """The parts of DEST."""
        return ArchivePaths(normalise(str(self.dest)))


def verify(audit: Audit, *, sources: bool = False, repair: bool = False) -> Verified:
    """Check an archive against its index, and with `sources` against its originals.

    With `repair`, do again what is damaged, and then check all of it once more.
    """
    started, paths = time.monotonic(), audit.paths
    if sources or repair:
        _refuse_ground_motion(paths)
    report, settings = _check(audit, sources)
    repaired = []
    if repair and settings is not None:
        refusals = AuditResult()
        if plan := plan_repair(paths, settings, report.findings, refusals):
            _repair(audit, settings, plan, refusals)
            before, (report, _) = report, _check(audit, sources)
            remaining = set(report.findings)
            repaired = [finding for finding in before.findings if finding not in remaining]
            report.counts["sources_repaired"] = len(plan.rows)
        report.include([refusals])
    return Verified.of(report, started, dest=public(paths.root), repaired=repaired)


def restore(
    audit: Audit,
    target: str,
    *,
    only: Sequence[str] = (),
    overwrite: bool = False,
    dry_run: bool = False,
) -> Restored:
    """Rebuild the sources of a reversible archive below `target`, byte for byte."""
    started, paths, place = time.monotonic(), audit.paths, ArchivePaths(normalise(str(target)))
    check_restorable(paths, place)
    originals, report = list_originals(paths, only)
    if only and not (originals or report.findings):
        raise UsageError(f"no source of {public(paths.root)} matches --only {' '.join(only)}")
    if not dry_run:
        check_writable(place.root)
    if work := plan_restore(originals, audit.runner.parallelism):
        graph = partial(_restoring, audit, place, overwrite, dry_run, work)
        size = sum(original.size for original in originals)
        with _tidied(place, dry_run):
            report.include(_run(audit, graph, len(work), size, paths if dry_run else place))
    names = {"dest": public(paths.root), "target": public(place.root)}
    return Restored.of(report, started, **names, dry_run=dry_run)


def _refuse_ground_motion(paths: ArchivePaths) -> None:
    with suppress(FormatError):  # A damaged manifest is a finding.
        if (settings := read_settings(paths)) and settings.command == "reprocess":
            raise UsageError(
                f"{public(paths.root)} holds ground motion, not its sources' samples. Verify it "
                "without --sources and --repair; `seedbeam reprocess --full` writes it again"
            )


def _check(audit: Audit, sources: bool) -> tuple[AuditResult, Settings | None]:
    inventory = Inventory(audit.paths, sources=sources)
    for tasks in inventory.rounds(audit.runner.parallelism):
        graph, size = partial(_verifying, audit, sources, tasks), sum(task.size for task in tasks)
        inventory.report.include(_run(audit, graph, len(tasks), size, audit.paths))
    return inventory.report, inventory.settings


def _repair(audit: Audit, settings: Settings, plan: Repair, refusals: AuditResult) -> None:
    paths = audit.paths
    job = Job(
        sources=(), dest=audit.dest, settings=settings, runner=audit.runner, progress=audit.progress
    )
    with lock(paths.workspace):
        prepare_repair(paths, settings, plan, refusals)
    if plan.rows:
        run = index if settings.in_place else migrate
        run(replace(job, sources=[row["source"] for row in plan.rows]))
    if plan.joined or plan.given:
        with lock(paths.workspace):
            run_join(replace(job, full=True))
            update_report(paths, settings)


def _verifying(audit: Audit, sources: bool, tasks: list[VerifyTask], pipeline: Any) -> Any:
    from ...transforms import VerifyArchive

    return pipeline | VerifyArchive(audit.dest, sources, audit.progress.reporter, tasks)


def _restoring(
    audit: Audit,
    target: ArchivePaths,
    overwrite: bool,
    dry_run: bool,
    work: list[list[Original]],
    pipeline: Any,
) -> Any:
    from ...transforms import RestoreArchive

    on_progress = audit.progress.reporter
    return pipeline | RestoreArchive(audit.dest, target.root, overwrite, dry_run, on_progress, work)


def _run(
    audit: Audit, graph: Callable[[Any], Any], items: int, size: int, shared: ArchivePaths
) -> list[AuditResult]:
    """Run one pipeline, and insist on a report of each of its work items."""
    from ...transforms.audit import WriteResults

    with _folder_for_reports(audit, shared) as folder, audit.progress.showing(size):
        audit.runner.run(lambda pipeline: graph(pipeline) | WriteResults(folder))
        reports = read_results(folder)
    if len(reports) != items:
        raise SeedbeamError(
            f"only {len(reports):,} of {items:,} work items reported back; if the workers cannot "
            f"share {public(folder)}, give --scratch"
        )
    return reports


@contextmanager
def _folder_for_reports(audit: Audit, shared: ArchivePaths) -> Iterator[str]:
    if audit.runner.embedded and audit.scratch is None:
        with tempfile.TemporaryDirectory(prefix="seedbeam-") as folder:
            yield folder
        return
    base = shared.workspace if audit.scratch is None else normalise(str(audit.scratch))
    folder = join(base, f"reports-{uuid.uuid4().hex}")
    try:
        yield folder
    finally:
        discard_unfinished(folder, folder)


@contextmanager
def _tidied(target: ArchivePaths, dry_run: bool) -> Iterator[None]:
    """Leave nothing in TARGET but the sources, and those safely on the disk."""
    try:
        yield
        flush(target.root)
    finally:
        if is_local(target.root) and not dry_run:
            discard_unfinished(target.root, target.staging)
            with suppress(OSError):
                os.rmdir(target.workspace)
