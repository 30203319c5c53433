"""Merge extents by time: what is there, what is missing, and what is there twice.

`as_spans` turns extents into spans: rows with the `SPAN` columns and the `leap` of
waveforms/continuity.py. The other functions take spans in any order, and return them sorted.
`time_tolerance` is the tear in seconds that parts two spans, by default half a sample.
With `merge_gaps`, a gap counts only if the samples on either side are more seconds apart than that.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrays import Indices, Mask
from ..miniseed.timing import sample_times
from ..spool import Spool
from ..times import LEAP_SECONDS, SECOND
from ..waveforms.continuity import allowed_tear, extent_leap, is_on_time, same_rate
from .parts import row_groups
from .paths import ArchivePaths
from .tables import EXTENTS

SPAN = ("source_id", "publication_version", "sample_rate", "start_time", "end_time")
#: The columns of `extents` that `as_spans` needs.
COUNTED_SPAN = (*SPAN, "sample_count", "record_count")
#: A sweep's rows are narrow, so its spool may hold this many times the usual number.
_SPOOL_SCALE = 8


class _Spans(NamedTuple):
    """Spans as arrays. A channel is the place of its source id in sorted order."""

    channel: NDArray[Any]
    version: NDArray[Any]
    rate: NDArray[Any]
    start: NDArray[Any]
    end: NDArray[Any]
    leap: NDArray[Any]

    def take(self, which: Indices | Mask) -> "_Spans":
        return _Spans(*(column[which] for column in self))

    def sorted_by(self, *keys: NDArray[Any]) -> "_Spans":
        return self if _is_sorted(keys) else self.take(np.lexsort(keys[::-1]))


def _is_sorted(keys: Sequence[NDArray[Any]]) -> bool:
    """Rows mostly come in order, and seeing that is far quicker than sorting them."""
    in_order = keys[-1][:-1] <= keys[-1][1:]
    for key in keys[-2::-1]:
        in_order = (key[:-1] < key[1:]) | ((key[:-1] == key[1:]) & in_order)
    return bool(in_order.all())


def as_spans(extents: pa.Table) -> pa.Table:
    """Add the column `leap` to extents that have the `COUNTED_SPAN` columns."""
    rate, *numbers = (extents[name].to_numpy() for name in COUNTED_SPAN[2:])
    start, end = (times.view(np.int64) for times in numbers[:2])
    reach = 2 * np.maximum(SECOND / np.where(rate > 0, rate, np.inf), SECOND)
    leaps = np.zeros_like(end)
    near = np.searchsorted(LEAP_SECONDS, end + reach) > np.searchsorted(LEAP_SECONDS, start - reach)
    near &= rate > 0
    leaps[near] = list(
        map(extent_leap, *(c[near].tolist() for c in (rate, start, end, *numbers[2:])))
    )
    return extents.append_column("leap", pa.array(leaps))


def merge_spans(
    table: pa.Table, time_tolerance: float | None = None, merge_gaps: float = 0
) -> pa.Table:
    """The continuous spans of each source id, publication version and rate.

    Extents that overlap are merged too. Rows of rate 0 have no gaps, and so make one span.
    """
    names, spans = _from_table(table)
    return _to_table(names, _merged(spans, time_tolerance, merge_gaps))


def summarise_spans(spans: pa.Table) -> pa.Table:
    """One row for each source id, publication version and rate, with its `span_count`."""
    names, rows = _from_table(spans)
    rows, first = _by_rate(rows)
    whole = _collapsed(rows, first)
    counts = np.diff(np.flatnonzero(first), append=len(first))
    return _to_table(names, whole, span_count=counts)


def find_gaps(
    table: pa.Table, time_tolerance: float | None = None, merge_gaps: float = 0
) -> pa.Table:
    """Where a channel has no samples of any version or rate: from the last before to the first
    after. The version and the rate are those before the gap."""
    names, spans = _from_table(table)
    spans, first = _by_channel(spans)
    before, tear = _tears(spans, first, time_tolerance, merge_gaps)
    torn = ~first & (tear > 0)
    return _to_table(names, before._replace(start=before.end, end=spans.start).take(torn))


def find_covered(
    table: pa.Table, time_tolerance: float | None = None, merge_gaps: float = 0
) -> pa.Table:
    """The times between a channel's gaps, which do not overlap. Each sample covers one period, so
    here `end_time` is when the next sample was due."""
    names, spans = _from_table(table)
    spans, first = _by_channel(spans)
    begins = first | (_tears(spans, first, time_tolerance, merge_gaps)[1] > 0)
    spans = spans._replace(end=sample_times(spans.end, spans.rate, 1))
    # The period of a slow rate may reach past the start of a later span.
    begins[1:] &= first[1:] | (spans.start[1:] > spans.end[furthest(spans.end, first)[:-1]])
    return _to_table(names, _collapsed(spans, begins))


def find_overlaps(table: pa.Table, time_tolerance: float | None = None) -> pa.Table:
    """The spans that one publication version of a channel holds more than once."""
    names, spans = _from_table(table)
    spans = spans.take(spans.rate > 0)
    spans = spans.sorted_by(spans.channel, spans.version, spans.start)
    first = _changes(spans.channel, spans.version)
    before, tear = _tears(spans, first, time_tolerance)
    ends = np.maximum(np.minimum(before.end, spans.end), spans.start)
    twice = spans._replace(end=ends, leap=np.where(ends < spans.end, before.leap, spans.leap))
    return _to_table(names, _merged(twice.take(~first & (tear < 0)), time_tolerance))


def _merged(spans: _Spans, time_tolerance: float | None, merge_gaps: float = 0) -> _Spans:
    spans, first = _by_rate(spans)
    first[1:] |= ~same_rate(spans.rate[:-1], spans.rate[1:])
    return _collapsed(spans, first | (_tears(spans, first, time_tolerance, merge_gaps)[1] > 0))


def _by_channel(spans: _Spans) -> tuple[_Spans, Mask]:
    """The rows that have a rate, by channel and time; and the first of each channel."""
    spans = spans.take(spans.rate > 0)
    spans = spans.sorted_by(spans.channel, spans.start)
    return spans, _changes(spans.channel)


def _by_rate(spans: _Spans) -> tuple[_Spans, Mask]:
    """Rows in groups of one channel, version and nearly one rate, each by time; and the firsts."""
    spans = spans.sorted_by(spans.channel, spans.version, spans.rate)
    first = _changes(spans.channel, spans.version)
    first[1:] |= ~same_rate(spans.rate[:-1], spans.rate[1:])
    return spans.sorted_by(np.cumsum(first), spans.start), first


def _collapsed(spans: _Spans, first: Mask) -> _Spans:
    last = furthest(spans.end, first)[np.roll(first, -1)]
    return spans.take(first)._replace(end=spans.end[last], leap=spans.leap[last])


def furthest(ends: NDArray[Any], first: Mask) -> Indices:
    """For each row, the index of the row that ends last in its group so far."""
    if (first[1:] | (ends[:-1] <= ends[1:])).all():
        return np.arange(len(ends))
    by_end = np.lexsort((ends, np.cumsum(first)))
    ranks = np.empty_like(by_end)
    ranks[by_end] = np.arange(len(by_end))
    # Ranks rise from group to group, so one running maximum serves them all.
    return by_end[np.maximum.accumulate(ranks)]


def _tears(
    spans: _Spans, first: Mask, tolerance: float | None, merge_gaps: float = 0
) -> tuple[_Spans, NDArray[Any]]:
    """For each row but the firsts: the earlier row that ends last, and the tear from it, or 0."""
    before = spans.take(np.roll(furthest(spans.end, first), 1))
    rate = np.where(before.rate > 0, before.rate, np.inf)
    # Times may be over 2**63 apart, so their halves are subtracted.
    apart = 2.0 * ((spans.start >> 1) - (before.end >> 1)) + ((spans.start & 1) - (before.end & 1))
    # A nanosecond more is allowed, because `end` is rounded.
    tear, allowed = apart - SECOND / rate, allowed_tear(rate, tolerance) + 1
    is_merged = (tear > 0) & (apart <= np.rint(merge_gaps * SECOND))
    goes_on = is_on_time(tear, before.leap, allowed) | (before.rate == 0) | is_merged
    return before, np.where(goes_on, 0, tear)


def _changes(*columns: NDArray[Any]) -> Mask:
    """Which rows differ from the one before."""
    changes: Mask = np.any([np.diff(column, prepend=-1) != 0 for column in columns], axis=0)
    return changes


def _from_table(table: pa.Table) -> tuple[pa.Array, _Spans]:
    coded = table["source_id"].dictionary_encode().combine_chunks()
    order = coded.dictionary.to_numpy(zero_copy_only=False).argsort()
    channels = order.argsort()[coded.indices.to_numpy()]
    version, rate, start, end, leap = (table[name].to_numpy() for name in (*SPAN[1:], "leap"))
    spans = _Spans(channels, version, rate, start.view(np.int64), end.view(np.int64), leap)
    return coded.dictionary.take(order), spans


def _to_table(names: pa.Array, spans: _Spans, **more: NDArray[Any]) -> pa.Table:
    order = np.lexsort((spans.rate, spans.version, spans.start, spans.channel))
    spans = spans.take(order)
    columns = zip(SPAN, (names.take(spans.channel), *spans[1:-1]), strict=True)
    typed = {name: pa.array(column, EXTENTS.schema.field(name).type) for name, column in columns}
    return pa.table(
        typed | {"leap": spans.leap} | {name: each[order] for name, each in more.items()}
    )


_NOTHING = as_spans(EXTENTS.from_rows()).select([*SPAN, "leap"])


class SweepStep(NamedTuple):
    """Some extents with their responses, and the gaps and overlaps that are complete so far."""

    extents: pa.Table
    gaps: pa.Table
    overlaps: pa.Table


def sweep(paths: ArchivePaths, time_tolerance: float | None) -> Iterator[SweepStep]:
    """Yield all extents in order, a few at a time, with the gaps and overlaps of `query`."""
    reaching = growing = _NOTHING
    columns = [*COUNTED_SPAN, "response_id", "sensitivity"]
    schema = EXTENTS.concat((), columns).schema
    in_order = Spool(schema, ["source_id", "start_time"], scale=_SPOOL_SCALE)
    for rows in row_groups(paths, EXTENTS, columns):
        in_order.extend(rows)
    for extents in in_order:
        channel = pc.max(extents["source_id"])
        series = as_spans(extents).select(_NOTHING.column_names).filter(pc.field("sample_rate") > 0)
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
