"""Commit rows to the index. One job at a time may do so; any step may be cut short and redone."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import FormatError
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.writing import flush, remove, write_bytes
from .journal import list_entries, read_entries
from .parts import part_numbers, part_url, read_part, write_part
from .paths import ArchivePaths, Output
from .rows import unread_sources
from .tables import EXTENTS, FILES, PROBLEMS, SOURCE_TABLES, TABLES, TEXT, Status, Table, Tables

#: A part takes new sources until it has this many, or this many extents. Small commits go into
#: the part that still has room, so there are never small files to compact.
PART_SOURCES, PART_EXTENTS = 250_000, 1_000_000


def commit_journal(paths: ArchivePaths) -> int:
    """Move every waiting receipt into the index. Returns the number of sources."""
    if not (entries := list_entries(paths)):
        return 0
    tables = read_entries(entries)
    flush(paths.root)
    replace_sources(paths, tables)
    flush(paths.root)
    remove(entries)
    return len(tables[FILES.name])


def create_tables(paths: ArchivePaths) -> None:
    """Give each table that has no file an empty one, so that it can be opened."""

    def create(table: Table) -> None:
        write_part(paths, part_url(paths, table, 0), table, table.from_rows())

    present = {
        entry.name.partition("/")[0]
        for entry in list_folder(paths.url("index"))
        if entry.name.endswith(".parquet")
    }
    with ThreadPoolExecutor(len(TABLES)) as pool:
        list(pool.map(create, (table for table in TABLES if table.name not in present)))


def replace_sources(paths: ArchivePaths, tables: Tables) -> None:
    """Put these rows in the place of all that their sources had."""
    for number, sources in sorted(_assign_parts(paths, tables[FILES.name]).items()):
        _rewrite(paths, number, pa.array(sources, TEXT), tables)


def remove_sources(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Take the rows of some sources out of the index, and their objects out of the archive."""
    retract_sources(paths, sources)  # If this is cut short and a source returns, it is not done.
    nothing = {table.name: table.from_rows() for table in SOURCE_TABLES}
    wanted = pa.array(sources, TEXT)
    for number, files in _file_parts(paths):
        if len(here := _rows_of(files, wanted)):
            _rewrite(paths, number, _sources(here), nothing)


def retract_sources(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Mark sources as not done and hide their extents, before their objects are written again."""
    wanted = pa.array(sources, TEXT)
    for number, files in _file_parts(paths):
        if len(_rows_of(files, wanted)) == 0:
            continue
        url = part_url(paths, FILES, number)
        write_part(paths, url, FILES, _as_failed(read_part(url, FILES), wanted))
        extents = read_part(url := part_url(paths, EXTENTS, number), EXTENTS)
        write_part(paths, url, EXTENTS, _rows_without(extents, wanted))
    flush(paths.root)


def drop_damaged_parts(paths: ArchivePaths) -> None:
    """Empty each part that cannot be read or is missing, and mark its sources as not done."""
    for number in sorted({n for table in SOURCE_TABLES for n in part_numbers(paths, table)}):
        urls = {table: part_url(paths, table, number) for table in SOURCE_TABLES}
        if lost := [table for table, url in urls.items() if not _is_sound(url, table)]:
            files = FILES.from_rows() if FILES in lost else read_part(urls[FILES], FILES)
            write_part(paths, urls[FILES], FILES, _as_failed(files, _sources(files)))
            for table in set(SOURCE_TABLES if FILES in lost else lost) - {FILES}:
                write_part(paths, urls[table], table, table.from_rows())


def finish_discarding(paths: ArchivePaths) -> None:
    """Remove the objects that a commit, before it was cut short, took out of `files`."""
    if stat(paths.discards) is not None:
        listed = json.loads(read_bytes(paths.discards))
        files = read_part(part_url(paths, FILES, listed["part"]), FILES)
        _discard(paths, set(listed["paths"]) - _outputs(files))


@dataclass
class _Load:
    sources: int = 0
    extents: int = 0

    @property
    def full(self) -> bool:
        return self.sources >= PART_SOURCES or self.extents >= PART_EXTENTS


def _file_parts(paths: ArchivePaths) -> Iterator[tuple[int, pa.Table]]:
    for number in part_numbers(paths, FILES):
        yield number, read_part(part_url(paths, FILES, number), FILES, ["source", "extent_count"])


def _assign_parts(paths: ArchivePaths, files: pa.Table) -> dict[int, list[str]]:
    """A known source stays in its part. New ones fill the first with room, in the order of their
    names; so a commit that is redone comes to the same parts."""
    new = dict(zip(files["source"].to_pylist(), files["extent_count"].to_pylist(), strict=True))
    assigned: dict[int, list[str]] = defaultdict(list)
    loads: dict[int, _Load] = defaultdict(_Load)
    for number, known in _file_parts(paths):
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


def _rows_of(rows: pa.Table, sources: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["source"], sources))


def _rows_without(rows: pa.Table, sources: pa.Array) -> pa.Table:
    return rows.filter(pc.invert(pc.is_in(rows["source"], sources)))


def _sources(rows: pa.Table) -> pa.Array:
    return rows["source"].combine_chunks()


def _as_failed(files: pa.Table, sources: pa.Array) -> pa.Table:
    status = pc.if_else(pc.is_in(files["source"], sources), Status.FAILED.value, files["status"])
    return files.set_column(files.schema.get_field_index("status"), "status", status)


def _is_sound(url: str, table: Table) -> bool:
    try:
        read_part(url, table)
    except FormatError:
        return False
    return stat(url) is not None


def _rewrite(paths: ArchivePaths, number: int, sources: pa.Array, tables: Tables) -> None:
    """A source that could not be read keeps what it had, which may be the only copy left."""
    before = read_part(url := part_url(paths, FILES, number), FILES)
    unread = _sources(_rows_of(_rows_of(before, sources), unread_sources(tables[PROBLEMS.name])))
    # Keeping only what `files` lists also drops rows that a commit cut short left behind.
    untouched = _rows_without(before, sources)
    kept = pa.concat_tables([untouched, _as_failed(_rows_of(before, unread), unread)])
    for table in SOURCE_TABLES[:-1]:
        old = read_part(part := part_url(paths, table, number), table)
        old = _rows_of(old, _sources(untouched if table is PROBLEMS else kept))
        write_part(
            paths, part, table, pa.concat_tables([old, _rows_of(tables[table.name], sources)])
        )
    new = _rows_without(_rows_of(tables[FILES.name], sources), unread)
    if stale := _outputs(_rows_without(_rows_of(before, sources), unread)) - _outputs(new):
        listed = json.dumps({"part": number, "paths": sorted(stale)})
        write_bytes(paths.discards, listed.encode(), paths.staging, durable=True)
    write_part(paths, url, FILES, pa.concat_tables([kept, new]))
    if stale:
        _discard(paths, stale)


def _discard(paths: ArchivePaths, stale_paths: Iterable[str]) -> None:
    remove(map(paths.url, stale_paths), prune_below=paths.root)
    remove([paths.discards])


def _outputs(files: pa.Table) -> set[str]:
    return {path for output in Output for path in files[output.path_column].drop_null().to_pylist()}
