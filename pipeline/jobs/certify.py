"""`certify`: name the files that may be deleted, because the archive can stand in for them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from ...io.archive.destination import check_outside
from ...io.archive.manifest import require_settings
from ...io.archive.settings import MigrateSettings
from ...io.audit.certify import (
    choose_candidates,
    damage_to_all,
    record_certified,
    refuse,
    without_damaged,
)
from ...io.audit.inventory import Candidate, Inventory
from ...io.audit.results import AuditResult
from ...io.errors import UsageError
from ...io.index.paths import ArchivePaths
from ...io.problems import ERROR
from ...io.reconcile.commit import finish_days
from ...io.reconcile.opening import check_manifest, writing
from ...io.sources.listing import take_listing
from ...io.storage.listing import Scope, stat
from ...io.storage.locations import is_local, is_web, normalise, public
from ...io.storage.stores import contains
from ...io.storage.threads import map_concurrently
from ...io.text import plural, printable
from ...io.util import PathOrUrl, PathsOrUrls, as_texts
from ..job import Audit
from ..runners.supervision import interrupted_by_sigterm
from .audit import Verdict, work_through


@dataclass(frozen=True, kw_only=True)
class Certified(Verdict):
    """The result of `certify`. Each file that may not be deleted has an error among `findings`."""

    #: The paths and URLs that may be deleted.
    certified: list[str]
    #: `bytes` if the archive rebuilds each of them, and else `samples`.
    proof: str
    dry_run: bool = False
    samples_compared: int = 0
    #: Remarks on the job as a whole.
    warnings: list[str] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        """All but the certified files, for people, and safe to print."""
        for finding in self.findings:
            lead = "keep" if finding.severity == ERROR else "warning"
            yield printable(f"{lead}: {finding.path}: {finding.message}")
        yield from (printable(f"warning: {warning}") for warning in self.warnings)
        kept = sum(finding.severity == ERROR for finding in self.findings)
        proof = f" by {self.proof}" if self.certified else ""
        yield f"{plural(len(self.certified), 'file')} certified{proof}; {kept:,} to keep."


def certify(
    sources: PathsOrUrls,
    audit: Audit | PathOrUrl,
    *,
    samples_only: bool = False,
    dry_run: bool = False,
    exclude: Sequence[str] = (),
) -> Certified:
    """Read every file of `sources` whole, and prove that an archive can stand in for it.

    The archive is given as an `Audit` or by its path or URL, and the options are named as their
    flags. Nothing is deleted. Returns a `Certified`. Raises `UsageError` unless the archive is a
    migration, `FormatError` if its index is damaged, and `StorageError` if a store fails.
    """
    started, audit, sources = time.monotonic(), Audit.of(audit), as_texts(sources)
    paths, result = audit.paths, AuditResult()
    settings = _settings_of_migration(paths)
    check_outside(sources, paths)
    proof = "bytes" if settings.reversible else "samples"
    with interrupted_by_sigterm(), nullcontext() if dry_run else writing(paths, settings) as lock:
        if not dry_run:
            finish_days(paths, settings)
        listing = take_listing(sources, paths.root, as_texts(exclude))
        candidates = choose_candidates(paths, settings, listing, result, samples_only=samples_only)
        if candidates:
            candidates = without_damaged(paths, candidates, _read(audit, candidates), result)
            _refuse_changed(candidates, result)
        if not dry_run:
            record_certified(paths, candidates, result, proof)
    passed = set(result.passed)
    proved = [each for each in candidates if each.row["source"] in passed]
    return Certified.of(
        result,
        started,
        dest=public(paths.root),
        certified=[
            file.url.path if is_local(file.url) else public(file.url) for file, *_ in proved
        ],
        proof=proof,
        dry_run=dry_run,
        warnings=[
            *_warnings(sources, paths, proved, dry_run),
            *(lock.warnings.values() if lock else ()),
        ],
    )


def _settings_of_migration(paths: ArchivePaths) -> MigrateSettings:
    check_manifest(paths)
    if not isinstance(settings := require_settings(paths), MigrateSettings):
        raise UsageError(
            f"{public(paths.root)} was written by `seedbeam {settings.command}`, and does not hold "
            "its sources' samples. Only a migration can stand in for them"
        )
    return settings


def _read(audit: Audit, candidates: list[Candidate]) -> AuditResult:
    """Read the candidates beside their files in the archive, unless its index is damaged."""
    from ...transforms.audit import CertifySources

    inventory = Inventory(audit.paths, candidates=candidates)
    chain = partial(CertifySources, audit.dest, advance=audit.progress.reporter)
    return work_through(audit, inventory, chain, until=damage_to_all)


def _refuse_changed(candidates: list[Candidate], result: AuditResult) -> None:
    """Hours may have passed since the first files were read."""
    passed = set(result.passed)
    files = [
        file for file, row, _ in candidates if row["source"] in passed and not is_web(file.url)
    ]
    urls = [file.url for file in files]
    for file, now in zip(files, map_concurrently(stat, urls, *urls), strict=True):
        if now is None or (now.size, now.version) != (file.size, file.version):
            passed.remove(public(file.url))
            refuse(result, public(file.url), "being written: it changed after it was read")
    result.passed = sorted(passed)


def _warnings(
    sources: Sequence[str], paths: ArchivePaths, proved: list[Candidate], dry_run: bool
) -> Iterator[str]:
    if public(paths.root) in Scope.of(sources) or any(
        contains(normalise(source), paths.root) for source in sources if not source.startswith("@")
    ):
        yield f"DEST {public(paths.root)} lies inside SOURCE: delete files, never the folder."
    if count := sum(bool(each.members and each.members[0]["residue_path"]) for each in proved):
        yield f"{plural(count, 'tar or zip file')} would be restored as a folder of its members."
    if count := sum(row["restored_size"] not in (None, file.size) for file, row, _ in proved):
        yield f"{plural(count, 'compressed file')} would be restored without the compression."
    if dry_run and proved:
        yield "nothing is recorded in a dry run. Run it without --dry-run before you delete."
