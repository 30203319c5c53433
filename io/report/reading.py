"""Read the index a row group at a time, so that memory does not grow with it."""

import hashlib
from collections.abc import Iterator, Sequence

import pyarrow as pa

from ..archive.layout import Layout
from ..archive.parquet import open_parquet
from ..archive.parts import part_numbers, part_url
from ..archive.tables import Table
from ..errors import FormatError
from ..storage.listing import Entry
from ..storage.reading import open_random, read_bytes
from ..storage.urls import public

_TRAILER_BYTES = 8


def by_part(layout: Layout, table: Table, columns: Sequence[str]) -> list[Iterator[pa.Table]]:
    """The rows of each part, in their stored order and in groups that are not empty."""
    urls = (part_url(layout, table, number) for number in part_numbers(layout, table))
    return [_row_groups(url, table, list(columns)) for url in urls]


def row_groups(layout: Layout, table: Table, columns: Sequence[str]) -> Iterator[pa.Table]:
    """The same, one part after another."""
    for part in by_part(layout, table, columns):
        yield from part


def footer_digest(part: Entry) -> str:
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
