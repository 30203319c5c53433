"""Commits for the archives of `index` and `reprocess`, which follow their sources.

They keep no history. What a migration commits is decided in the package `reconcile`.
"""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import FormatError
from ..index.commit import Replacement, replace_rows
from ..index.lookup import read_rows
from ..index.parts import part_numbers, read_part
from ..index.paths import WORKSPACE, ArchivePaths, Output
from ..index.rows import as_failed, mapped, output_paths, unread_sources
from ..index.tables import (
    EXTENTS,
    FILES,
    PROBLEMS,
    SOURCE_TABLES,
    Table,
    Tables,
    concat_tables,
    of_sources,
)
from .transaction import Transaction, commit


def replace_sources(
    paths: ArchivePaths, tables: Tables, removed: Collection[str] = ()
) -> Transaction:
    """The transaction by which these rows take the place of all that their sources had, and the
    `removed` sources go. A source that could not be read keeps what it had."""
    sources = {*tables[FILES.name]["source"].to_pylist(), *removed}
    before = read_rows(paths, FILES, sources)
    kept = before.filter(of_sources(unread_sources(tables[PROBLEMS.name])))
    unread = set(kept["source"].to_pylist())
    files = FILES.concat([as_failed(kept), tables[FILES.name].filter(~of_sources(unread))])
    transaction = Transaction()
    files = _in_their_places(files, transaction)
    transaction.discards += sorted(output_paths(before) - output_paths(files))
    places = {waiting: path for path, waiting in transaction.swaps.items()}
    transaction.set_rows(EXTENTS, sources - unread, mapped(tables[EXTENTS.name], "path", places))
    transaction.set_rows(PROBLEMS, sources, tables[PROBLEMS.name])
    transaction.set_rows(FILES, sources, files)
    return transaction


def _in_their_places(files: pa.Table, transaction: Transaction) -> pa.Table:
    """Have the files that wait put where they belong, and give the rows that say so."""
    for output in Output:
        rows = files.filter(pc.starts_with(files[output.path_column], WORKSPACE))
        names = zip(rows[output.path_column].to_pylist(), rows["name"].to_pylist(), strict=True)
        places = {waiting: output.path(name) for waiting, name in names}
        moves = transaction.swaps if output is Output.DATA else transaction.additions
        moves |= {path: waiting for waiting, path in places.items()}
        transaction.discards += places
        files = mapped(files, output.path_column, places)
    return files


def remove_sources(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Take the rows of some sources out of the index, and their files out of the archive."""
    commit(paths, replace_sources(paths, concat_tables([]), sources))


def drop_damaged_parts(paths: ArchivePaths) -> None:
    """Empty each part that cannot be read or is missing, and mark its sources as not done."""
    for number in sorted({n for table in SOURCE_TABLES for n in part_numbers(paths, table)}):
        if lost := [table for table in SOURCE_TABLES if not _is_sound(paths, table, number)]:
            files = None if FILES in lost else as_failed(read_part(paths, FILES, number))
            others = set(SOURCE_TABLES if FILES in lost else lost) - {FILES}
            emptied = (Replacement(table, part=number) for table in others)
            replace_rows(paths, Replacement(FILES, files, part=number), *emptied)


def _is_sound(paths: ArchivePaths, table: Table, number: int) -> bool:
    try:
        read_part(paths, table, number)
    except FormatError:
        return False
    return number in part_numbers(paths, table)
