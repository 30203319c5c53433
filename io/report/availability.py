"""Each channel's times, gaps, overlaps and responses, as totals and as a strip of cells.

A strip divides the channel's own time, from its first sample to its last, so that it can be drawn
on any axis and its size does not depend on the number of extents.
"""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..index.parts import row_groups
from ..index.paths import ArchivePaths
from ..index.spans import SweepStep, sweep
from ..index.tables import EXTENTS, TEXT
from ..source_id import Codes
from ..spool import firsts
from ..times import SECOND

#: Further channels are counted, but not drawn.
MOST_DRAWN = 20_000
_MOST_CELLS, _MOST_CELLS_IN_A_STRIP = 2_000_000, 1_000
_ROWS_AT_ONCE = 200_000
_GROUPS = ["source_id", "is_series"]
_BOUNDS = {"first": "min", "last": "max", "least_rate": "min", "greatest_rate": "max"}


class Cell(IntFlag):
    """What a cell of a strip holds. `page.js` reads these."""

    DATA = 1
    GAP = 2
    OVERLAP = 4
    NO_RESPONSE = 8
    MOSTLY_GAP = 16


@dataclass
class Channel:
    """Times are nanoseconds, and lengths seconds. One without a time series has rates of 0."""

    source_id: str
    first: int
    last: int
    least_rate: float
    greatest_rate: float
    gaps: int = 0
    missing: float = 0.0
    overlaps: int = 0
    lacks_response: bool = False
    #: Runs of equal cells: the value of each, then its length.
    strip: tuple[int, ...] = ()

    @cached_property
    def codes(self) -> Codes:
        """Its four codes."""
        return Codes.from_source_id(self.source_id)

    @property
    def seconds(self) -> float:
        """The time that its samples would fill without gaps."""
        rate = self.greatest_rate
        return (self.last - self.first) / SECOND + 1 / rate if rate else 0.0


def read_channels(paths: ArchivePaths, time_tolerance: float | None) -> list[Channel]:
    """Every channel that has data, by source id."""
    if not (channels := _outline(paths)):
        return []
    tally = _Tally(channels)
    for step in sweep(paths, time_tolerance):
        tally.add(step)
    tally.finish()
    return channels


def _outline(paths: ArchivePaths) -> list[Channel]:
    """Records without a time series count only in a channel that has no others."""
    found: list[pa.Table] = []
    for rows in row_groups(paths, EXTENTS, ["source_id", "start_time", "end_time", "sample_rate"]):
        rate = rows["sample_rate"]
        columns = [rows["source_id"], pc.greater(rate, 0), rows["start_time"], rows["end_time"]]
        found.append(pa.table([*columns, rate, rate], [*_GROUPS, *_BOUNDS]))
        if sum(map(len, found[1:])) > max(len(found[0]), _ROWS_AT_ONCE):
            found = [_bounds(found)]
    if not found:
        return []
    rows = _bounds(found).sort_by([("source_id", "ascending"), ("is_series", "descending")])
    rows = rows.filter(firsts(rows, ["source_id"]))
    return list(map(Channel, *(rows[n].to_numpy().tolist() for n in ("source_id", *_BOUNDS))))


def _bounds(tables: list[pa.Table]) -> pa.Table:
    groups = pa.concat_tables(tables).group_by(_GROUPS, use_threads=False)
    bounds = groups.aggregate(list(_BOUNDS.items()))
    return pa.table(
        {name: bounds[name] for name in _GROUPS}
        | {name: bounds[f"{name}_{function}"] for name, function in _BOUNDS.items()}
    )


class _Intervals(NamedTuple):
    """Rows as arrays, with times in seconds from the first sample of their channel."""

    channel: NDArray[Any]
    rate: NDArray[Any]
    start: NDArray[Any]
    end: NDArray[Any]

    def take(self, which: NDArray[np.bool_]) -> "_Intervals":
        return _Intervals(*(column[which] for column in self))


