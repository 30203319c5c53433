"""Decide what `verify --repair` can do again without risk to what the archive still holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from ..archive.commit import retract_sources
from ..archive.metadata_files import (
    JOIN_OUTPUTS,
    USER_METADATA,
    USER_METADATA_FOLDER,
    read_user_metadata,
)
from ..archive.settings import ArchiveSettings
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.commit import Replacement, create_tables, replace_rows
from ..index.parts import part_path, read_part, source_part_numbers
from ..index.paths import ArchivePaths, Output, ledger_path
from ..index.tables import DAYS, EXTENTS, FILES, PROBLEMS, SOURCE_TABLES, Row, Status, Table
from ..problems import ERROR, Code
from ..sources.metadata import read_content
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo, base_name, safe_name
from ..storage.listing import existing
from ..storage.writing import remove, write_bytes
from .results import AuditResult, Discrepancy

#: Doing a source again does not mend these.
_BEYOND_REPAIR = {str(Code.UNINDEXED_OBJECT), str(Code.SOURCE_NOT_COMPARED)}
_JOINED = ("index/", "metadata/stationxml/", JOIN_OUTPUTS)
_PART_TABLES = (*SOURCE_TABLES, DAYS)
#: Where the archive keeps the files that the hints of `read_with` stand for.
_KEPT_IN = {"metadata_files": USER_METADATA_FOLDER, "dataless_sources": Output.METADATA.folder}


@dataclass
class RepairPlan:
    """What is to be done again."""

    #: The rows of `files` of the sources.
    rows: list[Row] = field(default_factory=list)
    #: The damaged parts of the index, each with all the sources that had rows in it.
    parts: dict[int, list[Row]] = field(default_factory=dict)
    #: The damaged files that the join writes, and those that it was given.
    joined: list[str] = field(default_factory=list)
    given: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.rows or self.parts or self.joined or self.given)


def plan_repair(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    findings: Sequence[Discrepancy],
    result: AuditResult,
) -> RepairPlan:
    """Only a source that is there, as it was, is done again. `result` is told of the others."""
    damage = [f for f in findings if f.severity == ERROR and f.code not in _BEYOND_REPAIR]
    damaged_paths, sources = {each.path for each in damage}, {each.source for each in damage}
    if USER_METADATA in damaged_paths:
        result.note(
            Code.NOT_REPAIRED, USER_METADATA, "Remove it, and give the job its --metadata again."
        )
        return RepairPlan()
    repair, others = RepairPlan(), {each.path for each in damage if each.source is None}
    for number in source_part_numbers(paths):
        own = {part_path(table, number) for table in _PART_TABLES}
        others -= own
        rows = _rows_of_part(paths, settings, number, damaged=bool(own & damaged_paths))
        sources |= _sources_of_days(_readable(paths, DAYS, number), damaged_paths)
        affected = [row for row in rows if own & damaged_paths or row["source"] in sources]
        doable = [row for row in affected if _can_be_redone(row, settings, damaged_paths, result)]
        repair.rows += doable
        # A job would take a damaged part as it is, and write a damaged day file without the rest.
        if (own & damaged_paths or DAYS in settings.strategy.listed_in) and _seismic(
            doable
        ) < _seismic(affected):
            message = "Nothing is repaired until each source that has a share in this is there."
            result.note(Code.NOT_REPAIRED, min(own & damaged_paths or damaged_paths), message)
            return RepairPlan()
        if own & damaged_paths:
            repair.parts[number] = rows
    repair.joined = sorted(path for path in others if path.startswith(_JOINED))
    repair.given = sorted(path for path in others if path.startswith(f"{USER_METADATA_FOLDER}/"))
    return repair


def prepare_repair(
    paths: ArchivePaths, settings: ArchiveSettings, repair: RepairPlan, result: AuditResult
) -> None:
    """Mark the sources as not done, so that the next job does them. Hold the archive first."""
    again = {row["source"] for row in repair.rows}
    for number, known in repair.parts.items():
        rows = [row | {"status": Status.FAILED} if row["source"] in again else row for row in known]
        has_days = DAYS in settings.strategy.listed_in or number == 0
        emptied = (Replacement(t, part=number) for t in (PROBLEMS, EXTENTS, *[DAYS] * has_days))
        replace_rows(paths, Replacement(FILES, FILES.from_rows(rows), part=number), *emptied)
    retract_sources(paths, again)
    remove(paths.url(path) for path in repair.joined if path.startswith("index/"))
    create_tables(paths)
    for file in read_user_metadata(paths).files:
        if file.path in repair.given:
            try:
                content = read_content(existing(file.source))
                if RunningChecksum().plus(content).checksum != file.checksum:
                    raise FormatError(f"{file.source} has changed since it was copied")
                write_bytes(paths.url(file.path), content, paths.staging)
            except (UnreadableError, FormatError) as error:
                result.note(Code.NOT_REPAIRED, file.path, str(error))


def _rows_of_part(
    paths: ArchivePaths, settings: ArchiveSettings, number: int, *, damaged: bool
) -> list[Row]:
    """Of a source whose own row is lost, as much as its extents tell."""
    rows = {row["source"]: row for row in _readable(paths, FILES, number).to_pylist()}
    if damaged:
        for source, name in _named_by_extents(_readable(paths, EXTENTS, number), settings):
            rows.setdefault(
                source, dict.fromkeys(FILES.schema.names) | {"source": source, "name": name}
            )
    return [row for source, row in rows.items() if source]


def _readable(paths: ArchivePaths, table: Table, number: int) -> pa.Table:
    with suppress(FormatError, UnreadableError, pa.ArrowException):
        rows = read_part(paths, table, number)
        rows.validate(full=True)
        return rows
    return table.from_rows()


def _named_by_extents(extents: pa.Table, settings: ArchiveSettings) -> Iterator[tuple[str, str]]:
    places = (
        extents.select(["source", "path"]).drop_null().group_by(["source", "path"]).aggregate([])
    )
    for place in places.to_pylist():
        name = place["path"].removeprefix(f"{Output.DATA.folder}/").removesuffix(Output.DATA.suffix)
        by_path = settings.strategy.overwrites
        yield place["source"], safe_name(name) if by_path else base_name(place["source"])


def _sources_of_days(days: pa.Table, damaged_paths: set[str]) -> set[str]:
    shares = days.select(["path", "source"]).drop_null().to_pylist()
    return {
        each["source"]
        for each in shares
        if {each["path"], ledger_path(each["path"])} & damaged_paths
    }


def _seismic(rows: list[Row]) -> int:
    return sum(row["status"] != Status.SKIPPED for row in rows)


def _can_be_redone(
    row: Row, settings: ArchiveSettings, damaged: set[str], result: AuditResult
) -> bool:
    try:
        source = existing(row["source"])
        holds_something = row["record_count"] or any(row[each.path_column] for each in Output)
        if holds_something and Output.DATA in settings.strategy.outputs:
            _require_unchanged(source, row["source_checksum"])
        _require_metadata(row, damaged)
    except (UnreadableError, FormatError) as error:
        message = f"What the archive has of it is left as it is: {error}."
        result.note(Code.NOT_REPAIRED, row["source"], message, source=row["source"])
        return False
    return True


def _require_unchanged(source: FileInfo, checksum: str) -> None:
    """Its size and time are not enough: a source can rot as well as an archive."""
    content = RunningChecksum()
    for batch in SplitReader(Split(source), ReadOptions(decode=False)):
        content = content.plus(batch.chunk.spans.buffer)
    if content.checksum != checksum:
        raise FormatError("it has changed since; if it is right now, migrate it with --full")


def _require_metadata(row: Row, damaged: set[str]) -> None:
    """Read without the metadata that it needed, a source would go to quarantine."""
    needed = tuple(folder for hint, folder in _KEPT_IN.items() if hint in (row["read_with"] or ""))
    lost = {path for path in damaged if path.startswith(needed) and not path.startswith(_JOINED)}
    if lost := lost - {row["metadata_path"]}:
        raise FormatError(f"it may need {min(lost)}; repair again once that is sound")
