"""The Parquet files of the index.

A table is read by a plain glob, and a store can replace only one object at a time. So all the rows
of a source live in one numbered part, the same in each table, and a part changes only by being
replaced: no reader ever sees a row twice, or misses one that is being moved.
"""

import re
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import FormatError
from ..storage.entry import base_name
from ..storage.errors import MissingError
from ..storage.listing import list_folder, stat
from ..storage.reading import open_random, read_bytes
from ..storage.urls import public
from ..storage.writing import write_bytes
from .layout import Layout
from .parquet import open_parquet
from .seal import BLANK_SEAL, sealed
from .tables import Table

_PART = re.compile(r"part-(\d+)\.parquet")


def part_path(table: Table, number: int) -> str:
    """A part's path in the archive."""
    return f"index/{table.name}/part-{number:05}.parquet"


def part_url(layout: Layout, table: Table, number: int) -> str:
    """Where a part lies."""
    return layout.url(part_path(table, number))


def part_numbers(layout: Layout, table: Table) -> list[int]:
    """The parts that a table has."""
    names = (entry.name for entry in list_folder(layout.table(table.name)))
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


def read_table(layout: Layout, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
    """All the rows of a table."""
    urls = [entry.url for entry in list_folder(layout.table(table.name))]
    parts = [read_part(url, table, columns) for url in sorted(urls) if url.endswith(".parquet")]
    return pa.concat_tables([table.from_rows().select(columns or table.schema.names), *parts])


def read_marks(url: str) -> dict[str, str]:
    """The marks that a Parquet file was written with. Only its footer is read."""
    if (entry := stat(url)) is None:
        return {}
    with open_random(url, entry.size) as file:
        try:
            marks = pq.read_schema(file).metadata or {}
        except (pa.ArrowException, OSError) as error:
            raise FormatError(f"{public(url)} is damaged: {error}") from None
    return {name.decode(): value.decode() for name, value in marks.items()}


def write_part(
    layout: Layout, url: str, table: Table, rows: pa.Table, marks: Mapping[str, str] | None = None
) -> None:
    """Replace a Parquet file. `marks` go into its metadata."""
    sink = pa.BufferOutputStream()
    rows = table.sort(rows).combine_chunks().replace_schema_metadata(marks)
    with pq.ParquetWriter(sink, rows.schema, compression="zstd", write_page_checksum=True) as file:
        file.write_table(rows, row_group_size=table.row_group_rows)
        file.add_key_value_metadata({"seal": BLANK_SEAL})
    content = sealed(sink.getvalue().to_pybytes(), f"index/{table.name}/{base_name(url)}")
    write_bytes(url, content, layout.staging, durable=True)
