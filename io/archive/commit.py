"""Commit rows to the index. One job at a time may do so; any step may be cut short and redone."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..storage.writing import flush, remove
from .journal import list_receipts, read_receipts
from .layout import Layout, Output
from .outcome import Tables
from .parts import part_numbers, part_url, read_part, write_part
from .tables import EXTENTS, FILES, SOURCE_TABLES, TABLES, TEXT, Status

#: A part takes new sources until it has this many, or this many extents. Small commits go into
#: the part that still has room, so there are never small files to compact.
PART_SOURCES, PART_EXTENTS = 250_000, 1_000_000


def commit_journal(layout: Layout) -> int:
    """Move every waiting receipt into the index. Returns the number of sources."""
    if not (receipts := list_receipts(layout)):
        return 0
    tables = read_receipts(receipts)
    flush(layout.root)
    replace_sources(layout, tables)
    flush(layout.root)
    remove(receipts)
    return len(tables[FILES.name])


def create_tables(layout: Layout) -> None:
    """Give each table that has no file an empty one, so that it can be opened."""
    for table in TABLES:
        if not part_numbers(layout, table):
            write_part(layout, part_url(layout, table, 0), table, table.from_rows())


def replace_sources(layout: Layout, tables: Tables) -> None:
    """Put these rows in the place of all that their sources had."""
    for number, sources in sorted(_assign_parts(layout, tables[FILES.name]).items()):
        _rewrite(layout, number, pa.array(sources, TEXT), tables)


def remove_sources(layout: Layout, sources: Collection[str]) -> None:
    """Take the rows of some sources out of the index, and their objects out of the archive."""
    nothing = {table.name: table.from_rows() for table in SOURCE_TABLES}
    wanted = pa.array(sources, TEXT)
    for number, files in _file_parts(layout):
        if len(here := _of(files, wanted)):
            _rewrite(layout, number, here["source"].combine_chunks(), nothing)


def retract_sources(layout: Layout, sources: Collection[str]) -> None:
    """Mark sources as not done and hide their extents, before their objects are written again."""
    wanted = pa.array(sources, TEXT)
    for number, files in _file_parts(layout):
        if len(_of(files, wanted)) == 0:
            continue
        files = read_part(url := part_url(layout, FILES, number), FILES)
        status = pc.if_else(pc.is_in(files["source"], wanted), Status.FAILED.value, files["status"])
        index = files.schema.get_field_index("status")
        write_part(layout, url, FILES, files.set_column(index, "status", status))
        extents = read_part(url := part_url(layout, EXTENTS, number), EXTENTS)
        write_part(layout, url, EXTENTS, extents.filter(~pc.field("source").isin(wanted)))


@dataclass
class _Load:
    sources: int = 0
    extents: int = 0

    @property
    def full(self) -> bool:
        return self.sources >= PART_SOURCES or self.extents >= PART_EXTENTS


def _file_parts(layout: Layout) -> Iterator[tuple[int, pa.Table]]:
    for number in part_numbers(layout, FILES):
        yield number, read_part(part_url(layout, FILES, number), FILES, ["source", "extent_count"])


def _assign_parts(layout: Layout, files: pa.Table) -> dict[int, list[str]]:
    """A known source stays in its part. New ones fill the first with room, in the order of their
    names; so a commit that is redone comes to the same parts."""
    new = dict(zip(files["source"].to_pylist(), files["extent_count"].to_pylist(), strict=True))
    assigned: dict[int, list[str]] = defaultdict(list)
    loads: dict[int, _Load] = defaultdict(_Load)
    for number, known in _file_parts(layout):
        here = pc.is_in(known["source"], files["source"].combine_chunks())
        others = pc.sum(known["extent_count"].filter(pc.invert(here))).as_py() or 0
        loads[number] = _Load(len(known), others)
        for source in known["source"].filter(here).to_pylist():
            assigned[number].append(source)
            loads[number].extents += new.pop(source, 0)
    number = 0
    for source in sorted(new):
        while loads[number].full:
            number += 1
        assigned[number].append(source)
        loads[number].sources += 1
        loads[number].extents += new[source]
    return assigned


def _of(rows: pa.Table, sources: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["source"], sources))


def _rewrite(layout: Layout, number: int, sources: pa.Array, tables: Tables) -> None:
    files = read_part(part_url(layout, FILES, number), FILES)
    replaced = pc.is_in(files["source"], sources)
    # Keeping only what `files` lists also drops rows that a commit cut short left behind.
    kept = files["source"].filter(pc.invert(replaced)).combine_chunks()
    for table in SOURCE_TABLES:
        url, new = part_url(layout, table, number), _of(tables[table.name], sources)
        if table is FILES:
            stale = _paths(files.filter(replaced)) - _paths(new)
            remove([layout.url(path) for path in stale])
        old = files if table is FILES else read_part(url, table)
        write_part(layout, url, table, pa.concat_tables([_of(old, kept), new]))


def _paths(files: pa.Table) -> set[str]:
    return {path for output in Output for path in files[output.path_column].drop_null().to_pylist()}
