"""The spans of given windows, such that fetching a span's times gives just the samples in it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats, Integers
from ..errors import FormatError
from ..index.rows import with_column
from ..index.spans import furthest, summarise_spans
from ..index.tables import TIME, nanoseconds
from ..selection import Selection
from ..source_id import Codes
from ..storage.errors import UnreadableError
from ..times import MICROSECOND, SECOND
from ..waveforms.continuity import allowed_tear, same_rate
from ..windows import OPEN_END, OPEN_START, Window, Windows, outside
from .availability import Availability
from .cutouts import Cutout
from .extent_cache import outer_times
from .holdings import ChannelWindows, Holdings
from .windowing import cut_to_windows

_TIMES = ("start_time", "end_time")


class _Given(Windows):
    """Windows that are known for each channel, narrowed to whole microseconds."""

    def __init__(self, windows: ChannelWindows, lines: Sequence[Selection] = ()) -> None:
        super().__init__(Selection(), lines)
        self._given = windows

    def united(self, source_id: str) -> list[Window]:
        narrowed = (
            Window(start + -start % MICROSECOND, end - (end - 1) % MICROSECOND)
            for start, end in self._given.get(source_id, ())
        )
        return [each for each in narrowed if each.start < each.end]


@dataclass(frozen=True, kw_only=True)
class SpanFinder(Availability):
    """Availability of some publication versions, or of all. A merged column holds only zeros."""

    versions: Sequence[int] | None = None
    merges_versions: bool = False
    merge_gaps: float = 0
    #: Whether a span is widened to where a leap second may have put its samples.
    reaches_around_leaps: bool = False

    def find(self, selections: Sequence[Selection], wanted: ChannelWindows) -> pa.Table:
        """The spans in the windows that some selections have of each channel."""
        return self.spans(_Given(wanted, selections), self.merge_gaps)

    def extents(self, selection: Selection, more: Sequence[str] = ()) -> Iterator[pa.Table]:
        for rows in super().extents(selection, more):
            if self.versions is not None:
                rows = rows.filter(pc.field("publication_version").isin(self.versions))
            if self.merges_versions:
                rows = with_column(rows, "publication_version", pa.array(np.zeros(len(rows), "i2")))
            yield _with_times(rows, *outer_times(rows)) if self.reaches_around_leaps else rows

    def with_samples(
        self, spans: pa.Table, windows: ChannelWindows, holdings: Holdings
    ) -> pa.Table:
        """The parts of spans in some windows, but for those that fall between two samples.

        The index does not have the time of each sample, so for such short parts records are read.
        """
        spans = cut_to_windows(spans, given := _Given(windows))
        starts, ends = (nanoseconds(spans[name]) for name in _TIMES)
        rates, is_kept = spans["sample_rate"].to_numpy(), np.ones(len(spans), bool)
        is_short = (rates == 0) | (ends.astype(float) - starts <= self._longest_step(rates))
        for place in np.flatnonzero(is_short & (self.merge_gaps == 0)).tolist():
            name = spans["source_id"][place].as_py()
            window = Window(int(starts[place]), int(ends[place]) + 1)
            if window in given.united(name):
                version = spans["publication_version"][place].as_py()
                is_kept[place] = self._has_samples(holdings, name, window, version, rates[place])
        return spans.filter(is_kept)

    def across_rates(self, spans: pa.Table) -> pa.Table:
        """Join the spans that go on at another rate. Then 1 stands for any rate, and 0 for logs."""
        series = pa.array(np.sign(spans["sample_rate"].to_numpy()))
        keys = ["source_id", "publication_version", "series"]
        spans = spans.append_column("series", series)
        spans = spans.sort_by([(name, "ascending") for name in (*keys, "start_time")])
        starts, ends = (nanoseconds(spans[name]) for name in _TIMES)
        is_first = np.ones(len(spans), bool)
        is_first[1:] = np.any([pc.not_equal(spans[k][1:], spans[k][:-1]) for k in keys], axis=0)
        before = furthest(ends, is_first)
        steps = np.maximum(
            self._longest_step(spans["sample_rate"].to_numpy()), self.merge_gaps * SECOND
        )
        is_first[1:] |= starts[1:] - ends[before[:-1]] > steps[before[:-1]]
        joined = _with_times(
            spans.filter(is_first), starts[is_first], ends[before][np.roll(is_first, -1)]
        )
        return with_column(joined, "sample_rate", joined["series"]).drop_columns("series")

    def _longest_step(self, rates: Floats) -> Floats:
        """The most nanoseconds from one sample of a span to the next."""
        rates = np.where(rates > 0, rates, np.inf)
        steps: Floats = SECOND / rates + allowed_tear(rates, self.settings.time_tolerance)
        return steps

    def _has_samples(
        self, holdings: Holdings, source_id: str, window: Window, version: int, rate: float
    ) -> bool:
        for _, rows in holdings.extents({source_id: [window]}):
            versions = (self.versions or range(256)) if self.merges_versions else [version]
            is_own = np.isin(rows["publication_version"], versions) & same_rate(
                rate, rows["sample_rate"]
            )
            with suppress(FormatError, UnreadableError):  # The index says that they are there.
                if not any(Cutout(source_id, [window], rows[is_own]).records(self)):
                    continue
            return True
        return False


def summarise(spans: pa.Table) -> pa.Table:
    """One row for each channel, version and rate, with its codes and its `span_count`."""
    rows = summarise_spans(spans.append_column("leap", pa.array(np.zeros(len(spans), np.int64))))
    places = pc.index_in(rows["source_id"], spans["source_id"].combine_chunks())
    for name in Codes._fields:
        rows = rows.append_column(name, spans[name].take(places))
    return rows


def restrictions_of(rows: pa.Table, spans: pa.Table, opened: ChannelWindows) -> list[str]:
    """For each row of a summary of spans, whether they are OPEN, RESTRICTED or PARTIAL."""
    always = [Window(OPEN_START, OPEN_END)]
    withheld = {name: outside(always, windows) for name, windows in opened.items()}
    kinds = (_has_any(rows, cut_to_windows(spans, _Given(each))) for each in (opened, withheld))
    return [
        "OPEN" if not is_withheld else "PARTIAL" if is_open else "RESTRICTED"
        for is_open, is_withheld in zip(*kinds, strict=True)
    ]


def _has_any(rows: pa.Table, spans: pa.Table) -> list[bool]:
    """For each row of a summary, whether one of some spans has its channel, version and rate."""
    columns, rates = ["source_id", "publication_version", "sample_rate"], defaultdict(list)
    for *key, rate in _tuples(
        spans.group_by(columns, use_threads=False).aggregate([]).select(columns)
    ):
        rates[tuple(key)].append(rate)
    return [
        any(same_rate(rate, each) for each in rates[tuple(key)])
        for *key, rate in _tuples(rows.select(columns))
    ]


def _tuples(rows: pa.Table) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.to_pylist() for column in rows.columns), strict=True)


def _with_times(rows: pa.Table, *times: Integers) -> pa.Table:
    for name, values in zip(_TIMES, times, strict=True):
        rows = with_column(rows, name, pa.array(values, TIME))
    return rows
