"""The Parquet files of the index.

A table is read by a plain glob, and a store can replace only one object at a time. So all the rows
of a source live in one numbered part, the same in each table, and a part changes only by being
replaced: no reader ever sees a row twice, or misses one that is being moved.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import FormatError
from ..storage.errors import MissingError
from ..storage.file_info import FileInfo, base_name
from ..storage.listing import list_folder, stat
from ..storage.reading import open_random, read_bytes
from ..storage.urls import public
from ..storage.writing import write_bytes
from .checksum import BLANK_CHECKSUM, with_checksum
from .paths import ArchivePaths
from .tables import Table

_PART = re.compile(r"part-(\d+)\.parquet")


def part_path(table: Table, number: int) -> str:
    """A part's path in the archive."""
    return f"index/{table.name}/part-{number:05}.parquet"


def part_url(paths: ArchivePaths, table: Table, number: int) -> str:
    """Where a part lies."""
    return paths.url(part_path(table, number))


def part_numbers(paths: ArchivePaths, table: Table) -> list[int]:
    """The parts that a table has."""
    names = (entry.name for entry in list_folder(paths.table(table.name)))
    return sorted(int(match[1]) for match in map(_PART.fullmatch, names) if match)


def read_part(url: str, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
    """The rows of a Parquet file, or none if it is not there."""
    try:
        rows = parse_part(read_bytes(url), table, public(url), columns)
    except MissingError:
        rows = table.from_rows()
    return rows if columns is None else rows.select(columns)


def parse_part(
    content: bytes, table: Table, name: str, columns: Sequence[str] | None = None
) -> pa.Table:
    """The rows in the bytes of a Parquet file. Columns that are not read are null."""
    try:
        file = open_parquet(content)
        return table.conform(file.read(columns, use_threads=False))
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise FormatError(f"{name} is damaged (--full rebuilds it): {error}") from None


def read_table(paths: ArchivePaths, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
    """All the rows of a table."""
    urls = [entry.url for entry in list_folder(paths.table(table.name))]
    parts = [read_part(url, table, columns) for url in sorted(urls) if url.endswith(".parquet")]
    return pa.concat_tables([table.from_rows().select(columns or table.schema.names), *parts])


def read_footer(url: str) -> dict[str, str]:
    """The marks that a Parquet file was written with. Only its footer is read."""
    if (entry := stat(url)) is None:
        return {}
    with open_random(url, entry.size) as file:
        try:
            footer = pq.read_schema(file).metadata or {}
        except (pa.ArrowException, OSError) as error:
            raise FormatError(f"{public(url)} is damaged: {error}") from None
    return {name.decode(): value.decode() for name, value in footer.items()}


def write_part(
    paths: ArchivePaths,
    url: str,
    table: Table,
    rows: pa.Table,
    footer: Mapping[str, str] | None = None,
) -> None:
    """Replace a Parquet file. `marks` go into its metadata."""
    sink = pa.BufferOutputStream()
    rows = table.sort(rows).combine_chunks().replace_schema_metadata(footer)
    with pq.ParquetWriter(sink, rows.schema, compression="zstd", write_page_checksum=True) as file:
        file.write_table(rows, row_group_size=table.row_group_rows)
        file.add_key_value_metadata({"seal": BLANK_CHECKSUM})
    content = with_checksum(sink.getvalue().to_pybytes(), f"index/{table.name}/{base_name(url)}")
    write_bytes(url, content, paths.staging, durable=True)


def open_parquet(source: bytes | BinaryIO) -> pq.ParquetFile:
    """Read it with `use_threads=False`, too: a thread of Arrow's that lets go of a Python object
    while the interpreter ends aborts the process."""
    stream = pa.BufferReader(source) if isinstance(source, bytes) else source
    return pq.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)


_TRAILER_BYTES = 8


def by_part(paths: ArchivePaths, table: Table, columns: Sequence[str]) -> list[Iterator[pa.Table]]:
    """The rows of each part, in their stored order and in groups that are not empty."""
    urls = (part_url(paths, table, number) for number in part_numbers(paths, table))
    return [_row_groups(url, table, list(columns)) for url in urls]


def row_groups(paths: ArchivePaths, table: Table, columns: Sequence[str]) -> Iterator[pa.Table]:
    """The same, one part after another."""
    for part in by_part(paths, table, columns):
        yield from part


def footer_digest(part: FileInfo) -> str:
    """Stands for a Parquet file's content, since its footer holds its seal."""
    end = max(part.size - _TRAILER_BYTES, 0)
    length = int.from_bytes(read_bytes(part.url, end, part.size)[:4], "little")
    return hashlib.sha256(read_bytes(part.url, max(end - length, 0), end)).hexdigest()


def _row_groups(url: str, table: Table, columns: list[str]) -> Iterator[pa.Table]:
    with open_random(url) as stream:
        try:
            file = open_parquet(stream)
            for number in range(file.num_row_groups):
                if len(rows := file.read_row_group(number, columns, use_threads=False)):
                    complete = rows.column_names == columns
                    yield rows if complete else table.conform(rows).select(columns)
        except (pa.ArrowException, OSError) as error:
            raise FormatError(f"{public(url)} is damaged (--full rebuilds it): {error}") from None
