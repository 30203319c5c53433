"""Decide what `verify --repair` can do again without risk to what the archive still holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from ..archive.commit import create_tables, retract_sources
from ..archive.layout import Layout, Output
from ..archive.metadata_files import GIVEN, JOIN_OUTPUTS, read_given
from ..archive.outcome import Content
from ..archive.parts import part_path, read_part, write_part
from ..archive.settings import Settings
from ..archive.tables import EXTENTS, FILES, SOURCE_TABLES, Status, Table
from ..errors import FormatError
from ..metadata.load import read_content
from ..problems import ERROR, Code
from ..sources.pieces import Piece
from ..sources.reading import PieceReader, ReadOptions
from ..storage.entry import base_name, safe_name
from ..storage.errors import UnreadableError
from ..storage.writing import remove, write_bytes
from .inventory import Row
from .objects import existing
from .report import Discrepancy, Report
from .shelf import source_part_numbers

#: Doing a source again does not mend these.
_BEYOND_REPAIR = {str(Code.UNINDEXED_OBJECT), str(Code.SOURCE_NOT_COMPARED)}
_JOINED = ("index/", "metadata/stationxml/", JOIN_OUTPUTS)


@dataclass
class Repair:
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
    layout: Layout, settings: Settings, findings: Sequence[Discrepancy], report: Report
) -> Repair:
    """Only a source that is there, as it was, is done again. `report` is told of the others."""
    damage = [
        each for each in findings if each.severity == ERROR and each.code not in _BEYOND_REPAIR
    ]
    sources, paths = {each.source for each in damage}, {each.path for each in damage}
    unowned = {each.path for each in damage if each.source is None}
    repair = Repair()
    for number in source_part_numbers(layout):
        own = {part_path(table, number) for table in SOURCE_TABLES}
        unowned -= own
        rows = _rows_of_part(layout, settings, number, damaged=bool(own & paths))
        affected = [row for row in rows if own & paths or row["source"] in sources]
        causes = {row["source"]: _why_not(row, settings) for row in affected}
        for source, cause in causes.items():
            if cause is not None:
                report.note(Code.NOT_REPAIRED, source, cause, source=source)
        repair.rows += [row for row in affected if causes[row["source"]] is None]
        if own & paths:
            if any(causes[row["source"]] for row in rows if row["status"] != Status.SKIPPED):
                # Every job reads all of `files`, and would seal whatever it rewrote.
                message = "Nothing is repaired until every source of this part is there again."
                report.note(Code.NOT_REPAIRED, min(own & paths), message)
                return Repair()
            repair.parts[number] = rows
    repair.joined = sorted(path for path in unowned if path.startswith(_JOINED))
    repair.given = sorted(path for path in unowned if path.startswith("metadata/given/"))
    if GIVEN in unowned:
        report.note(Code.NOT_REPAIRED, GIVEN, "Remove it, and give the job its --metadata again.")
        return Repair()
    return repair


def prepare_repair(layout: Layout, repair: Repair, report: Report) -> None:
    """Mark the sources as not done, so that the next job does them. Hold the archive first."""
    again = {row["source"] for row in repair.rows}
    for number, known in repair.parts.items():
        rows = [row | {"status": Status.FAILED} if row["source"] in again else row for row in known]
        for table in reversed(SOURCE_TABLES):
            url = layout.url(part_path(table, number))
            write_part(layout, url, table, table.from_rows(rows if table is FILES else ()))
    retract_sources(layout, again)
    remove(layout.url(path) for path in repair.joined if path.startswith("index/"))
    create_tables(layout)
    for file in read_given(layout).files:
        if file.path in repair.given:
            try:
                content = read_content(existing(file.source))
                if Content().plus(content).checksum != file.checksum:
                    raise FormatError(f"{file.source} has changed since it was copied")
                write_bytes(layout.url(file.path), content, layout.staging)
            except (UnreadableError, FormatError) as error:
                report.note(Code.NOT_REPAIRED, file.path, str(error))


def _rows_of_part(layout: Layout, settings: Settings, number: int, *, damaged: bool) -> list[Row]:
    """Of a source whose own row is lost, as much as its extents tell."""
    rows = {row["source"]: row for row in _readable(layout, FILES, number).to_pylist()}
    if damaged:
        for source, name in _named_by_extents(_readable(layout, EXTENTS, number), settings):
            rows.setdefault(
                source, dict.fromkeys(FILES.schema.names) | {"source": source, "name": name}
            )
    return [row for source, row in rows.items() if source]


def _readable(layout: Layout, table: Table, number: int) -> pa.Table:
    with suppress(FormatError, UnreadableError, pa.ArrowException):
        rows = read_part(layout.url(part_path(table, number)), table)
        rows.validate(full=True)
        return rows
    return table.from_rows()


def _named_by_extents(extents: pa.Table, settings: Settings) -> Iterator[tuple[str, str]]:
    places = (
        extents.select(["source", "path"]).drop_null().group_by(["source", "path"]).aggregate([])
    )
    for place in places.to_pylist():
        name = place["path"].removeprefix(f"{Output.DATA.folder}/").removesuffix(Output.DATA.suffix)
        yield place["source"], base_name(name) if settings.in_place else safe_name(name)


def _why_not(row: Row, settings: Settings) -> str | None:
    """Its size and time are not enough: a source can rot as well as an archive."""
    holds_something = any(row[output.path_column] for output in Output)
    try:
        source = existing(row["source"])
        if settings.in_place or not holds_something:
            return None
        content = Content()
        for batch in PieceReader(Piece(source), ReadOptions(decode=False)):
            content = content.plus(batch.chunk.spans.buffer)
    except (UnreadableError, FormatError) as error:
        return f"What the archive has of it is left as it is: {error}"
    if content.checksum == row["source_checksum"]:
        return None
    return "It has changed since it was migrated. If it is right now, migrate it with --full."
