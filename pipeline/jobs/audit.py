"""What the jobs that only read an archive share: their pipeline, and their verdict."""

import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from ...io.audit.inventory import Inventory
from ...io.audit.results import AuditResult, Discrepancy, read_results
from ...io.errors import SeedbeamError, StorageError
from ...io.index.paths import ArchivePaths
from ...io.problems import ERROR, Code
from ...io.storage.locations import Location, join, normalise, public
from ...io.storage.work_list import store_work
from ...io.storage.writing import discard_unfinished
from ...io.text import plural, printable
from ..job import Audit

#: Of each code. `--json` has them all.
ERRORS_SHOWN, _WARNINGS_SHOWN = 50, 10


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What the results of `verify`, `certify` and `restore` have in common."""

    dest: str
    #: Whether there is no error among the findings.
    ok: bool
    seconds: float
    findings: list[Discrepancy]

    @classmethod
    def of(cls, result: AuditResult, started: float, **others: Any) -> Self:
        """From the results of all the work. Each count goes to the field of its name."""
        findings = sorted(
            set(result.findings),
            key=lambda f: (f.severity, f.code, f.path, f.byte_offset or 0, f.message),
        )
        ok = all(finding.severity != ERROR for finding in findings)
        seconds = round(time.monotonic() - started, 3)
        others.update(result.counts)
        return cls(ok=ok, seconds=seconds, findings=findings, **others)

    @property
    def exit_status(self) -> int:
        """1 if there is any error, else 0."""
        return int(not self.ok)

    def _findings(self) -> Iterator[str]:
        for code, count in Counter(finding.code for finding in self.findings).items():
            alike = [finding for finding in self.findings if finding.code == code]
            shown = ERRORS_SHOWN if alike[0].severity == ERROR else _WARNINGS_SHOWN
            yield from (printable(str(finding)) for finding in alike[:shown])
            if count > shown:
                yield f"  and {count - shown:,} more; --json lists them all."
            yield f"  {Code[code.upper()].advice}"

    def _errors(self) -> str:
        return plural(sum(finding.severity == ERROR for finding in self.findings), "error")


def run_audit(
    audit: Audit,
    chain: Callable[[Any], object],
    work: Sequence[object],
    size: int,
    shared: ArchivePaths,
) -> list[AuditResult]:
    """Run the `chain` that is made of some work items, and insist on a result of each."""
    from ...transforms.audit import WriteResults

    with _folder_for_results(audit, shared) as folder, audit.progress.showing(size):
        # Even an embedded runner would pickle and compress the items of a graph several times.
        steps = chain(store_work(work, join(folder, "work")))
        audit.runner.run(lambda pipeline: pipeline | steps | WriteResults(join(folder, "results")))
        results = read_results(join(folder, "results"))
    if len(results) != len(work):
        raise SeedbeamError(
            f"only {len(results):,} of {len(work):,} work items reported back; if the workers "
            f"cannot share {public(folder)}, give --scratch"
        )
    return results


@contextmanager
def _folder_for_results(audit: Audit, shared: ArchivePaths) -> Iterator[Location]:
    if audit.runner.embedded and audit.scratch is None:
        with tempfile.TemporaryDirectory(prefix="seedbeam-") as path:
            yield Location(path)
        return
    base = shared.workspace if audit.scratch is None else normalise(str(audit.scratch))
    folder = join(base, f"reports-{uuid.uuid4().hex}")
    try:
        yield folder
    finally:
        with suppress(StorageError):  # The results are worth more than the room that they take.
            discard_unfinished(folder, folder)


def check_archive(audit: Audit, sources: bool) -> AuditResult:
    """Reread an archive, and compare it with its index, and perhaps with its `sources`."""
    from ...transforms import VerifyArchive

    chain = partial(VerifyArchive, audit.dest, sources, audit.progress.reporter)
    return work_through(audit, Inventory(audit.paths, sources=sources), chain)


def work_through(
    audit: Audit,
    inventory: Inventory,
    chain: Callable[[Any], object],
    until: Callable[[AuditResult], object] | None = None,
) -> AuditResult:
    """Run an inventory's tasks, round by round, `until` what has been found makes that useless."""
    for tasks in inventory.rounds(audit.runner.parallelism):
        if until and until(inventory.result):
            break
        size = sum(task.size for task in tasks)
        inventory.result.include(run_audit(audit, chain, tasks, size, audit.paths))
    return inventory.result
