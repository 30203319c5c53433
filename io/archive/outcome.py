"""What came of a source, or of one piece of it, and the rows that say so."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kernels import _native
from ..miniseed.findings import merge_problems
from ..miniseed.runs import Runs
from ..problems import ERROR, Code, Problem
from ..residue.container import Fingerprint
from ..source_id import Codes
from ..storage.listing import Entry
from ..storage.urls import as_url, public
from .layout import Output
from .settings import Settings
from .tables import CODES, EXTENTS, FILES, PROBLEMS, TEXT, Status

Tables = dict[str, pa.Table]


class Content(NamedTuple):
    """The size and CRC-32C of some bytes. Those of a whole follow from those of its parts."""

    size: int = 0
    crc: int = 0

    def plus(self, data: Any) -> "Content":
        """With more bytes at the end."""
        return Content(self.size + len(data), _native.crc32c(data, self.crc))

    def then(self, other: "Content") -> "Content":
        """With another part at the end."""
        crc = _native.crc32c_combine(self.crc, other.crc, other.size)
        return Content(self.size + other.size, crc)

    @property
    def checksum(self) -> str:
        """As the tables give it."""
        return f"crc32c:{self.crc:08x}"


@dataclass
class Outcome:
    """The account of some consecutive bytes of a source."""

    source: Entry
    content: Content = field(default_factory=Content)
    outputs: dict[Output, Content] = field(default_factory=dict)
    runs: list[tuple[int, Runs]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    blank_bytes: int = 0
    unselected_bytes: int = 0
    #: Whether there is any record or control header, sound or not.
    seismic: bool = False
    read_with: str | None = None
    #: What its residue rebuilds, if it has one.
    original: Fingerprint | None = None

    @classmethod
    def failure(cls, source: Entry, problem: Problem) -> "Outcome":
        """A source of which nothing could be kept."""
        return cls(source, problems=[problem], seismic=True)

    def size_of(self, output: Output) -> int:
        """The bytes of one output so far."""
        return self.outputs[output].size if output in self.outputs else 0

    def extend(self, other: "Outcome") -> None:
        """Add the account of the bytes that follow."""
        written = self.size_of(Output.DATA)
        self.runs += [(written + offset, runs) for offset, runs in other.runs]
        self.content = self.content.then(other.content)
        for output, content in other.outputs.items():
            self.outputs[output] = self.outputs.get(output, Content()).then(content)
        self.problems += other.problems
        self.blank_bytes += other.blank_bytes
        self.unselected_bytes += other.unselected_bytes
        self.seismic |= other.seismic
        self.read_with = self.read_with or other.read_with


def tabulate(outcomes: Sequence[Outcome], settings: Settings) -> Tables:
    """The rows of whole sources, for each table."""
    extents = [Runs.concatenate(each.runs) for each in outcomes]
    if not settings.by_day:  # Else they only point at records that wait, each within its day.
        extents = [each.merged(settings.time_tolerance) for each in extents]
    problems = [merge_problems(each.problems) if each.seismic else [] for each in outcomes]
    files = [_file_row(*each) for each in zip(outcomes, extents, problems, strict=True)]
    sources = [file["source"] for file in files]
    paths = [as_url(file["source"]) if settings.in_place else file.get("path") for file in files]
    return {
        EXTENTS.name: extent_rows(extents, paths, sources),
        PROBLEMS.name: PROBLEMS.from_rows(
            row
            for file, found in zip(files, problems, strict=True)
            for row in problem_rows(file["source"], found, quarantined="quarantine_path" in file)
        ),
        FILES.name: FILES.from_rows(files),
    }


def unread_sources(problems: pa.Table) -> pa.Array:
    """The sources whose problems say that they could not be read to their end."""
    codes = pa.array([str(Code.UNREADABLE_SOURCE), str(Code.SOURCE_CHANGED)], TEXT)
    return problems["source"].filter(pc.is_in(problems["code"], codes)).combine_chunks()


def extent_rows(
    extents: Sequence[Runs], paths: Sequence[str | None], sources: Sequence[str]
) -> pa.Table:
    """The extents of some files, each with its path and its source. Nothing is joined yet."""
    runs = Runs.concatenate((0, each) for each in extents)
    rows, codes = runs.rows, [Codes.from_source_id(name) for name in runs.source_ids]
    series = pa.array(rows["series"])
    file = pa.array(np.repeat(np.arange(len(extents)), [len(each.rows) for each in extents]))
    columns = {
        "source_id": pa.array(runs.source_ids, TEXT).take(series),
        **{
            name: pa.array([getattr(each, name) for each in codes], TEXT).take(series)
            for name, _, _ in CODES
        },
        **{name: rows[name] for name in ("publication_version", "sample_count", "record_count")},
        "sample_rate": rows["rate"],
        "start_time": rows["start"],
        "end_time": rows["end"],
        "path": pa.array(paths, TEXT).take(file),
        "byte_offset": rows["offset"],
        "byte_length": rows["end_offset"] - rows["offset"],
        **{
            name: pa.array(rows[name], mask=rows["counted"] == 0)
            for name in ("min", "max", "mean", "rms")
        },
        "source": pa.array(sources, TEXT).take(file),
    }
    return EXTENTS.conform(pa.table(columns))


def problem_rows(
    source: str, problems: Iterable[Problem], *, quarantined: bool = False
) -> Iterator[dict[str, Any]]:
    """The rows of one source's findings, given in the order of their bytes."""
    set_aside = 0
    for problem in problems:
        yield {
            "source": source,
            "byte_offset": problem.byte_offset,
            "byte_length": problem.byte_length,
            "severity": problem.code.severity.value,
            "code": str(problem.code),
            "message": problem.message,
            "count": problem.count,
            "source_id": problem.source_id,
            "quarantine_offset": set_aside if quarantined and _is_error(problem) else None,
        }
        set_aside += (problem.byte_length or 0) if problem.quarantines else 0


