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
from .blocks import Block, Span
from .filtering import mirrored
from .grid import Grid, Interpolator

#: A record, or what is used of it: the index and time of its first sample, and the rest of a block.
_RECORD = np.dtype(
    [
        *(("first", "f8"), ("start", "i8"), ("period", "f8")),
        *(("flags", "u2"), ("publication_version", "u1")),
    ]
)
_BLOCK_SAMPLES = 1 << 18
#: A record that is yet to be read may claim times this far back, after a leap second.
_UNSETTLED = 2 * SECOND
#: At a change of epoch, the grid goes on for up to a period beyond the samples.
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

    def record_at(self, times: Integers) -> Indices:
        return (self.begins.searchsorted(times, "right") - 1).clip(0)

    def places(self, times: Integers, record: Indices) -> Floats:
        """The fractional index of each time, by the clock of its record."""
        since = times - self.records["start"][record]
        return np.asarray(self.records["first"][record] + since / self.steps[record])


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

    def resample(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Only the last few records and the interpolator's reach are held from block to block."""
        for block in blocks:
            self._append(block)
            clock = _Clock.of(self._records, len(self._samples))
            complete = len(self._samples) - self.interpolator.reach - _OVERHANG
            settled = clock.begins[max(clock.records["first"].searchsorted(complete) - 1, 0)]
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
        records["period"], records["flags"] = block.period, block.flags & 0xFF
        records["publication_version"] = block.publication_version
        if not len(self._records):
            if (first := block.time(0) - 1) - self.span.start >= block.period - 1:
                self.span = Span(first, self.span.end)
        elif records[["first", "start"]][0] == self._records[["first", "start"]][-1]:
            records = records[1:]  # The block begins in the record in which the last one ended.
        else:
            records["first"][0], records["start"][0] = len(self._samples), block.time(0)
        self._records = np.concatenate([self._records, records])
        self._samples = np.concatenate([self._samples, block.samples])
        self._made_up = np.concatenate([self._made_up, np.full(len(block.samples), block.made_up)])

    def _advance(self, clock: _Clock, until: int) -> Iterator[Block]:
        done = Span(self.span.start, max(self.span.start, min(until, self.span.end)))
        self.span = Span(done.end, self.span.end)
        later = clock.records[1:]
        jumps = later["start"][_tears(clock.records) < -later["period"] / 2 - 1]
        self.went_back |= bool(((jumps >= done.start) & (jumps < done.end)).any())
        indices = self.grid.indices(done)
        padded = mirrored(self._samples, self.interpolator.reach + _OVERHANG)
        for first in indices[::_BLOCK_SAMPLES]:
            times = self.grid.times(first, np.arange(min(_BLOCK_SAMPLES, indices.stop - first)))
            yield from self._blocks(clock, padded, times)

    def _blocks(self, clock: _Clock, padded: Floats, times: Integers) -> Iterator[Block]:
        """A new block begins at a jump, at another version, and at each end of a filled gap."""
        record = clock.record_at(times)
        places = clock.places(times, record)
        is_held = times < clock.ends[record]
        made_up = self._made_up.take((places + 0.5).astype(np.intp), mode="clip")
        versions = clock.records["publication_version"][record]
        changes = np.diff(is_held) | np.diff(made_up) | (np.diff(versions) != 0)
        for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(times)]):
            if is_held[start]:
                shifted = places[start:stop] + (self.interpolator.reach + _OVERHANG)
                firsts = np.flatnonzero(np.diff(record[start:stop], prepend=-1))
                yield Block(
                    self.interpolator.at(padded, shifted),
                    self.grid.rate,
                    int(versions[start]),
                    firsts,
                    times[start + firsts],
                    clock.records["flags"][record[start + firsts]],
                    position=0,
                    made_up=bool(made_up[start]),
                )

    def _forget(self, clock: _Clock) -> None:
        """Drop the samples and records that no time to come can need."""
        needed = clock.records["first"][clock.record_at(np.array([self.span.start]))[0]]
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