class _Tally:
    """Adds the steps of a sweep up. The strips lie end to end in one array."""

    def __init__(self, channels: list[Channel]) -> None:
        self._channels = channels
        self._names = pa.array([each.source_id for each in channels], TEXT)
        self._first = np.array([each.first for each in channels], float)
        self._length = np.array([max(each.last - each.first, 1) / SECOND for each in channels])
        self._is_series = np.array([each.greatest_rate > 0 for each in channels])
        self._gaps, self._missing, self._overlaps, self._lacking = np.zeros((4, len(channels)))
        self._drawn = min(len(channels), MOST_DRAWN)
        self._width = min(_MOST_CELLS // self._drawn, _MOST_CELLS_IN_A_STRIP)
        self._cells = np.zeros(self._drawn * self._width, np.uint8)
        self._share_missing = np.zeros(len(self._cells), np.float32)

    def add(self, step: SweepStep) -> None:
        data = self._intervals(step.extents)
        self._mark(data.take((data.rate > 0) == self._is_series[data.channel]), Cell.DATA)

        # Ground motion has no response left to lack, and a sensitivity of 1.
        is_bare = pc.field("response_id").is_null() & pc.field("sensitivity").is_null()
        bare = self._intervals(step.extents.filter(is_bare))
        bare = bare.take(bare.rate > 0)
        np.add.at(self._lacking, bare.channel, 1.0)
        self._mark(bare, Cell.NO_RESPONSE)

        overlaps = self._intervals(step.overlaps)
        np.add.at(self._overlaps, overlaps.channel, 1.0)
        self._mark(overlaps, Cell.OVERLAP)

        gaps = self._intervals(step.gaps)
        gaps = gaps._replace(start=np.minimum(gaps.start + 1 / gaps.rate, gaps.end))
        np.add.at(self._gaps, gaps.channel, 1.0)
        np.add.at(self._missing, gaps.channel, gaps.end - gaps.start)
        self._mark(gaps, Cell.GAP)
        self._weigh(gaps)

    def finish(self) -> None:
        for index, channel in enumerate(self._channels):
            channel.gaps, channel.overlaps = int(self._gaps[index]), int(self._overlaps[index])
            channel.missing = float(self._missing[index])
            channel.lacks_response = bool(self._lacking[index])
        self._cells[self._share_missing > 0.5] |= Cell.MOSTLY_GAP.value
        # Between two samples of a slow channel nothing is missing.
        for channel, cells in zip(
            self._channels, self._cells.reshape(self._drawn, -1), strict=False
        ):
            if channel.greatest_rate:
                cells[cells == 0] = Cell.DATA
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            runs = np.column_stack([cells[starts], np.diff(starts, append=len(cells))])
            channel.strip = tuple(runs.ravel().tolist())

    def _intervals(self, rows: pa.Table) -> _Intervals:
        # A job that commits meanwhile may bring channels that the outline has not seen.
        rows = rows.append_column("channel", pc.index_in(rows["source_id"], self._names))
        rows = rows.filter(pc.is_valid(rows["channel"]))
        channel = rows["channel"].to_numpy()
        start, end = (
            (rows[name].to_numpy().view(np.int64) - self._first[channel]) / SECOND
            for name in ("start_time", "end_time")
        )
        return _Intervals(channel, rows["sample_rate"].to_numpy(), start, end)

    def _places(self, spans: _Intervals) -> tuple[NDArray[Any], NDArray[Any]]:
        """Where those that are drawn start and end, in cells."""
        spans = spans.take(spans.channel < self._drawn)
        origin, scale = spans.channel * self._width, self._width / self._length[spans.channel]
        start, end = (
            origin + np.clip(times * scale, 0, self._width - 1e-6)
            for times in (spans.start, spans.end)
        )
        return start, np.maximum(start, end)

    def _mark(self, spans: _Intervals, flag: Cell) -> None:
        first, last = (places.astype(np.intp) for places in self._places(spans))
        if len(first):
            low, size = first.min(), last.max() + 2 - first.min()
            opened = np.bincount(first - low, minlength=size)
            depth = np.cumsum(opened - np.bincount(last + 1 - low, minlength=size))
            self._cells[low + np.flatnonzero(depth)] |= flag.value

    def _weigh(self, gaps: _Intervals) -> None:
        """Add the share of each cell that gaps take. They are in order, and do not overlap."""
        start, end = self._places(gaps)
        if len(start):
            edges = np.arange(int(start[0]), int(end[-1]) + 2)
            after = np.cumsum(end - start)
            times = np.column_stack([start, end]).ravel()
            taken = np.column_stack([after - (end - start), after]).ravel()
            self._share_missing[edges[:-1]] += np.diff(np.interp(edges, times, taken))
