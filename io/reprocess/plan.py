"""Work out, from the indexes alone, what each source's ground motion is to be made of."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import accumulate, groupby, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from ..archive.indexed import IndexedSource
from ..archive.processing import MOST_RATE_CHANGE, Processing
from ..archive.settings import ReprocessSettings
from ..index.paths import digest
from ..index.tables import CHANNELS, EARLIEST, LATEST
from ..join.channels import channel_row
from ..join.timeline import DISPUTED, NO_EPOCH, Timeline, Timelines
from ..metadata.model import ChannelEpoch
from ..problems import Code, Problem
from ..response.summary import summarise
from ..selection import Selection
from ..source_id import Codes
from ..sources.listing import SourceListing
from ..storage.listing import stat
from ..storage.urls import public
from ..times import SECOND, format_time
from .blocks import Span
from .calibration import Calibration, Fault, calibrate
from .fir import longest_reach, lowers_rate
from .grid import LONGEST_KERNEL, Grid
from .inputs import Input, Inputs
from .slices import ExtentSlice, runs_of, samples_between, without_overlaps

#: Each end of a run is tapered over this share of it, as by ObsPy, but for no longer than
#: these periods of `f2`, or than this share of the filter's reach.
_TAPERED_SHARE, _TAPERED_PERIODS, _TAPERED_REACH = 0.025, 2, 1 / 16
#: Rates that drift from file to file share a filter.
_RATE_DIGITS = 5
#: In seconds: enough to find both sides of a leap second.
_LEAP_SLACK = 3
#: Part of every recipe. Raise it when the same input is to give other samples, times or findings:
#: the next run then writes again what an earlier seedbeam wrote.
_METHOD = "2"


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


@dataclass
class ReprocessTask:
    """All that it takes to write one source's file. It holds no samples."""

    input: Input
    windows: list[FilterWindow] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    #: The files that the windows lie in, by URL.
    files: dict[str, Input] = field(default_factory=dict)

    @property
    def recipe(self) -> str:
        """A digest of all that decides the file, beside the settings."""
        windows = (
            repr((each[:-1], each.calibration.header, each.calibration.joined))
            for each in self.windows
        )
        files = (self.input, *self.files.values())
        states = (repr((each.entry.size, each.entry.version, each.account)) for each in files)
        return digest(_METHOD, *windows, *states, repr(self.problems), repr(self.input.problems))


