"""The one way in which the index changes: `replace_rows`.

Only the holder of the commit lock may call it. A call that is cut short can be made again.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..storage.threads import map_concurrently
from ..storage.writing import write_bytes
from .catalogue import Catalogue
from .checksum import BLANK_CHECKSUM, with_checksum
from .mirror import mirror_path
from .parts import PartName, list_parts, part_path, read_part
from .paths import ArchivePaths
from .tables import FILES, PROBLEMS, TABLES, Table, of_sources, without_sources

#: A part takes new sources until it has this many, or this many extents. Small commits go into
#: the part that still has room, so there are never small files to compact, and one changed source
#: costs a few hundred kilobytes.
PART_SOURCES, PART_EXTENTS = 4_096, 16_384
#: The tables whose numbered parts have mirrors. The others follow from the data and metadata.
MIRRORED = (FILES, PROBLEMS)


@dataclass(frozen=True)
class Replacement:
    """New rows for one table, and the old rows whose place they take.

    The old rows are those of some `sources`, wherever they lie, or else those of one `part`.
    """

    table: Table
    rows: pa.Table | None = None
    sources: Collection[str] = ()
    part: PartName | None = None
    #: For a `part`: its footer metadata. Any other change to a part clears them.
    footer: Mapping[str, str] | None = None
    #: For `files`: the parts of the new sources, if `place_sources` has chosen them already.
    placed: Mapping[str, int] | None = None


def replace_rows(paths: ArchivePaths, *replacements: Replacement) -> None:
    """Carry out replacements, part by part, and within a part in the order given.

    Replacements by source for one table take effect together. Put `files` after the tables that
    describe its sources: its row is what marks a source as done.
    """
    by_table: dict[Table, list[Replacement]] = defaultdict(list)
    for each in replacements:
        if each.part is None:
            by_table[each.table].append(each)
    for number, members in _assign_parts(paths, by_table) if by_table else ():
        for table, own in by_table.items():
            _replace_in_part(paths, table, number, members, own)
    for each in replacements:
        if (part := each.part) is not None:
            _write_part(paths, each.table, part, each.table.concat(_given(each)), each.footer)


def create_tables(paths: ArchivePaths) -> None:
    """Give each table that has no part an empty one, so that it can be opened."""
    present = {file.name.partition("/")[0] for file in list_parts(paths)}
    lacking = (table for table in TABLES if table.name not in present)
    list(map_concurrently(partial(replace_rows, paths), (Replacement(t, part=0) for t in lacking)))


def encode_parquet(rows: pa.Table, path: str, group_rows: int | None, **options: Any) -> bytes:
    """A Parquet file with a checksum embedded for its `path`. `options` are for pyarrow."""
    sink = pa.BufferOutputStream()
    options |= {"compression": "zstd", "write_page_checksum": True}
    with pq.ParquetWriter(sink, rows.schema, **options) as file:
        file.write_table(rows, row_group_size=group_rows)
        file.add_key_value_metadata({"seal": BLANK_CHECKSUM})
    return with_checksum(sink.getvalue().to_pybytes(), path)


def encode_part(
    table: Table, part: PartName, rows: pa.Table, footer: Mapping[str, str] | None = None
) -> dict[str, bytes]:
    """The content of a part by its path, after the same for its mirror if it has one."""
    rows, path = table.sort(rows).combine_chunks(), part_path(table, part)
    content = encode_parquet(rows.replace_schema_metadata(footer), path, table.row_group_rows)
    is_mirrored = table in MIRRORED and isinstance(part, int)
    return dict.fromkeys([mirror_path(path), path] if is_mirrored else [path], content)


def _given(replacement: Replacement) -> list[pa.Table]:
    return [] if replacement.rows is None else [replacement.rows]


def place_sources(
    paths: ArchivePaths, files: pa.Table, replaced: Collection[str], successors: Mapping[str, str]
) -> dict[str, int]:
    """A part for each of some rows of `files` that is new. A known source stays in its own.

    One that takes over the data of another goes into that one's part. The rest fill the first
    with room. A commit that may be redone has to keep this choice, as it changes the room.
    """
    counts = files["extent_count"].fill_null(0).to_pylist()
    new = dict(zip(files["source"].to_pylist(), counts, strict=True))
    named, part_of, catalogue = {*replaced, *new}, dict[str, int](), Catalogue(paths, FILES)
    is_named, totals = of_sources(named), catalogue.totals()
    sources = Counter({number: each.rows for number, each in totals.items()})
    extents = Counter({n: each.sums.get("extent_count", 0) for n, each in totals.items()})
    for number in catalogue.find(named):
        known = read_part(paths, FILES, number, ["source", "extent_count"])
        here = known.filter(is_named)["source"].to_pylist()
        others = pc.sum(known.filter(~is_named)["extent_count"]).as_py() or 0
        sources[number], extents[number] = len(known), others + sum(new.pop(s, 0) for s in here)
        part_of |= dict.fromkeys(here, number)
    placed = {s: part_of[old] for s, old in successors.items() if s in new and old in part_of}
    number = 0
    for source in sorted(new.keys() - placed.keys()):
        while sources[number] >= PART_SOURCES or extents[number] >= PART_EXTENTS:
            number += 1
        placed[source] = number
        sources[number] += 1
        extents[number] += new[source]
    return placed


def _assign_parts(
    paths: ArchivePaths, by_table: Mapping[Table, list[Replacement]]
) -> Iterator[tuple[int, pc.Expression]]:
    """The parts that are touched, each with a filter for all the sources that belong in it."""
    of_files = by_table.get(FILES, [])
    files = FILES.concat(rows for each in of_files for rows in _given(each))
    named = {source for own in by_table.values() for each in own for source in each.sources}
    placed = next((each.placed for each in of_files if each.placed is not None), None)
    members: dict[int, list[str]] = defaultdict(list)
    for source, number in (
        place_sources(paths, files, named, {}) if placed is None else placed
    ).items():
        members[number].append(source)
    is_named = of_sources(named := {*named, *files["source"].to_pylist()})
    for number in sorted({*members, *Catalogue(paths, FILES).find(named)}):
        known = read_part(paths, FILES, number, ["source"])
        if number in members or len(known.filter(is_named)):
            members[number] += known["source"].to_pylist()
            yield number, of_sources(members.pop(number))


def _replace_in_part(
    paths: ArchivePaths, table: Table, number: int, members: pc.Expression, own: list[Replacement]
) -> None:
    """Keeping only the members also drops rows that a commit cut short left behind."""
    kept = read_part(paths, table, number)
    for each in own:
        kept = without_sources(kept, each.sources)
    rows = table.concat([kept, *(rows for each in own for rows in _given(each))])
    _write_part(paths, table, number, rows.filter(members))


def _write_part(
    paths: ArchivePaths,
    table: Table,
    part: PartName,
    rows: pa.Table,
    footer: Mapping[str, str] | None = None,
) -> None:
    for path, content in encode_part(table, part, rows, footer).items():
        write_bytes(paths.url(path), content, paths.staging, durable=True)
