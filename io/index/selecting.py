"""Read just the rows that a query wants, skipping parts and row groups by their ranges."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..selection import Selection
from ..source_id import Codes
from ..storage.errors import MissingError, SourceChangedError
from ..storage.file_info import FileInfo
from ..storage.listing import existing, stat
from ..storage.threads import map_concurrently
from .catalogue import SHARD_PARTS, Catalogue
from .parts import part_name, part_path, read_groups, require_parts
from .paths import ArchivePaths
from .tables import DEFINITIONS, EXTENTS, TEXT, nanoseconds

_ATTEMPTS = 8
_TIMES = ("start_time", "end_time")
_LITERAL = re.compile(r"[^*?[]{0,8}")


def select_extents(
    paths: ArchivePaths, selection: Selection, columns: Sequence[str]
) -> Iterator[pa.Table]:
    """The rows that touch a selection, part by part. `columns` include those it tests.

    A job may commit meanwhile. It keeps a source's rows in one part, which it replaces whole, so
    it is enough that each part is read from one version of itself.
    """
    read = partial(_read_latest, _Reader(selection, columns).read)
    parts = require_parts(paths, EXTENTS)
    if len(parts) >= SHARD_PARTS:
        covered = Catalogue(paths, EXTENTS).covered.items()
        useless = {
            part_name(n) for n, totals in covered if not _may_match(totals.ranges, selection)
        }
        parts = [part for part in parts if part.name not in useless] or parts[:1]
    return map_concurrently(read, parts, paths.root)


def has_channel(paths: ArchivePaths, pattern: Codes) -> bool:
    """Whether any extent matches a pattern. It stops at the first."""
    return any(map(len, select_extents(paths, Selection((pattern,)), ["source_id"])))


def select_definition(paths: ArchivePaths, part: int, source_id: str) -> str | None:
    """The `epochs` of a channel in a part of `definitions`, if it is there."""

    def holders(file: pq.ParquetFile) -> Iterator[int]:
        for number in range(file.num_row_groups):
            names = file.read_row_group(number, ["source_id"], use_threads=False)[0]
            yield from [number] * (source_id in names.to_pylist())

    found = stat(paths.url(part_path(DEFINITIONS, part)))
    for rows in read_groups(found, DEFINITIONS, DEFINITIONS.schema.names, holders) if found else ():
        return str(rows.filter(pc.field("source_id") == source_id)["epochs"][0].as_py())
    return None


def _read_latest(read: Callable[[FileInfo], pa.Table], part: FileInfo) -> pa.Table:
    for _ in range(_ATTEMPTS):
        with suppress(SourceChangedError, MissingError):
            return read(part)
        part = existing(part.url)
    return read(part)


class _Reader:
    """Reads the parts for one query. Most have the same channels, so each is judged only once."""

    def __init__(self, selection: Selection, columns: Sequence[str]) -> None:
        self._selection, self._columns = selection, columns
        self._matches = cache(selection.matches)
        self._last: tuple[pa.Array, pa.Array] | None = None

    def read(self, part: FileInfo) -> pa.Table:
        selection, columns = self._selection, self._columns
        groups = read_groups(part, EXTENTS, columns, lambda f: _row_groups(f.metadata, selection))
        rows = within(EXTENTS.concat(groups, columns), selection.start, selection.end)
        if not selection.patterns:
            return rows
        ids, last = pc.unique(rows["source_id"]), self._last
        if last is None or not last[0].equals(ids):
            wanted = pa.array([name for name in ids.to_pylist() if self._matches(name)], TEXT)
            self._last = last = ids, wanted
        return rows.filter(pc.is_in(rows["source_id"], last[1]))


def within(rows: pa.Table, start: int | None, end: int | None) -> pa.Table:
    """The rows that reach a time from `start` and before `end`."""
    wanted = np.ones(len(rows), bool)
    if start is not None:
        wanted &= nanoseconds(rows["end_time"]) >= start
    if end is not None:
        wanted &= nanoseconds(rows["start_time"]) < end
    return rows.filter(wanted)


def _row_groups(metadata: pq.FileMetaData, selection: Selection) -> list[int]:
    numbers = {metadata.schema.column(i).path: i for i in range(metadata.num_columns)}

    def ranges(group: pq.RowGroupMetaData) -> Iterator[tuple[str, Sequence[Any]]]:
        for name in (*_TIMES, *Codes._fields):
            if (known := group.column(numbers[name]).statistics) and known.has_min_max:
                yield (
                    name,
                    (known.min_raw, known.max_raw) if name in _TIMES else (known.min, known.max),
                )

    groups = range(metadata.num_row_groups)
    return [i for i in groups if _may_match(dict(ranges(metadata.row_group(i))), selection)]


def _may_match(ranges: Mapping[str, Sequence[Any]], selection: Selection) -> bool:
    """Judged by the least and the greatest value of each column, where those are known."""
    first, last, *codes = (ranges.get(name, (None, None)) for name in (*_TIMES, *Codes._fields))
    if None not in (*first, *last) and not selection.overlaps(first[0], last[1]):
        return False
    return not selection.patterns or any(all(map(_may_hold, codes, p)) for p in selection.patterns)


def _may_hold(ends: Sequence[Any], pattern: str) -> bool:
    """Whether a code between the least and the greatest can begin as the pattern does."""
    if None in ends:
        return True
    beginnings = _beginnings(pattern)
    index = bisect_left(beginnings, ends[0][: len(beginnings[0])])
    return index < len(beginnings) and beginnings[index] <= ends[1]


@cache
def _beginnings(pattern: str) -> list[str]:
    """A pattern's letters before its first wildcard, in each case that they match."""
    literal = _LITERAL.findall(pattern)[0] if pattern.isascii() else ""
    return sorted(map("".join, product(*({letter, letter.lower()} for letter in literal))))
