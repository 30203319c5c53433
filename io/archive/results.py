"""What came of a source, or of one split of it, and the rows that say so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..index.checksum import RunningChecksum
from ..index.journal import write_entry
from ..index.paths import ArchivePaths, Output
from ..index.rows import counts_of, extent_rows, is_error, problem_rows
from ..index.tables import EXTENTS, FILES, PROBLEMS, Status, Tables
from ..miniseed.findings import merge_problems
from ..miniseed.runs import Runs
from ..problems import Code, Problem
from ..residue.container import Fingerprint
from ..storage.file_info import FileInfo
from ..storage.locations import parse_public, public
from .settings import ArchiveSettings, Settings


@dataclass
class SourceResult:
    """The byte counts, checksums, runs and problems of some consecutive bytes of a source."""

    source: FileInfo
    content: RunningChecksum = field(default_factory=RunningChecksum)
    outputs: dict[Output, RunningChecksum] = field(default_factory=dict)
    #: The outputs that wait for the commit, and where. The others are in their place.
    waiting: dict[Output, str] = field(default_factory=dict)
    runs: list[tuple[int, Runs]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    blank_bytes: int = 0
    unselected_bytes: int = 0
    #: Whether there is any record or control header, sound or not.
    seismic: bool = False
    read_with: str | None = None
    #: What its residue rebuilds, if it has one.
    original: Fingerprint | None = None
    #: The version that the index had before it was read, if that was looked up.
    follows: str | None = None
    #: For a member of a tar or zip file: that one's `source`, and the member's path below SOURCE.
    container: str | None = None
    source_name: str | None = None
    #: For a tar or zip file. Its `content` is then empty, with a checksum of its members' own.
    member_count: int | None = None

    @classmethod
    def failure(cls, source: FileInfo, problem: Problem) -> "SourceResult":
        """A source of which nothing could be kept."""
        return cls(source, problems=[problem], seismic=True)

    def size_of(self, output: Output) -> int:
        """The bytes of one output so far."""
        return self.outputs[output].size if output in self.outputs else 0

    def extend(self, other: "SourceResult") -> None:
        """Add the result of the bytes that follow."""
        written = self.size_of(Output.DATA)
        self.runs += [(written + offset, runs) for offset, runs in other.runs]
        self.content = self.content.then(other.content)
        for output, content in other.outputs.items():
            self.outputs[output] = self.outputs.get(output, RunningChecksum()).then(content)
        self.problems += other.problems
        self.blank_bytes += other.blank_bytes
        self.unselected_bytes += other.unselected_bytes
        self.seismic |= other.seismic
        self.read_with = self.read_with or other.read_with

    @property
    def is_noteworthy(self) -> bool:
        """Whether anything of it is kept, or is reported."""
        return bool(self.seismic or self.outputs or _problems(self))


def tabulate(results: Sequence[SourceResult], settings: ArchiveSettings) -> Tables:
    """The rows of whole sources, for each table."""
    strategy, tolerance = settings.strategy, settings.time_tolerance
    extents = [strategy.extents(Runs.concatenate(each.runs), tolerance) for each in results]
    problems = [_problems(each) for each in results]
    files = [_file_row(*each) for each in zip(results, extents, problems, strict=True)]
    sources = [file["source"] for file in files]
    return {
        EXTENTS.name: extent_rows(extents, list(map(strategy.extent_path, files)), sources),
        PROBLEMS.name: PROBLEMS.from_rows(
            row
            for file, found in zip(files, problems, strict=True)
            for row in problem_rows(file["source"], found, quarantined="quarantine_path" in file)
        ),
        FILES.name: FILES.from_rows(files),
    }


def _problems(result: SourceResult) -> list[Problem]:
    """The bytes of a file that is not read are no damage."""
    if result.seismic:
        return merge_problems(result.problems)
    return [each for each in result.problems if each.code is Code.UNREAD_FORMAT]


def _file_row(result: SourceResult, extents: Runs, problems: list[Problem]) -> dict[str, Any]:
    source = result.source
    row = {
        "source": public(source.url),
        "source_size": source.size,
        "source_version": source.version,
        "status": _status(result, extents, problems).value,
        "name": source.name,
        **counts_of(extents),
        "content_size": result.content.size,
        **_byte_counts(result, problems),
        "output_size": result.size_of(Output.DATA),
        "source_checksum": result.content.checksum,
        "read_with": result.read_with,
        "container": result.container,
        "source_name": None if result.source_name == source.name else result.source_name,
        "member_count": result.member_count,
    }
    if result.original is not None:
        row["restored_size"], row["sha256"] = result.original
    for output, content in result.outputs.items():
        row[output.path_column] = result.waiting.get(output) or output.path(source.name)
        row[output.checksum_column] = content.checksum
    return row


def _status(result: SourceResult, extents: Runs, problems: list[Problem]) -> Status:
    if not result.seismic:
        return Status.SKIPPED
    if not any(map(is_error, problems)):
        return Status.CONVERTED
    has_any = len(extents.rows) or Output.METADATA in result.outputs or result.member_count
    return Status.PARTIAL if has_any else Status.FAILED


def _byte_counts(result: SourceResult, problems: list[Problem]) -> dict[str, int]:
    counts = {
        "bytes_metadata": result.size_of(Output.METADATA),
        "bytes_blank": result.blank_bytes if result.seismic else 0,
        "bytes_quarantined": sum(each.byte_length or 0 for each in problems if each.quarantines),
        "bytes_unselected": result.unselected_bytes,
        "bytes_skipped": 0 if result.seismic else result.content.size,
    }
    return {"bytes_converted": result.content.size - sum(counts.values()), **counts}


def write_unreadable(paths: ArchivePaths, causes: Mapping[str, str]) -> str:
    """Write a journal entry for places that could not be listed. They get no name in `files`."""
    failures = {FileInfo(parse_public(url), 0, "", ""): cause for url, cause in causes.items()}
    return write_entry(paths, tabulate_failures(failures))


def tabulate_failures(causes: Mapping[FileInfo, str]) -> Tables:
    """The rows of sources that could not be read."""
    results = [
        SourceResult.failure(source, Problem(Code.UNREADABLE_SOURCE, cause))
        for source, cause in causes.items()
    ]
    return tabulate(results, Settings().for_command())
