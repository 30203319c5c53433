"""Merge extents by time: what is there, what is missing, and what is there twice.

Each function takes rows with the `SPAN` columns, in any order, and gives such rows, sorted.
`time_tolerance` is the tear in seconds that parts two spans, by default half a sample.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrays import Indices, Mask
from ..miniseed.runs import RATE_TOLERANCE
from ..times import SECOND
from .tables import EXTENTS

SPAN = ("source_id", "publication_version", "sample_rate", "start_time", "end_time")


class _Spans(NamedTuple):
    """The `SPAN` columns as arrays. A channel is the place of its source id in sorted order."""

    channel: NDArray[Any]
    version: NDArray[Any]
    rate: NDArray[Any]
    start: NDArray[Any]
    end: NDArray[Any]

    def take(self, which: Indices | Mask) -> "_Spans":
        return _Spans(*(column[which] for column in self))

    def sorted_by(self, *keys: NDArray[Any]) -> "_Spans":
        return self.take(np.lexsort(keys[::-1]))


def merge_spans(extents: pa.Table, time_tolerance: float | None = None) -> pa.Table:
    """The continuous spans of each source id, publication version and rate.

    Extents that overlap are merged too. Rows of rate 0 have no gaps, and so make one span.
    """
    names, spans = _from_table(extents)
    return _to_table(names, _merged(spans, time_tolerance))


def summarise_spans(spans: pa.Table) -> pa.Table:
    """One row for each source id, publication version and rate, with its `span_count`."""
    names, rows = _from_table(spans)
    rows, first = _by_rate(rows)
    whole = _collapsed(rows, first)
    counts = np.diff(np.flatnonzero(first), append=len(first))
    return _to_table(names, whole, span_count=counts)


def find_gaps(extents: pa.Table, time_tolerance: float | None = None) -> pa.Table:
    """Where a channel has no samples of any version or rate: from the last before to the first
    after. The version and the rate are those before the gap."""
    names, spans = _from_table(extents)
    spans = spans.take(spans.rate > 0)
    spans = spans.sorted_by(spans.channel, spans.start)
    first = _changes(spans.channel)
    before = _furthest_before(spans, first)
    torn = ~first & _apart(before, spans, time_tolerance)
    return _to_table(names, before._replace(start=before.end, end=spans.start).take(torn))


def find_overlaps(extents: pa.Table, time_tolerance: float | None = None) -> pa.Table:
    """The spans that one publication version of a channel holds more than once."""
    names, spans = _from_table(extents)
    spans = spans.take(spans.rate > 0)
    spans = spans.sorted_by(spans.channel, spans.version, spans.start)
    first = _changes(spans.channel, spans.version)
    before = _furthest_before(spans, first)
    early = ~first & (_tear(before, spans) < -_tolerance(before, time_tolerance))
    ends = np.maximum(np.minimum(before.end, spans.end), spans.start)
    return _to_table(names, _merged(spans._replace(end=ends).take(early), time_tolerance))


def _merged(spans: _Spans, time_tolerance: float | None) -> _Spans:
    spans, first = _by_rate(spans)
    first[1:] |= _differ(spans.rate[:-1], spans.rate[1:])
    before = _furthest_before(spans, first)
    return _collapsed(spans, first | _apart(before, spans, time_tolerance))


def _by_rate(spans: _Spans) -> tuple[_Spans, Mask]:
    """Rows in groups of one channel, version and nearly one rate, each by time; and the firsts."""
    spans = spans.sorted_by(spans.channel, spans.version, spans.rate)
    first = _changes(spans.channel, spans.version)
    first[1:] |= _differ(spans.rate[:-1], spans.rate[1:])
    return spans.sorted_by(np.cumsum(first), spans.start), first


def _collapsed(spans: _Spans, first: Mask) -> _Spans:
    return spans.take(first)._replace(end=np.maximum.reduceat(spans.end, np.flatnonzero(first)))


def _furthest_before(spans: _Spans, first: Mask) -> _Spans:
    """For each row but the firsts, the earlier row of its group that ends last."""
    by_end = np.lexsort((spans.end, np.cumsum(first)))
    ranks = np.empty_like(by_end)
    ranks[by_end] = np.arange(len(by_end))
    # Ranks rise from group to group, so one running maximum serves them all.
    return spans.take(np.roll(by_end[np.maximum.accumulate(ranks)], 1))


def _apart(before: _Spans, after: _Spans, time_tolerance: float | None) -> Mask:
    return (before.rate > 0) & (_tear(before, after) > _tolerance(before, time_tolerance))


def _tear(before: _Spans, after: _Spans) -> NDArray[np.float64]:
    """Nanoseconds from when a sample was due. Halves, as times may be over 2**63 apart."""
    halves = (after.start >> 1) - (before.end >> 1)
    tear: NDArray[np.float64] = 2.0 * halves + ((after.start & 1) - (before.end & 1))
    return tear - _period(before)


def _tolerance(spans: _Spans, time_tolerance: float | None) -> NDArray[np.float64] | float:
    """With a nanosecond more, for the rounding of times."""
    return 1 + (_period(spans) / 2 if time_tolerance is None else time_tolerance * SECOND)


def _period(spans: _Spans) -> NDArray[np.float64]:
    return SECOND / np.where(spans.rate > 0, spans.rate, np.inf)


def _differ(rates: NDArray[Any], others: NDArray[Any]) -> Mask:
    differ: Mask = np.abs(others - rates) > RATE_TOLERANCE * rates
    return differ


def _changes(*columns: NDArray[Any]) -> Mask:
    """Which rows differ from the one before."""
    changes: Mask = np.any([np.diff(column, prepend=-1) != 0 for column in columns], axis=0)
    return changes


def _from_table(table: pa.Table) -> tuple[pa.Array, _Spans]:
    coded = table["source_id"].dictionary_encode().combine_chunks()
    order = coded.dictionary.to_numpy(zero_copy_only=False).argsort()
    channels = order.argsort()[coded.indices.to_numpy()]
    version, rate, start, end = (table[name].to_numpy() for name in SPAN[1:])
    spans = _Spans(channels, version, rate, start.view(np.int64), end.view(np.int64))
    return coded.dictionary.take(order), spans


def _to_table(names: pa.Array, spans: _Spans, **more: NDArray[Any]) -> pa.Table:
    order = np.lexsort((spans.rate, spans.version, spans.start, spans.channel))
    spans = spans.take(order)
    columns = zip(SPAN, (names.take(spans.channel), *spans[1:]), strict=True)
    typed = {name: pa.array(column, EXTENTS.schema.field(name).type) for name, column in columns}
    return pa.table(typed | {name: column[order] for name, column in more.items()})