class ReprocessPlan:
    """A task for each source with selected data, and the output's `channels` and `responses`."""

    def __init__(self, inputs: Inputs, settings: ReprocessSettings) -> None:
        self.tasks: dict[str, ReprocessTask] = {}
        self.channels: list[dict[str, Any]] = []
        self.responses: dict[str, dict[str, Any]] = {}
        #: The channels with selected data, whether or not they can be corrected.
        self.source_ids: set[str] = set()
        self._inputs, self._settings, self._processing = inputs, settings, settings.processing
        self._selection = settings.selection
        self._found: dict[tuple[str, Fault], list[ExtentSlice]] = defaultdict(list)
        for source_id, slices in inputs.channels(self._widened()):
            self._add_channel(source_id, slices)

    def tasks_for(
        self, listing: SourceListing, indexed: Mapping[str, IndexedSource]
    ) -> dict[str, ReprocessTask]:
        """By URL, a task for each source that a run has to compare with its archive.

        Those are the listed files and the archives' files, and those of earlier runs whose recipe
        has changed because a new source is their neighbour.
        """
        files, in_archives = self._inputs.files, self._inputs.in_archives
        listed = {file.url: files.get(file.url) or Input(file, {}) for file in listing.entries}
        listed |= {url: files[url] for url in in_archives if public(url) in indexed}
        tasks = {url: ReprocessTask(each) for url, each in listed.items()}
        for url, task in self.tasks.items():
            before = indexed.get(public(url))
            is_new = before is None or before.recipe != task.recipe
            if url in listed or url in in_archives or (is_new and stat(url)):
                tasks[url] = task
        return tasks

    def _widened(self) -> Selection:
        """The selection, with all that a filter at any rate could reach from it."""
        selection = self._selection
        if selection.start is None and selection.end is None:
            return selection
        rates = {
            extent_slice.extent.sample_rate
            for _, slices in self._inputs.channels(selection)
            for extent_slice in slices
        }
        processing = self._processing
        reaches = (
            2 * SECOND * longest_reach(processing, r) / r + _slack(processing, r) for r in rates
        )
        margin = round(min(max(reaches, default=0), LATEST))
        start = None if selection.start is None else max(selection.start - margin, EARLIEST)
        end = None if selection.end is None else min(selection.end + margin, LATEST)
        return replace(selection, start=start, end=end)

    def _add_channel(self, source_id: str, slices: Sequence[ExtentSlice]) -> None:
        if not any(map(self._selected, slices)):
            return
        self.source_ids.add(source_id)
        epochs = self._inputs.epochs(source_id)
        rows = [channel_row(epoch, summarise(epoch), None) for epoch in epochs]
        timeline = Timelines(CHANNELS.from_rows(rows)).of(source_id)
        used: dict[int, Calibration] = {}
        for row, alike in _by_epoch(slices, timeline):
            if any(map(self._selected, alike)) and (done := self._add_epoch(alike, epochs, row)):
                used[row] = done
        for row in sorted(used.keys() - {NO_EPOCH, DISPUTED}):
            self._add_rows(rows[row], used[row])
        self._report()

    def _add_epoch(
        self, slices: Sequence[ExtentSlice], epochs: Sequence[ChannelEpoch], row: int
    ) -> Calibration | None:
        """Plan the slices that lie in one epoch. Returns their calibration, if any are written."""
        processing, tolerance = self._processing, self._settings.time_tolerance
        calibration = calibrate(epochs, row, processing)
        usable = []
        for extent_slice in slices:
            if fault := _fault(calibration, extent_slice.extent.sample_rate):
                self._note(fault, [extent_slice])
            else:
                usable.append(extent_slice)
        if isinstance(calibration, Fault):
            self._carry(calibration.doubts, slices)
            return None
        kept, spare = without_overlaps(usable, tolerance)
        self._note(Fault(Code.OVERLAP_LEFT_OUT, "overlap others, which are used"), spare)
        self._carry(calibration.doubts, kept)
        for run in runs_of(kept, tolerance, processing.fill_gaps):
            self._add_run(run, calibration)
        return calibration if any(map(self._selected, kept)) else None

    def _add_rows(self, row: dict[str, Any], calibration: Calibration) -> None:
        """Describe the output of one epoch in `channels`, and in `responses` if it keeps one."""
        processing, joined = self._processing, calibration.joined
        row = row | joined
        row["sample_rate"] = processing.resample or (
            row["sample_rate"] and processing.output_rate(row["sample_rate"])
        )
        if processing.output:
            row["sensitivity_frequency"] = None
        self.channels.append(row)
        if name := row["response_id"]:
            curve = asdict(summarise(calibration.epoch).curve)
            self.responses[name] = {"response_id": name, "input_units": row["input_units"], **curve}

    def _add_run(self, run: Sequence[ExtentSlice], calibration: Calibration) -> None:
        processing = calibration.filtering
        rate = float(f"{run[0].extent.sample_rate:.{_RATE_DIGITS}g}")
        length = sum(extent_slice.count for extent_slice in run)
        limit = longest_reach(processing, rate, length)
        taper = _taper(processing, rate, length)
        slack = _slack(processing, rate) + _two_records(run) * bool(processing.resample)
        margin = round((limit + taper) * run[0].period) + slack
        chosen = [(i, part) for i, each in enumerate(run) if (part := self._selected(each))]
        if not chosen:
            return
        bounds = self._bounds(run, [index for index, _ in chosen])
        positions = self._positions(run, chosen)
        self._note_limits(run, calibration, rate, Span(bounds[0], bounds[-1]))
        leap = SECOND * any(each.leap for each in run)
        for url, group in groupby(range(len(chosen)), lambda number: chosen[number][1].url):
            numbers = list(group)
            indices, own = zip(*(chosen[number] for number in numbers), strict=True)
            start, end = own[0].start, own[-1].end
            window = FilterWindow(
                _beside(run, range(indices[0], -1, -1), start - margin, start, leap)[::-1],
                own,
                _beside(run, range(indices[-1], len(run)), end, end + margin, leap),
                Span(bounds[numbers[0]], bounds[numbers[-1] + 1]),
                *(rate, limit, taper, positions[numbers[0]] % processing.decimate, slack),
                calibration,
            )
            task, near = self._task(url), (*window.before, *own, *window.after)
            task.windows.append(window)
            task.files |= {each.url: self._inputs.files[each.url] for each in near}

    def _bounds(self, run: Sequence[ExtentSlice], chosen: Sequence[int]) -> list[int]:
        """The times between which each chosen slice writes new samples. A gap goes to the later."""
        start, end = self._selection.start, self._selection.end
        first, last = run[0].start, run[-1].end + SECOND * bool(run[-1].leap)
        return [
            first if start is None else max(first, start),
            *(min(run[index - 1].end, run[index].start) for index in chosen[1:]),
            last if end is None else min(last, end),
        ]

    def _positions(
        self, run: Sequence[ExtentSlice], chosen: Sequence[tuple[int, ExtentSlice]]
    ) -> list[int]:
        """For each chosen slice, how many samples lie before it, the made-up ones included."""
        rules = run[0].extent.sample_rate, self._settings.time_tolerance, self._processing.fill_gaps
        steps = (
            part.count + (samples_between(run[index], run[index + 1], *rules) or 0)
            for index, part in chosen[:-1]
        )
        return list(accumulate(steps, initial=0))

    def _note_limits(
        self, run: Sequence[ExtentSlice], calibration: Calibration, rate: float, span: Span
    ) -> None:
        """Warn of what the output of a run cannot give."""
        band, hertz = self._processing.pre_filter, self._processing.resample
        if band and band.f4 > rate / 2:
            predicate = f"end at {rate / 2:g} Hz, before --pre-filter {band} has closed"
            self._note(Fault(Code.BAND_PAST_NYQUIST, predicate), run)
        if hertz and not Grid.of(hertz).indices(span):
            predicate = f"lie between two samples of --resample {hertz:g}, and so give none"
            self._note(Fault(Code.FILTER_CUT_SHORT, predicate), run)
        if predicate := calibration.other_rate(rate):
            self._note(Fault(Code.RATE_MISMATCH, predicate), run)

    def _carry(self, doubts: Sequence[Problem], slices: Iterable[ExtentSlice]) -> None:
        """Give the findings about a response to each source that has data in its epoch."""
        for url in dict.fromkeys(each.url for each in slices if doubts and self._selected(each)):
            task = self._task(url)
            known = {*task.problems, *task.input.problems}
            task.problems += [doubt for doubt in doubts if doubt not in known]

    def _selected(self, extent_slice: ExtentSlice) -> ExtentSlice | None:
        chosen = extent_slice.within(self._selection.start, self._selection.end)
        return chosen if chosen and chosen.count else None

    def _task(self, url: str) -> ReprocessTask:
        return self.tasks.setdefault(url, ReprocessTask(self._inputs.files[url]))

    def _note(self, finding: Fault, slices: Iterable[ExtentSlice]) -> None:
        for extent_slice in filter(None, map(self._selected, slices)):
            self._found[extent_slice.url, finding].append(extent_slice)

    def _report(self) -> None:
        for (url, finding), slices in self._found.items():
            self._task(url).problems.append(problem_of(slices, finding.code, finding.predicate))
        self._found.clear()


