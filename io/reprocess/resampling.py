"""Put a run on the grid, block by block, by the clocks of its records.

A header gives the time of its record's first sample. Where the next record begins within half a
period of when it is due, the clock has drifted, and the samples are spread evenly up to it. A
larger tear, such as a leap second, is a jump, and the later record has the times that both claim.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Indices, Integers, Mask
from ..miniseed.records import Rows
from ..times import LEAP_SECONDS, SECOND
from .blocks import HEADER_FLAGS, Block, Span
from .filtering import mirrored
from .grid import Grid, Interpolator

#: A source record. `first` is the index of its first sample among those that are held.
_RECORD = np.dtype(
    [
        *(("first", "f8"), ("start", "i8"), ("period", "f8")),
        *(("flags", "u2"), ("publication_version", "u1")),
    ]
)
_BLOCK_SAMPLES = 1 << 18
#: A record that is yet to be read may claim times this far back, after a leap second.
_UNSETTLED = 2 * SECOND
#: In samples: how far the grid may go on beyond a series, up to a change of epoch.
_OVERHANG = 3


class _Clock(NamedTuple):
    """Where each time lies among the samples of some records."""

    records: Rows
    #: For each record: the times that it holds, and the nanoseconds between its samples.
    begins: Integers
    ends: Integers
    steps: Floats

    @classmethod
    def of(cls, records: Rows, sample_count: int) -> Self:
        records = _with_leap_seconds(records)
        starts, periods = records["start"], records["period"]
        counts, tears = np.diff(records["first"], append=sample_count), _tears(records)
        allowed = periods[:-1] / 2 + 1
        steps = periods.copy()
        steps[:-1] += np.where(np.abs(tears) <= allowed, tears / counts[:-1], 0)
        ends = starts + np.rint((counts - 1) * periods).astype(np.int64) + 2
        ends[:-1] = np.where(tears <= allowed, starts[1:], ends[:-1])
        return cls(records, np.minimum.accumulate(starts[::-1])[::-1], ends, steps)

    def borders(self, times: Integers) -> Indices:
        """Where each record's share of some rising times begins, and where the last one's ends."""
        return np.concatenate([[0], times.searchsorted(self.begins[1:]), [len(times)]])

    def places(self, times: Integers, borders: Indices) -> Floats:
        """The fractional index of each time, by the clock of its record."""
        shares = np.diff(borders)
        since = times - np.repeat(self.records["start"], shares)
        places: Floats = since / np.repeat(self.steps, shares)
        places += np.repeat(self.records["first"], shares)
        return places


@dataclass
class Resampler:
    """Gives the samples of the grid within `span`. One resampler takes one series without a gap."""

    grid: Grid
    interpolator: Interpolator
    #: It shrinks as the work goes on.
    span: Span
    #: Whether the clock has gone back within the span, so that some samples had no time left.
    went_back: bool = False
    _samples: Floats = field(default_factory=lambda: np.empty(0))
    _made_up: Mask = field(default_factory=lambda: np.empty(0, np.bool_))
    _records: Rows = field(default_factory=lambda: np.empty(0, _RECORD))
    _last_start: int | None = None

    def resample(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Only the last few records and the interpolator's reach are held from block to block."""
        for block in blocks:
            self._append(block)
            clock = _Clock.of(self._records, len(self._samples))
            complete = len(self._samples) - self.interpolator.reach - _OVERHANG
            begun = int(clock.records["first"].searchsorted(complete))
            settled = clock.begins[max(begun - 1, 0)]
            yield from self._advance(clock, int(settled) - _UNSETTLED)
            self._forget(clock)
        if len(self._samples):
            clock = _Clock.of(self._records, len(self._samples))
            if 0 < self.span.end - int(clock.ends[-1]) < clock.steps[-1] - 2:
                clock.ends[-1] = self.span.end
            yield from self._advance(clock, int(clock.ends[-1]))

    def _append(self, block: Block) -> None:
        records = np.empty(len(block.firsts), _RECORD)
        records["first"], records["start"] = block.firsts + len(self._samples), block.starts
        records["period"], records["flags"] = block.period, block.flags & HEADER_FLAGS
        records["publication_version"] = block.publication_version
        if not len(self._records):
            # The span may begin before the samples, but only by less than a period.
            if (first := block.time(0) - 1) - self.span.start >= block.period - 1:
                self.span = Span(first, self.span.end)
        elif block.firsts[0] < 0 and block.starts[0] == self._last_start:
            records = records[1:]  # The block begins in the record in which the last one ended.
        else:  # An overlap may have taken its first record's first samples.
            records["first"][0], records["start"][0] = len(self._samples), block.time(0)
        self._last_start = int(block.starts[-1])
        self._records = np.concatenate([self._records, records], dtype=_RECORD)
        self._samples = np.concatenate([self._samples, block.samples])
        self._made_up = np.concatenate([self._made_up, np.full(len(block.samples), block.made_up)])

    def _advance(self, clock: _Clock, until: int) -> Iterator[Block]:
        done = Span(self.span.start, max(self.span.start, min(until, self.span.end)))
        self.span = Span(done.end, self.span.end)
        later = clock.records[1:]
        jumps = later["start"][_tears(clock.records) < -later["period"] / 2 - 1]
        self.went_back |= bool(((jumps >= done.start) & (jumps < done.end)).any())
        indices = self.grid.indices(done)
        for first in indices[::_BLOCK_SAMPLES]:
            times = self.grid.times(first, np.arange(min(_BLOCK_SAMPLES, indices.stop - first)))
            yield from self._blocks(clock, times)

    def _blocks(self, clock: _Clock, times: Integers) -> Iterator[Block]:
        """A new block begins at a jump, at another version, and at each end of a filled gap."""
        records, borders = clock.records, clock.borders(times)
        places = clock.places(times, borders)
        held_until = np.minimum(times.searchsorted(clock.ends), borders[1:])
        is_other = np.diff(records["publication_version"]) != 0
        made_up = np.broadcast_to(False, len(times))
        cuts = [[0, len(times)], borders[1:-1][is_other]]
        cuts += [each[held_until < borders[1:]] for each in (held_until, borders[1:])]
        if self._made_up.any():
            made_up = self._made_up.take((places + 0.5).astype(np.intp), mode="clip")
            cuts.append(np.flatnonzero(np.diff(made_up)) + 1)
        for start, stop in pairwise(np.unique(np.concatenate(cuts)).tolist()):
            firsts = np.unique(borders[borders < stop].clip(start))
            own = borders.searchsorted(firsts, "right") - 1
            if start < held_until[own[0]]:
                yield Block(
                    self._values(places[start:stop]),
                    self.grid.rate,
                    int(records["publication_version"][own[0]]),
                    firsts - start,
                    times[firsts],
                    records["flags"][own],
                    position=0,
                    made_up=bool(made_up[start]),
                )

    def _values(self, places: Floats) -> Floats:
        """Beyond its ends the series is mirrored."""
        reach = self.interpolator.reach
        if places.min() >= reach and places.max() < len(self._samples) - reach:
            return self.interpolator.at(self._samples, places)
        more = reach + _OVERHANG
        return self.interpolator.at(mirrored(self._samples, more), places + more)

    def _forget(self, clock: _Clock) -> None:
        """Drop the samples and records that no time to come can need."""
        begun = int(clock.begins.searchsorted(self.span.start, "right"))
        needed = clock.records["first"][max(begun - 1, 0)]
        if self.span.start >= self.span.end:
            needed = clock.records["first"][-1]
        if (count := int(needed) - self.interpolator.reach - _OVERHANG) > 0:
            self._samples, self._made_up = self._samples[count:], self._made_up[count:]
            self._records = self._records[self._records["first"].searchsorted(count, "right") - 1 :]
            self._records["first"] -= count


def _tears(records: Rows) -> Floats:
    """How much later than due each record but the first begins."""
    lengths = np.diff(records["first"]) * records["period"][:-1]
    return np.asarray(np.diff(records["start"]) - lengths)


def _with_leap_seconds(records: Rows) -> Rows:
    """Where the record after a leap second comes a second early, move that jump to midnight."""
    halves, tears = records["period"][:-1] / 2, _tears(records)
    for index in np.flatnonzero((tears < -halves) & (abs(tears + SECOND) <= halves))[::-1].tolist():
        rest, start = records[index : index + 1].copy(), int(records["start"][index])
        midnight = next((time for time in LEAP_SECONDS if time + SECOND > start), None)
        if midnight is not None:
            rest["first"] += (midnight + SECOND - start) / rest["period"]
            rest["start"] = midnight
            if rest["first"][0] < records["first"][index + 1]:
                records = np.insert(records, index + 1, rest)
    return records
