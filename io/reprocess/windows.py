"""Divide a run among its sources, so that each can be written alone and no seam shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, takewhile
from typing import NamedTuple

from ..archive.processing import Processing
from ..index.tables import LATEST
from ..selection import Selection
from ..times import SECOND
from .blocks import Span
from .calibration import Calibration
from .fir import longest_reach
from .grid import LONGEST_KERNEL
from .slices import ExtentSlice, samples_between

#: Each end of a run is tapered over this share of it, as by ObsPy, but for no longer than
#: these periods of `f2`, or than this share of the filter's reach.
_TAPERED_SHARE, _TAPERED_PERIODS, _TAPERED_REACH = 0.025, 2, 1 / 16
#: Rates that drift from file to file share a filter.
_RATE_DIGITS = 5
#: In seconds: enough to find both sides of a leap second.
_LEAP_SLACK = 3


class FilterWindow(NamedTuple):
    """The part of a run that one source holds, and the parts beside it that a filter may reach."""

    before: tuple[ExtentSlice, ...]
    own: tuple[ExtentSlice, ...]
    after: tuple[ExtentSlice, ...]
    #: The times at which this window writes new samples: resampled ones, and made-up ones.
    span: Span
    rate: float
    #: In samples: the most reach, the taper, and how far past a sample that decimation keeps
    #: `own` begins.
    limit: int
    taper: int
    phase: int
    #: The nanoseconds that are read beyond the filter's reach.
    slack: int
    calibration: Calibration


@dataclass(frozen=True)
class Run:
    """Slices of one channel and epoch that continue one another, and the times that they cover."""

    slices: Sequence[ExtentSlice]
    span: Span
    calibration: Calibration
    time_tolerance: float | None

    @property
    def rate(self) -> float:
        """The sample rate that its filter is made for."""
        return float(f"{self.slices[0].extent.sample_rate:.{_RATE_DIGITS}g}")

    def windows(self, selection: Selection) -> list[FilterWindow]:
        """One for each stretch of the selected samples that lies in one file, in order."""
        run, processing, rate = self.slices, self.calibration.filtering, self.rate
        chosen = {i: part for i, each in enumerate(run) if (part := each.selected(selection))}
        length = sum(each.count for each in run)
        limit, taper = longest_reach(processing, rate, length), _taper(processing, rate, length)
        slack = _slack(processing, rate) + _two_records(run) * bool(processing.resample)
        margin = round((limit + taper) * run[0].period) + slack
        leap, positions = SECOND * any(each.leap for each in run), self._positions(chosen)
        windows = []
        for _, group in groupby(chosen, lambda index: run[index].url):
            indices = list(group)
            first, last, own = indices[0], indices[-1], tuple(chosen[index] for index in indices)
            start, end = own[0].start, own[-1].end
            before = _beside(run, range(first, -1, -1), start - margin, start, leap)[::-1]
            after = _beside(run, range(last, len(run)), end, end + margin, leap)
            span = self._span(first, last, chosen, selection)
            phase = positions[first] % processing.decimate
            sizes = limit, taper, phase, slack
            windows.append(FilterWindow(before, own, after, span, rate, *sizes, self.calibration))
        return windows

    def _span(
        self, first: int, last: int, chosen: dict[int, ExtentSlice], selection: Selection
    ) -> Span:
        """The times that go with some chosen slices. Those between two slices go to the later."""
        run, (start, end) = self.slices, self.span
        if first - 1 in chosen:
            start = min(run[first - 1].end, run[first].start)
        elif selection.start is not None:
            start = max(start, selection.start)
        if last + 1 in chosen:
            end = min(run[last].end, run[last + 1].start)
        elif selection.end is not None:
            end = min(end, selection.end)
        return Span(start, end)

    def _positions(self, chosen: dict[int, ExtentSlice]) -> dict[int, int]:
        """For each chosen slice, the chosen samples before it, with those that are made up."""
        run = self.slices
        rules = run[0].extent.sample_rate, self.time_tolerance, self.calibration.filtering.fill_gaps
        steps = (
            part.count + (samples_between(run[index], run[index + 1], *rules) or 0)
            for index, part in list(chosen.items())[:-1]
        )
        return dict(zip(chosen, accumulate(steps, initial=0), strict=False))


def farthest_reach(processing: Processing, rate: float) -> float:
    """A bound, in nanoseconds, on how far from a sample of the output its input can lie."""
    return 2 * SECOND * longest_reach(processing, rate) / rate + _slack(processing, rate)


def _slack(processing: Processing, rate: float) -> int:
    """The nanoseconds that are read beyond a filter's reach, to resample and to fill gaps."""
    seconds = 0.0
    if processing.resample:
        seconds += _LEAP_SLACK + 2 * LONGEST_KERNEL / rate
    if processing.fill_gaps:
        seconds += 2 * (processing.fill_gaps + processing.decimate / rate)
    return round(min(seconds * SECOND, LATEST))


def _two_records(run: Sequence[ExtentSlice]) -> int:
    """Their nanoseconds. A record's samples are placed by the start of the next one too."""
    return round(2 * max(s.period * s.extent_samples / s.extent.record_count for s in run))


def _taper(processing: Processing, rate: float, length: int) -> int:
    if processing.keeps_offset:
        return 0
    longest = _TAPERED_REACH * longest_reach(processing, rate)
    if band := processing.pre_filter:
        longest = min(longest, _TAPERED_PERIODS * rate / band.f2)
    return round(min(_TAPERED_SHARE * length, longest))


def _beside(
    run: Sequence[ExtentSlice], outwards: range, start: int, end: int, leap: int
) -> tuple[ExtentSlice, ...]:
    """The parts of a run between two times, going outwards from the slice that they adjoin.

    Around a leap second, the other slices may reach `leap` into the times of that one.
    """
    times = (start, end + leap) if outwards.step < 0 else (start - leap, end)
    others = takewhile(bool, (run[index].within(*times) for index in outwards[1:]))
    return tuple(filter(None, [run[outwards[0]].within(start, end), *others]))
