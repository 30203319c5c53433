"""Read just the extents that a selection wants, skipping row groups by their statistics."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import FormatError
from ..selection import Selection
from ..source_id import Codes
from ..storage.errors import MissingError, SourceChangedError
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, stat
from ..storage.reading import open_random
from ..storage.urls import is_local, public
from .parts import open_parquet
from .paths import ArchivePaths
from .tables import EXTENTS, nanoseconds

_ATTEMPTS = 8
_PARTS_IN_FLIGHT = 8
_LITERAL = re.compile(r"[^*?[]{0,8}")


def select_extents(
    paths: ArchivePaths, selection: Selection, columns: Sequence[str]
) -> Iterator[pa.Table]:
    """The rows that touch a selection, part by part. `columns` include those it tests.

    A job may commit meanwhile. It keeps a source's rows in one part, which it replaces whole, so
    it is enough that each part is read from one version of itself.
    """
    folder = paths.table(EXTENTS.name)
    if not (parts := [entry for entry in list_folder(folder) if entry.name.endswith(".parquet")]):
        raise FormatError(f"{public(folder)} has no Parquet file; run the archive's job again")
    read = partial(_read_latest, selection=selection, columns=list(columns))
    if is_local(paths.root):
        yield from map(read, parts)
        return
    with ThreadPoolExecutor(_PARTS_IN_FLIGHT) as pool:
        for first in range(0, len(parts), _PARTS_IN_FLIGHT):
            yield from pool.map(read, parts[first : first + _PARTS_IN_FLIGHT])


def within(rows: pa.Table, start: int | None, end: int | None) -> pa.Table:
    """The rows that reach a time from `start` and before `end`."""
    wanted = np.ones(len(rows), bool)
    if start is not None:
        wanted &= nanoseconds(rows["end_time"]) >= start
    if end is not None:
        wanted &= nanoseconds(rows["start_time"]) < end
    return rows.filter(wanted)


def _read_latest(part: FileInfo, selection: Selection, columns: list[str]) -> pa.Table:
    for _ in range(_ATTEMPTS):
        try:
            return _read(part, selection, columns)
        except (SourceChangedError, MissingError):
            if (latest := stat(part.url)) is None:
                raise
            part = latest
    return _read(part, selection, columns)


def _read(part: FileInfo, selection: Selection, columns: list[str]) -> pa.Table:
    with open_random(part.url, part.size, part.version) as stream:
        try:
            file = open_parquet(stream)
            groups = _row_groups(file.metadata, selection)
            rows = file.read_row_groups(groups, columns, use_threads=False)
            rows = EXTENTS.conform(within(rows, selection.start, selection.end)).select(columns)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise FormatError(f"{public(part.url)} is damaged: {error}") from None
    if not selection.patterns:
        return rows
    coded = rows["source_id"].dictionary_encode().combine_chunks()
    wanted = np.array([selection.matches(name) for name in coded.dictionary.to_pylist()], bool)
    return rows.filter(wanted[coded.indices.to_numpy()])


def _row_groups(metadata: pq.FileMetaData, selection: Selection) -> list[int]:
    numbers = {metadata.schema.column(i).path: i for i in range(metadata.num_columns)}

    def may_match(group: pq.RowGroupMetaData) -> bool:
        first, last, *codes = (
            group.column(numbers[name]).statistics
            for name in ("start_time", "end_time", *Codes._fields)
        )
        if _known(first) and _known(last) and not selection.overlaps(first.min_raw, last.max_raw):
            return False
        patterns = selection.patterns
        return not patterns or any(all(map(_may_hold, codes, each)) for each in patterns)

    return [i for i in range(metadata.num_row_groups) if may_match(metadata.row_group(i))]


def _known(statistics: Any) -> bool:
    return statistics is not None and statistics.has_min_max


def _may_hold(statistics: Any, pattern: str) -> bool:
    """Whether a code between the least and the greatest can begin as the pattern does."""
    if not _known(statistics):
        return True
    beginnings = _beginnings(pattern)
    index = bisect_left(beginnings, statistics.min[: len(beginnings[0])])
    return index < len(beginnings) and beginnings[index] <= statistics.max


@cache
def _beginnings(pattern: str) -> list[str]:
    """A pattern's letters before its first wildcard, in each case that they match."""
    literal = _LITERAL.findall(pattern)[0] if pattern.isascii() else ""
    return sorted(map("".join, product(*({letter, letter.lower()} for letter in literal))))
