"""`verify`: check an archive against its index and its sources, and repair it."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ...io.archive.manifest import read_settings, require_settings
from ...io.archive.metadata_files import read_user_metadata
from ...io.archive.settings import MigrateSettings, ReprocessSettings
from ...io.archive.transaction import leave_notices
from ...io.audit.losses import accept_losses, lost_data
from ...io.audit.rebuild import rebuild_index, restore_manifest
from ...io.audit.reindex import outdated_rows
from ...io.audit.repair import copy_metadata_again, index_suspects, sources_to_redo
from ...io.audit.results import AuditResult, Discrepancy
from ...io.errors import FormatError, UsageError
from ...io.index.paths import HISTORY, MANIFEST, ArchivePaths, Output
from ...io.problems import ERROR, Code
from ...io.storage.locations import public
from ...io.text import format_size, plural, printable
from ...io.util import PathOrUrl
from ..job import Audit, Job
from .audit import ERRORS_SHOWN, Verdict, check_archive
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
    #: Those that a selection kept out of the archive.
    samples_left_out: int = 0
    #: They may have been deleted, and so are not compared.
    sources_certified: int = 0
    #: With `sources`, those, and the data whose source is not known or has been replaced.
    sources_not_compared: int = 0
    history_entries: int = 0
    history_bytes: int = 0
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
        if self.sources_not_compared:
            count = plural(self.sources_not_compared, "source")
            yield f"{count} not compared: certified, replaced, unfinished or of unknown origin."
        if self.samples_left_out:
            yield f"{plural(self.samples_left_out, 'sample')} left out by the selection."
        if self.history_entries:
            yield f"History holds {format_size(self.history_bytes)}, which was checked too."
        yield printable(f"{self.dest} {'is sound' if self.ok else f'FAILED: {self._errors()}'}.")


def verify(
    audit: Audit | PathOrUrl,
    *,
    sources: bool = False,
    repair: bool = False,
    accept_loss: bool = False,
) -> Verified:
    """Check an archive, given as an `Audit` or by its path or URL, against its index.

    With `sources`, compare it with its originals too. With `repair`, mend what is damaged, and
    then check all of it once more; with `accept_loss` too, keep only what is sound of the rest.
    Returns a `Verified`, whose `findings` name what is wrong.
    Raises `UsageError` if there is no archive, and `StorageError` if a store fails.
    """
    started, audit = time.monotonic(), Audit.of(audit)
    if accept_loss and not repair:
        raise UsageError("--accept-loss needs --repair")
    if sources or repair:
        _refuse_ground_motion(audit.paths)
    result = check_archive(audit, sources)
    notes = AuditResult()
    repaired = dict[Discrepancy, None]()
    steps = [_repair_manifest, _repair_index, _repair_data, *[_accept_loss] * accept_loss]
    for step in steps if repair else ():
        if step(audit, result.findings, notes):
            repaired |= dict.fromkeys(each for each in result.findings if each.severity == ERROR)
            result = check_archive(audit, sources)
    remaining = {
        f.path
        for f in result.include([notes]).findings
        if f.severity == ERROR or f.code == str(Code.LOSS_ACCEPTED)
    }
    mended = [finding for finding in repaired if finding.path not in remaining]
    return Verified.of(result, started, dest=public(audit.paths.root), repaired=mended)


def _repair_manifest(audit: Audit, findings: list[Discrepancy], notes: AuditResult) -> bool:
    """Each step of a repair returns whether it may have changed the archive."""
    if not any(each.path == MANIFEST for each in findings):
        return False
    restored = restore_manifest(audit.paths, notes)
    _refuse_ground_motion(audit.paths)
    return restored


def _repair_index(audit: Audit, findings: list[Discrepancy], notes: AuditResult) -> bool:
    """Rebuild the index from the archive alone, finish what was cut short, and join again."""
    if MANIFEST in (suspects := index_suspects(findings)):
        return False
    damaged = {each.path for each in findings if each.severity == ERROR}
    if damaged and (suspects or outdated_rows(audit.paths, damaged)):
        suspects |= {path for path in damaged if path.startswith(f"{Output.DATA.folder}/")}
    if not suspects:
        return False
    settings = require_settings(audit.paths)
    _run(audit, [], partial(rebuild_index, audit.paths, settings, notes, suspects), notes)
    return True


def _repair_data(audit: Audit, findings: list[Discrepancy], notes: AuditResult) -> bool:
    """Convert again the sources whose files are damaged, and copy damaged metadata again."""
    paths, damaged = audit.paths, {each.path for each in findings if each.severity == ERROR}
    if not damaged or MANIFEST in damaged:
        return False
    given = {file.path for file in read_user_metadata(paths).files} & damaged
    if given:
        _run(audit, [], partial(copy_metadata_again, paths, given, notes), notes)
        mended = given - {each.path for each in notes.findings}
        findings = [each for each in findings if each.path not in mended]
    if sources := sources_to_redo(paths, require_settings(paths), findings, notes):
        _run(audit, sources, lambda: None, notes)
        notes.counts["sources_repaired"] = len(sources)
    return bool(given or sources)


def _accept_loss(audit: Audit, findings: list[Discrepancy], notes: AuditResult) -> bool:
    losses, settings = lost_data(findings), read_settings(audit.paths)
    if not (losses and isinstance(settings, MigrateSettings)):
        return False
    sources = {each.source for each in losses if each.source}
    notes.findings = [each for each in notes.findings if each.source not in sources]
    _run(audit, [], partial(accept_losses, audit.paths, settings, losses, notes), notes)
    return True


def _run(audit: Audit, sources: list[str], mend: Callable[[], None], notes: AuditResult) -> None:
    """Call `mend` under the archive's lock, and then run the archive's own job on some sources."""
    settings, runner, progress = require_settings(audit.paths), audit.runner, audit.progress
    job = Job(
        sources=sources,
        dest=audit.dest,
        settings=settings.as_settings(),
        runner=runner,
        progress=progress,
        full=bool(sources),
    )
    driver = (
        Migration(job, settings, mend)
        if isinstance(settings, MigrateSettings)
        else Indexing(job, settings, mend)
    )
    driver.run()
    for code, source, message in driver.total.notices():
        if code in (str(Code.SET_ASIDE), str(Code.INDEX_MISMATCH)):
            notes.note(Code.SET_ASIDE, source or HISTORY, message)
    # What the work of a job that was cut short has found about sources is for the next migration.
    for_later = (str(Code.SOURCE_LACKS_DATA), str(Code.SOURCE_REPLACED))
    leave_notices(audit.paths, [each for each in driver.total.notices() if each.code in for_later])


def _refuse_ground_motion(paths: ArchivePaths) -> None:
    with suppress(FormatError):  # A damaged manifest is a finding.
        if isinstance(read_settings(paths), ReprocessSettings):
            raise UsageError(
                f"{public(paths.root)} holds ground motion, not its sources' samples. Verify it "
                "without --sources and --repair; `seedbeam reprocess --full` writes it again"
            )
