"""Commit finished sources to the index, and remove the files that they no longer have.

One job at a time may do so. Any step may be cut short and done again.
"""

import json
from collections.abc import Collection

import pyarrow as pa

from ..errors import FormatError
from ..index.commit import Replacement, replace_rows
from ..index.journal import list_entries, read_entries
from ..index.parts import part_numbers, read_part, read_table
from ..index.paths import ArchivePaths, Output
from ..index.rows import unread_sources, with_column
from ..index.tables import (
    EXTENTS,
    FILES,
    PROBLEMS,
    SOURCE_TABLES,
    Status,
    Table,
    Tables,
    concat_tables,
    of_sources,
)
from ..storage.listing import stat
from ..storage.reading import read_bytes
from ..storage.writing import flush, remove, write_bytes


def commit_journal(paths: ArchivePaths) -> int:
    """Move every waiting journal entry into the index. Returns the number of sources."""
    if not (entries := list_entries(paths)):
        return 0
    tables = read_entries(entries)
    flush(paths.root)
    replace_sources(paths, tables)
    flush(paths.root)
    remove(entries)
    return len(tables[FILES.name])


def replace_sources(paths: ArchivePaths, tables: Tables, removed: Collection[str] = ()) -> None:
    """Put these rows in the place of all that their sources had, and take out `removed` sources.

    A source that could not be read keeps what it had, which may be the only copy left.
    """
    sources = {*tables[FILES.name]["source"].to_pylist(), *removed}
    before = _files_of(paths, sources)
    kept = before.filter(of_sources(unread_sources(tables[PROBLEMS.name])))
    unread = set(kept["source"].to_pylist())
    files = FILES.concat([_as_failed(kept), tables[FILES.name].filter(~of_sources(unread))])
    if stale := sorted(_outputs(before) - _outputs(files)):
        listed = json.dumps({"paths": stale}).encode()
        write_bytes(paths.discards, listed, paths.staging, durable=True)
    replace_rows(
        paths,
        Replacement(EXTENTS, tables[EXTENTS.name], sources - unread),
        Replacement(PROBLEMS, tables[PROBLEMS.name], sources),
        Replacement(FILES, files, sources),
    )
    if stale:
        finish_discarding(paths)


def remove_sources(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Take the rows of some sources out of the index, and their files out of the archive."""
    retract_sources(paths, sources)  # If this is cut short and a source returns, it is not done.
    replace_sources(paths, concat_tables([]), sources)


def retract_sources(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Mark sources as not done and hide their extents, before their files are written again."""
    failed = Replacement(FILES, _as_failed(_files_of(paths, sources)), sources)
    replace_rows(paths, failed, Replacement(EXTENTS, sources=sources))
    flush(paths.root)


def drop_damaged_parts(paths: ArchivePaths) -> None:
    """Empty each part that cannot be read or is missing, and mark its sources as not done."""
    for number in sorted({n for table in SOURCE_TABLES for n in part_numbers(paths, table)}):
        if lost := [table for table in SOURCE_TABLES if not _is_sound(paths, table, number)]:
            files = None if FILES in lost else _as_failed(read_part(paths, FILES, number))
            others = set(SOURCE_TABLES if FILES in lost else lost) - {FILES}
            emptied = (Replacement(table, part=number) for table in others)
            replace_rows(paths, Replacement(FILES, files, part=number), *emptied)


def finish_discarding(paths: ArchivePaths) -> None:
    """Remove the files that a commit has taken out of `files`."""
    if stat(paths.discards) is not None:
        files = read_table(paths, FILES, [output.path_column for output in Output])
        stale = set(json.loads(read_bytes(paths.discards))["paths"]) - _outputs(files)
        remove(map(paths.url, stale), prune_below=paths.root)
        remove([paths.discards])


def _files_of(paths: ArchivePaths, sources: Collection[str]) -> pa.Table:
    parts = (read_part(paths, FILES, number) for number in part_numbers(paths, FILES))
    return FILES.concat(rows.filter(of_sources(sources)) for rows in parts)


def _as_failed(files: pa.Table) -> pa.Table:
    return with_column(files, "status", pa.repeat(Status.FAILED.value, len(files)))


def _is_sound(paths: ArchivePaths, table: Table, number: int) -> bool:
    try:
        read_part(paths, table, number)
    except FormatError:
        return False
    return number in part_numbers(paths, table)


def _outputs(files: pa.Table) -> set[str]:
    return {path for output in Output for path in files[output.path_column].drop_null().to_pylist()}
