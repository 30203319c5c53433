"""Slices of extents, and the continuous runs that those of one channel make."""

import math
from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

from ..query.fetching import Extent
from ..selection import Selection
from ..storage.locations import Location, public
from ..times import SECOND
from ..waveforms.continuity import allowed_tear, extent_leap, is_on_time
from .gaps import samples_to_fill

#: How far a rate may be from its run's first, for which the filter is made. Blockette 100 holds a
#: measured rate, and two that each agree with their epoch's can be this far apart.
_RATE_WOBBLE = 2e-3
_START = attrgetter("start")


@dataclass(frozen=True, slots=True)
class ExtentSlice:
    """The samples of an extent from `start` and before `end`.

    Where it is less than the extent, its counts and times are estimates: the clock may drift.
    """

    url: Location
    extent: Extent
    extent_samples: int
    start: int
    end: int

    def __repr__(self) -> str:
        """Archives store a digest of this text in `files.recipe`, so it must never change."""
        return (
            f"Portion(url={public(self.url)!r}, extent={self.extent!r}, "
            f"extent_samples={self.extent_samples!r}, start={self.start!r}, end={self.end!r})"
        )

    @property
    def count(self) -> int:
        """Its samples."""
        return self._before(self.end) - self._before(self.start)

    @property
    def first(self) -> int:
        """The time of its first sample."""
        return self._time(self._before(self.start))

    @property
    def last(self) -> int:
        """The time of its last sample."""
        return self._time(self._before(self.end) - 1)

    @property
    def period(self) -> float:
        """Nanoseconds from sample to sample."""
        return SECOND / self.extent.sample_rate

    @property
    def leap(self) -> int:
        """How much earlier than due a leap second may make the sample after its last."""
        _, _, rate, start, end, records, *_ = self.extent
        return extent_leap(rate, start, end, self.extent_samples, records) if self.end > end else 0

    def within(self, start: int | None, end: int | None) -> Self | None:
        """What it has of some times, if anything."""
        start = self.start if start is None else max(start, self.start)
        end = self.end if end is None else min(end, self.end)
        return replace(self, start=start, end=end) if start < end else None

    def selected(self, selection: Selection) -> Self | None:
        """What it has of a selection's times, if that is any sample."""
        chosen = self.within(selection.start, selection.end)
        return chosen if chosen and chosen.count else None

    def _before(self, time: int) -> int:
        if time > self.extent.end_time:
            return self.extent_samples
        span, steps = self.extent.end_time - self.extent.start_time, self.extent_samples - 1
        return -((self.extent.start_time - time) * steps // max(span, 1))

    def _time(self, index: int) -> int:
        span, steps = self.extent.end_time - self.extent.start_time, self.extent_samples - 1
        return self.extent.start_time + index * span // max(steps, 1)


def without_overlaps(
    slices: Iterable[ExtentSlice], time_tolerance: float | None
) -> tuple[list[ExtentSlice], list[ExtentSlice]]:
    """Those that give each time once, in order, and those that are left over.

    The highest publication version wins, then the extent that begins first, then the longest.
    """
    kept: list[ExtentSlice] = []
    spare: list[ExtentSlice] = []
    for extent_slice in sorted(slices, key=_precedence):
        rest: ExtentSlice | None = extent_slice
        won = []
        index = max(bisect_right(kept, extent_slice.start, key=_START) - 1, 0)
        while rest and index < len(kept):
            if (taken := _covered(kept[index], rest, time_tolerance))[0] >= rest.end:
                break
            won.append(rest.within(None, taken[0]))
            spare += filter(None, [rest.within(*taken)])
            rest, index = rest.within(taken[1], None), index + 1
        for each in filter(None, [*won, rest]):
            if each.count:
                insort(kept, each, key=_START)
    return kept, [each for each in spare if each.count]


def runs_of(
    slices: Iterable[ExtentSlice], time_tolerance: float | None, fill_gaps: float | None
) -> Iterator[list[ExtentSlice]]:
    """Group slices, given in order, into those that continue one another once gaps are filled."""
    run: list[ExtentSlice] = []
    for each in slices:
        rate = (run[0] if run else each).extent.sample_rate
        if run and samples_between(run[-1], each, rate, time_tolerance, fill_gaps) is None:
            yield run
            run = []
        run.append(each)
    if run:
        yield run


def samples_between(
    last: ExtentSlice,
    later: ExtentSlice,
    rate: float,
    time_tolerance: float | None,
    fill_gaps: float | None,
) -> int | None:
    """How many samples must be made up to join two slices of a run at `rate`. None if none can."""
    if _continues(last, later, rate, time_tolerance):
        return 0
    if fill_gaps is None or not _shares_filter(rate, later):
        return None
    return samples_to_fill(later.first - last.last - last.period, last.period, fill_gaps)


def follows(last: ExtentSlice, later: ExtentSlice, rate: float, tolerance: float | None) -> bool:
    """Whether `later` begins when a sample is due, whatever its own rate.

    A nanosecond more is allowed, because the times of samples are rounded.
    """
    tear, allowed = later.first - last.last - last.period, allowed_tear(rate, tolerance) + 1
    return bool(is_on_time(tear, last.leap, allowed))


def _continues(last: ExtentSlice, later: ExtentSlice, rate: float, tolerance: float | None) -> bool:
    return _shares_filter(rate, later) and follows(last, later, rate, tolerance)


def _shares_filter(rate: float, later: ExtentSlice) -> bool:
    return math.isclose(rate, later.extent.sample_rate, rel_tol=_RATE_WOBBLE)


def _covered(kept: ExtentSlice, other: ExtentSlice, tolerance: float | None) -> tuple[int, int]:
    """The times that `kept` takes from `other`: its own, and half a period on either side."""
    half = int(kept.period / 2)
    if kept.leap and _continues(kept, other, kept.extent.sample_rate, tolerance):
        return kept.first - half, other.start
    return kept.first - half, kept.last + half


def _precedence(extent_slice: ExtentSlice) -> tuple[int, int, int, Location, int]:
    extent = extent_slice.extent
    version, place = extent.publication_version, extent.byte_offset
    return -version, extent.start_time, -extent.end_time, extent_slice.url, place
