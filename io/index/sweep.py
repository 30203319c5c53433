"""Go through all the extents by channel and time, a few at once, and find gaps and overlaps."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .parts import by_part
from .paths import ArchivePaths
from .spans import SPAN, find_gaps, find_overlaps, merge_spans
from .tables import EXTENTS

_NOTHING = EXTENTS.from_rows().select(SPAN)


class SweepStep(NamedTuple):
    """Some extents, with joined columns; and gaps and overlaps, which are each given once."""

    extents: pa.Table
    gaps: pa.Table
    overlaps: pa.Table


def sweep(paths: ArchivePaths, time_tolerance: float | None) -> Iterator[SweepStep]:
    """The gaps and overlaps are those that `seedbeam query` gives."""
    reaching = growing = _NOTHING
    for extents in _in_order(by_part(paths, EXTENTS, [*SPAN, "response_id", "sensitivity"])):
        channel = pc.max(extents["source_id"])
        series = extents.select(SPAN).filter(pc.greater(extents["sample_rate"], 0))
        gaps = find_gaps(pa.concat_tables([reaching[-1:], series]), time_tolerance)
        series = pa.concat_tables([reaching, series])
        overlaps = pa.concat_tables([growing, find_overlaps(series, time_tolerance)])
        # Only the last channel can go on in the next step.
        reaching, _ = _take_furthest(series, channel)
        growing, finished = _take_furthest(merge_spans(overlaps, time_tolerance), channel)
        yield SweepStep(extents, gaps, finished)
    if len(growing):
        yield SweepStep(extents[:0], _NOTHING, growing)


def _take_furthest(spans: pa.Table, channel: pa.Scalar) -> tuple[pa.Table, pa.Table]:
    """For each version of a channel the row that ends last, by their ends; and the other rows."""
    is_own = pc.equal(spans["source_id"], channel)
    own = spans.filter(is_own).sort_by("end_time")
    _, from_end = np.unique(own["publication_version"].to_numpy()[::-1], return_index=True)
    is_last = np.isin(np.arange(len(own))[::-1], from_end)
    others = [spans.filter(pc.invert(is_own)), own.filter(~is_last)]
    return own.filter(is_last), pa.concat_tables(others)


def _in_order(parts: Iterable[Iterator[pa.Table]]) -> Iterator[pa.Table]:
    """Merge sorted parts: no row of a table comes before any row of an earlier one."""
    heads = {part: rows for part in parts if (rows := next(part, None)) is not None}
    while heads:
        limit, taken = min(_key(rows, -1) for rows in heads.values()), []
        for part, rows in list(heads.items()):
            if _key(rows, -1) > limit:
                count = bisect_right(range(len(rows)), limit, key=partial(_key, rows))
                rows, heads[part] = rows[:count], rows[count:]
            elif (following := next(part, None)) is not None:
                heads[part] = following
            else:
                del heads[part]
            taken.append(rows)
        yield pa.concat_tables(taken)


def _key(rows: pa.Table, index: int) -> tuple[str, int]:
    return rows["source_id"][index].as_py(), rows["start_time"][index].value
