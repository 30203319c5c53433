"""`verify`: check an archive against its index and its sources, and repair it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ...io.archive.manifest import read_settings
from ...io.archive.settings import ArchiveSettings, MigrateSettings, ReprocessSettings
from ...io.audit.inventory import Inventory
from ...io.audit.repair import RepairPlan, plan_repair, prepare_repair
from ...io.audit.results import AuditResult, Discrepancy
from ...io.errors import FormatError, UsageError
from ...io.index.paths import ArchivePaths
from ...io.storage.urls import public
from ...io.text import format_size, plural, printable
from ...io.util import Location
from ..job import Audit, Job
from .audit import ERRORS_SHOWN, Verdict, run_audit
from .index import Indexing
from .migrate import Migration


@dataclass(frozen=True, kw_only=True)
class Verified(Verdict):
    """The result of `verify`. After a repair, the counts and findings are of the second check."""

    sources: int = 0
    files_checked: int = 0
    bytes_checked: int = 0
    records: int = 0
    samples: int = 0
    sources_compared: int = 0
    samples_compared: int = 0
    sources_repaired: int = 0
    #: The findings that the repair removed.
    repaired: list[Discrepancy] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        """The result for people, safe to print."""
        for finding in self.repaired[:ERRORS_SHOWN]:
            yield printable(f"repaired: {str(finding).partition(': ')[2]}")
        if self.sources_repaired:
            yield f"{plural(self.sources_repaired, 'source')} done again."
        yield from self._findings()
        yield (
            f"{plural(self.files_checked, 'file')} ({format_size(self.bytes_checked)}) checked, "
            f"with {plural(self.samples, 'sample')} in {plural(self.records, 'record')}, "
            f"in {self.seconds:.1f} s."
        )
        if self.sources_compared:
            compared = plural(self.samples_compared, "sample")
            yield f"{compared} compared with {plural(self.sources_compared, 'source')}."
        yield printable(f"{self.dest} {'is sound' if self.ok else f'FAILED: {self._errors()}'}.")


def verify(audit: Audit | Location, *, sources: bool = False, repair: bool = False) -> Verified:
    """Check an archive, given as an `Audit` or by its path or URL, against its index.

    With `sources`, compare it with its originals too. With `repair`, mend what is damaged, and
    then check all of it once more. Returns a `Verified`, whose `findings` name what is wrong.
    Raises `UsageError` if there is no archive, and `StorageError` if a store fails.
    """
    started, audit = time.monotonic(), Audit.of(audit)
    if sources or repair:
        _refuse_ground_motion(audit.paths)
    result, settings = _check(audit, sources)
    repaired = []
    if repair and settings is not None:
        refusals = AuditResult()
        if plan := plan_repair(audit.paths, settings, result.findings, refusals):
            _repair(audit, settings, plan, refusals)
            before, (result, _) = result, _check(audit, sources)
            remaining = set(result.findings)
            repaired = [finding for finding in before.findings if finding not in remaining]
            result.counts["sources_repaired"] = len(plan.rows)
        result.include([refusals])
    return Verified.of(result, started, dest=public(audit.paths.root), repaired=repaired)


def _check(audit: Audit, sources: bool) -> tuple[AuditResult, ArchiveSettings | None]:
    from ...transforms import VerifyArchive

    inventory = Inventory(audit.paths, sources=sources)
    for tasks in inventory.rounds(audit.runner.parallelism):
        chain = VerifyArchive(audit.dest, sources, audit.progress.reporter, tasks)
        size = sum(task.size for task in tasks)
        inventory.result.include(run_audit(audit, chain, len(tasks), size, audit.paths))
    return inventory.result, inventory.settings


def _repair(
    audit: Audit, settings: ArchiveSettings, plan: RepairPlan, refusals: AuditResult
) -> None:
    """Run the archive's own job on the sources that are to be done again."""
    sources, flat = [row["source"] for row in plan.rows], settings.as_settings()
    job = Job(
        sources=sources,
        dest=audit.dest,
        settings=flat,
        runner=audit.runner,
        progress=audit.progress,
    )
    mend = partial(prepare_repair, audit.paths, settings, plan, refusals)
    driver = (Migration if isinstance(settings, MigrateSettings) else Indexing)(job, settings, mend)
    driver.rejoin = bool(plan.joined or plan.given)
    driver.run()


def _refuse_ground_motion(paths: ArchivePaths) -> None:
    with suppress(FormatError):  # A damaged manifest is a finding.
        if isinstance(read_settings(paths), ReprocessSettings):
            raise UsageError(
                f"{public(paths.root)} holds ground motion, not its sources' samples. Verify it "
                "without --sources and --repair; `seedbeam reprocess --full` writes it again"
            )
