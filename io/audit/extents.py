"""Compare the rows of `extents` with those that the data give."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..index.tables import EXTENTS, JOINED, TEXT, Row
from ..join.splitting import whole_extents
from ..source_id import DASHES, without_dashes
from ..times import format_time

_NOT_FROM_DATA = {"source", "split_from", *(column.name for column in JOINED)}
_COMPARED = [name for name in EXTENTS.schema.names if name not in _NOT_FROM_DATA]
#: The channels of a multiplexed record begin at one offset.
_PLACE = ("path", "byte_offset", "source_id")
_ORDER = [(name, "ascending") for name in (*_PLACE, "start_time")]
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
        indexed = whole_extents(indexed)
    indexed, found = (rows.select(_COMPARED).sort_by(_ORDER) for rows in (indexed, found))
    if indexed.equals(found):
        return
    rows, seen = _by_place(indexed), _by_place(found)
    for place in {**seen, **rows}:
        path, offset, source_id = place
        stated, truths = rows.get(place, []), seen.get(place, [])
        extent = f"the extent of {source_id} that begins here"
        if not truths:
            yield path, offset, f"The index has an extent of {source_id}, but none begins here."
        elif len(stated) != len(truths):
            yield path, offset, f"The index has {len(stated) or 'no'} rows for {extent}."
        elif wrong := [each for pair in zip(stated, truths, strict=True) for each in _wrong(*pair)]:
            yield path, offset, f"Of {extent}, {'; '.join(wrong)} as the index says."


def _by_place(table: pa.Table) -> dict[tuple[Any, ...], list[Row]]:
    columns = [
        table[name].cast(pa.int64()) if name in _TIMES else table[name] for name in _COMPARED
    ]
    rows = defaultdict(list)
    for row in pa.table(columns, _COMPARED).to_pylist():
        if row["location"] in DASHES:  # An older index has them, and so may a source.
            row |= {"source_id": without_dashes(row["source_id"]), "location": ""}
        rows[tuple(row[name] for name in _PLACE)].append(row)
    return rows


def _wrong(indexed: Row, found: Row) -> Iterator[str]:
    for name in _COMPARED:
        if not _agrees(name, indexed[name], found):
            yield f"{name} is {_shown(name, found[name])}, not {_shown(name, indexed[name])}"


def _agrees(name: str, indexed: Any, found: Row) -> bool:
    value = found[name]
    if indexed == value or (indexed != indexed and value != value):
        return True
    if name not in _SUMS or None in (indexed, value):
        return False
    return math.isclose(indexed, value, abs_tol=_SUM_TOLERANCE * min(abs(found["rms"]), 1e300))


def _shown(name: str, value: Any) -> object:
    return format_time(value) if name in _TIMES and value is not None else value
