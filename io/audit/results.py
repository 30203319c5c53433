"""What a work item of `verify` or `restore` found."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from ..problems import Code
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder
from ..storage.locations import Location, join
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import write_bytes

#: No more discrepancies of one kind are told of one file.
MOST_IN_A_FILE = 20


@dataclass(frozen=True)
class Discrepancy:
    """One thing that is not as it should be."""

    code: str
    severity: str
    #: The file: relative to the archive if it lies there, else in full.
    path: str
    byte_offset: int | None
    message: str
    #: The source that the file was made from, if that is known.
    source: str | None

    def __str__(self) -> str:
        place = "" if self.byte_offset is None else f" at byte {self.byte_offset}"
        return f"{self.severity}: {self.code}: {self.path}{place}: {self.message}"


@dataclass
class AuditResult:
    """Counts by name, and discrepancies."""

    #: Stands for its work item, which a runner may do twice.
    key: str = ""
    counts: Counter[str] = field(default_factory=Counter)
    findings: list[Discrepancy] = field(default_factory=list)
    #: For `certify`, the sources that have passed every check.
    passed: list[str] = field(default_factory=list)
    #: For `certify`, what reading each source has shown. It counts only if its files are sound.
    proofs: dict[str, "AuditResult"] = field(default_factory=dict)

    def note(
        self,
        code: Code,
        path: str,
        message: str | None = None,
        *,
        offset: int | None = None,
        source: str | None = None,
    ) -> None:
        """Add a discrepancy. By default its message is what its code means."""
        severity, message = code.severity.value, message or code.meaning
        self.findings.append(Discrepancy(str(code), severity, path, offset, message, source))

    def include(self, others: Iterable["AuditResult"]) -> Self:
        """Add other results to this one."""
        for other in others:
            self.counts.update(other.counts)
            self.findings += other.findings
            self.passed += other.passed
            self.proofs |= other.proofs
        return self


def write_result(result: AuditResult, folder: Location) -> None:
    """Leave a result for `read_results`. One of the same work item is replaced."""
    text = json.dumps(_as_json(result))
    write_bytes(join(folder, f"{result.key}.json"), text.encode(), folder)


def read_results(folder: Location) -> list[AuditResult]:
    """The results in a folder."""
    files = [file for file in list_folder(folder) if file.name.endswith(".json")]
    return list(map_concurrently(_read_result, files, folder))


def _read_result(file: FileInfo) -> AuditResult:
    return _from_json(json.loads(read_bytes(file.url)), file.name.removesuffix(".json"))


def _as_json(result: AuditResult) -> list[Any]:
    proofs = {source: _as_json(proof) for source, proof in result.proofs.items()}
    return [result.counts, [asdict(finding) for finding in result.findings], result.passed, proofs]


def _from_json(values: list[Any], key: str = "") -> AuditResult:
    counts, findings, passed, proofs = values
    return AuditResult(
        key,
        Counter(counts),
        [Discrepancy(**finding) for finding in findings],
        passed,
        {source: _from_json(proof) for source, proof in proofs.items()},
    )
