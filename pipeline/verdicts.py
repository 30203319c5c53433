"""What `verify` and `restore` found, for programs and for people."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from ..io.audit.results import AuditResult, Discrepancy
from ..io.problems import ERROR, Code
from ..io.text import format_size, plural, printable

#: Of each code. `--json` has them all.
_ERRORS_SHOWN, _WARNINGS_SHOWN = 50, 10


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What both have in common."""

    dest: str
    #: Whether there is no error among the findings.
    ok: bool
    seconds: float
    findings: list[Discrepancy]

    @classmethod
    def of(cls, report: AuditResult, started: float, **others: Any) -> Self:
        """From the reports of all the work. Each count goes to the field of its name."""
        findings = sorted(
            set(report.findings),
            key=lambda f: (f.severity, f.code, f.path, f.byte_offset or 0, f.message),
        )
        ok = all(finding.severity != ERROR for finding in findings)
        seconds = round(time.monotonic() - started, 3)
        others.update(report.counts)
        return cls(ok=ok, seconds=seconds, findings=findings, **others)

    @property
    def exit_status(self) -> int:
        """1 if there is any error, else 0."""
        return int(not self.ok)

    def _findings(self) -> Iterator[str]:
        for code, count in Counter(finding.code for finding in self.findings).items():
            alike = [finding for finding in self.findings if finding.code == code]
            shown = _ERRORS_SHOWN if alike[0].severity == ERROR else _WARNINGS_SHOWN
            yield from (printable(str(finding)) for finding in alike[:shown])
            if count > shown:
                yield f"  and {count - shown:,} more; --json lists them all."
            yield f"  {Code[code.upper()].advice}"

    def _errors(self) -> str:
        return plural(sum(finding.severity == ERROR for finding in self.findings), "error")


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
        for finding in self.repaired[:_ERRORS_SHOWN]:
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


@dataclass(frozen=True, kw_only=True)
class Restored(Verdict):
    """The result of `restore`."""

    target: str
    dry_run: bool = False
    files_restored: int = 0
    #: Those that were in TARGET already, with the right SHA-256.
    files_unchanged: int = 0
    #: Those that the migration skipped as not seismic data.
    files_skipped: int = 0
    files_failed: int = 0
    bytes_restored: int = 0

    def lines(self) -> Iterator[str]:
        """The result for people, safe to print."""
        yield from self._findings()
        done = "rebuilt, but not written," if self.dry_run else "restored"
        yield (
            f"{plural(self.files_restored, 'file')} ({format_size(self.bytes_restored)}) {done} "
            f"in {self.seconds:.1f} s, each with its original's SHA-256."
        )
        for count, fate in (
            (self.files_unchanged, "there already"),
            (self.files_skipped, "NOT restored: skipped by the migration as not seismic data"),
            (self.files_failed, "NOT restored: see the errors"),
        ):
            if count:
                yield f"{plural(count, 'file')} {fate}."
        yield printable(f"Target: {self.target}")
