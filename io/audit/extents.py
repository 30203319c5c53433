"""Compare the rows of `extents` with those that the data give."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.tables import EXTENTS, JOINED, TEXT
from ..join.splitting import whole_extents
from ..times import format_time

Row = dict[str, Any]

_NOT_FROM_DATA = {"source", "split_from", *(column.name for column in JOINED)}
_COMPARED = [name for name in EXTENTS.schema.names if name not in _NOT_FROM_DATA]
_ORDER = [("path", "ascending"), ("byte_offset", "ascending")]
_TIMES = ("start_time", "end_time")
#: Sums may have been taken in another order.
_SUMS, _SUM_TOLERANCE = ("mean", "rms"), 1e-9


def compare_extents(
    indexed: pa.Table, found: pa.Table, paths: Sequence[str]
) -> Iterator[tuple[str, int | None, str]]:
    """The path, the offset and the cause of each disagreement about some files."""
    indexed = indexed.filter(pc.is_in(indexed["path"], pa.array(paths, TEXT)))
    # Parts that cannot be made whole again stay as they are, and so disagree.
    with suppress(ValueError, TypeError, OverflowError, pa.ArrowException):
        indexed = (
            whole_extents(indexed) if indexed["split_from"].null_count < len(indexed) else indexed
        )
    indexed, found = (rows.select(_COMPARED).sort_by(_ORDER) for rows in (indexed, found))
    if indexed.equals(found):
        return
    claims = defaultdict(list)
    for row in _rows(indexed):
        claims[row["path"], row["byte_offset"]].append(row)
    for row in _rows(found):
        claimed = claims.pop((row["path"], row["byte_offset"]), [])
        if cause := _disagreement(claimed, row):
            yield row["path"], row["byte_offset"], cause
    for (path, offset), (row, *_) in claims.items():
        yield path, offset, f"The index has an extent of {row['source_id']}, but none begins here."


def _rows(table: pa.Table) -> Iterator[Row]:
    columns = [
        table[name].cast(pa.int64()) if name in _TIMES else table[name] for name in _COMPARED
    ]
    for batch in pa.table(columns, _COMPARED).to_batches(4096):
        yield from batch.to_pylist()


def _disagreement(claimed: list[Row], found: Row) -> str | None:
    extent = f"the extent of {found['source_id']} that begins here"
    if len(claimed) != 1:
        return f"The index has {len(claimed) or 'no'} rows for {extent}."
    (row,) = claimed
    wrong = [
        f"{name} is {_shown(name, found[name])}, not {_shown(name, row[name])}"
        for name in _COMPARED
        if not _agrees(name, row[name], found)
    ]
    return f"Of {extent}, {'; '.join(wrong)} as the index says." if wrong else None


def _agrees(name: str, claim: Any, found: Row) -> bool:
    value = found[name]
    if claim == value or (claim != claim and value != value):
        return True
    if name not in _SUMS or None in (claim, value):
        return False
    return math.isclose(claim, value, abs_tol=_SUM_TOLERANCE * min(abs(found["rms"]), 1e300))


def _shown(name: str, value: Any) -> object:
    return format_time(value) if name in _TIMES and value is not None else value