def _is_error(problem: Problem) -> bool:
    return problem.code.severity is ERROR


def _file_row(outcome: Outcome, extents: Runs, problems: list[Problem]) -> dict[str, Any]:
    source = outcome.source
    row = {
        "source": public(source.url),
        "source_size": source.size,
        "source_version": source.version,
        "status": _status(outcome, extents, problems).value,
        "name": source.name,
        "record_count": int(extents.rows["record_count"].sum()),
        "sample_count": int(extents.rows["sample_count"].sum()),
        "extent_count": len(extents.rows),
        "content_size": outcome.content.size,
        **_byte_counts(outcome, problems),
        "output_size": outcome.size_of(Output.DATA),
        "source_checksum": outcome.content.checksum,
        "read_with": outcome.read_with,
    }
    if outcome.original is not None:
        row["restored_size"], row["sha256"] = outcome.original
    for output, content in outcome.outputs.items():
        row[output.path_column] = output.path(source.name)
        row[output.checksum_column] = content.checksum
    return row


def _status(outcome: Outcome, extents: Runs, problems: list[Problem]) -> Status:
    if not outcome.seismic:
        return Status.SKIPPED
    if not any(map(_is_error, problems)):
        return Status.CONVERTED
    return (
        Status.PARTIAL if len(extents.rows) or Output.METADATA in outcome.outputs else Status.FAILED
    )


def _byte_counts(outcome: Outcome, problems: list[Problem]) -> dict[str, int]:
    counts = {
        "bytes_metadata": outcome.size_of(Output.METADATA),
        "bytes_blank": outcome.blank_bytes if outcome.seismic else 0,
        "bytes_quarantined": sum(each.byte_length or 0 for each in problems if each.quarantines),
        "bytes_unselected": outcome.unselected_bytes,
        "bytes_skipped": 0 if outcome.seismic else outcome.content.size,
    }
    return {"bytes_converted": outcome.content.size - sum(counts.values()), **counts}