def problem_of(slices: Sequence[ExtentSlice], code: Code, predicate: str) -> Problem:
    """One finding about some slices of a channel."""
    source_id = slices[0].extent.source_id
    codes = Codes.from_source_id(source_id)
    first, last = min(each.first for each in slices), max(each.last for each in slices)
    span = f"from {format_time(first)} to {format_time(last)}"
    message = f"{codes if any(codes) else source_id}: data {span} {predicate}"
    return Problem(code, message, count=len(slices), source_id=source_id)


def _by_epoch(
    slices: Sequence[ExtentSlice], timeline: Timeline | None
) -> list[tuple[int, list[ExtentSlice]]]:
    """Slices cut at the boundaries of epochs: for each stretch of one epoch, its row and slices."""
    if timeline is None:
        return [(NO_EPOCH, list(slices))]
    starts, ends = np.array([(each.start, each.end - 1) for each in slices], np.int64).T
    cuts = dict(timeline.crossings(starts, ends))
    changes = timeline.edges[np.diff(timeline.rows) != 0].tolist()
    groups = defaultdict(list)
    for index, extent_slice in enumerate(slices):
        for start, end in pairwise([extent_slice.start, *cuts.get(index, ()), extent_slice.end]):
            if (part := extent_slice.within(start, end)) and part.count:
                row = int(timeline.at(np.array([start]))[0])
                groups[bisect_right(changes, start), row].append(part)
    return [(row, alike) for (_, row), alike in sorted(groups.items())]


def _fault(calibration: Calibration | Fault, rate: float) -> Fault | None:
    """Why data at this rate, with this calibration, cannot be written."""
    if isinstance(calibration, Fault):
        return calibration
    processing = calibration.processing
    if processing.output and (predicate := calibration.other_rate(rate)):
        return Fault(Code.UNUSABLE_RESPONSE, f"cannot be corrected: they {predicate}")
    if (hertz := processing.resample) and max(hertz / rate, rate / hertz) > MOST_RATE_CHANGE:
        apart = f"over {MOST_RATE_CHANGE:,} times more or less than --resample {hertz:g}"
        return Fault(Code.IMPOSSIBLE_RATE, f"have {rate:g} Hz, which is {apart}")
    if (band := processing.pre_filter) and band.f1 >= (nyquist := processing.nyquist(rate)):
        highest = f"their {'new ' * lowers_rate(processing, rate)}Nyquist frequency"
        predicate = f"have nothing in --pre-filter {band}: {highest} is {nyquist:g} Hz"
        return Fault(Code.IMPOSSIBLE_BAND, predicate)
    return None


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
