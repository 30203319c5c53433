"""Work out, from the indexes alone, what each source's output is to be made of."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from ..archive.indexed import IndexedSource
from ..archive.processing import MOST_RATE_CHANGE
from ..archive.settings import ReprocessSettings
from ..index.paths import digest
from ..index.tables import CHANNELS, EARLIEST, LATEST
from ..join.channels import channel_row
from ..join.timeline import DISPUTED, NO_EPOCH, Timeline, Timelines
from ..problems import Code, Problem
from ..response.summary import summarise
from ..selection import Selection
from ..source_id import Codes
from ..sources.listing import SourceListing
from ..storage.listing import stat
from ..storage.locations import Location, public
from ..times import SECOND, format_time
from .blocks import Span
from .calibration import Calibration, Fault, calibrate
from .fir import lowers_rate
from .grid import Grid
from .inputs import Input, Inputs
from .metadata_findings import MetadataFindings
from .slices import ExtentSlice, follows, runs_of, without_overlaps
from .windows import FilterWindow, Run, farthest_reach

#: Part of every recipe. Raise it when the same input is to give other samples, times or findings:
#: the next run then writes again what an earlier seedbeam wrote.
_METHOD = "2"
#: In nanoseconds: what the rounding of sample times can come to.
_ROUNDING = 3


@dataclass
class ReprocessTask:
    """All that it takes to write one source's file. It holds no samples."""

    input: Input
    windows: list[FilterWindow] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    #: The files that the windows lie in, by URL.
    files: dict[Location, Input] = field(default_factory=dict)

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
        self.tasks: dict[Location, ReprocessTask] = {}
        self.channels: list[dict[str, Any]] = []
        self.responses: dict[str, dict[str, Any]] = {}
        #: The channels with selected data, whether or not they can be corrected.
        self.source_ids: set[str] = set()
        self._inputs, self._settings, self._processing = inputs, settings, settings.processing
        self._selection = settings.selection
        self._findings = MetadataFindings(index.paths for index in inputs.indexes)
        self._found: dict[tuple[Location, Fault], list[ExtentSlice]] = defaultdict(list)
        for source_id, slices in inputs.channels(self._widened()):
            self._add_channel(source_id, slices)

    def tasks_for(
        self, listing: SourceListing, indexed: Mapping[str, IndexedSource]
    ) -> dict[Location, ReprocessTask]:
        """By URL, a task for each source that a run has to compare with its archive.

        Those are the listed files with their members, the archives' files, and those of earlier
        runs whose recipe has changed because a new source is their neighbour.
        """
        files, in_archives = self._inputs.files, self._inputs.in_archives
        listed = {file.url: files.get(file.url) or Input(file, {}) for file in listing.entries}
        listed |= self._inputs.members_of(listed.values())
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
        reach = max((farthest_reach(self._processing, rate) for rate in rates), default=0)
        margin = round(min(reach, LATEST))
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
        stretches = _by_epoch(slices, timeline)
        seams = _seams(stretches, timeline, self._settings.time_tolerance)
        for row, alike in stretches:
            if any(map(self._selected, alike)):
                calibration = calibrate(epochs, row, self._processing, self._findings)
                if isinstance(calibration, Fault):
                    self._note(calibration, alike)
                    self._carry(calibration.doubts, alike)
                elif self._add_epoch(alike, calibration, seams):
                    used[row] = calibration
        for row in sorted(used.keys() - {NO_EPOCH, DISPUTED}):
            self._add_rows(rows[row], used[row])
        self._report()

    def _add_epoch(
        self, slices: Sequence[ExtentSlice], calibration: Calibration, seams: Mapping[int, int]
    ) -> bool:
        """Plan the slices that lie in one epoch. Returns whether any of them are written."""
        tolerance, usable = self._settings.time_tolerance, []
        for extent_slice in slices:
            if fault := _fault(calibration, extent_slice.extent.sample_rate):
                self._note(fault, [extent_slice])
            else:
                usable.append(extent_slice)
        kept, spare = without_overlaps(usable, tolerance)
        self._note(Fault(Code.OVERLAP_LEFT_OUT, "overlap others, which are used"), spare)
        self._carry(calibration.doubts, kept)
        runs = list(runs_of(kept, tolerance, self._processing.fill_gaps))
        seams = {**seams, **self._rate_seams(runs)}
        for run in runs:
            start, end = run[0].start, run[-1].end + SECOND * bool(run[-1].leap)
            span = Span(seams.get(start, start), seams.get(end, end))
            self._add_run(Run(run, span, calibration, tolerance))
        return any(map(self._selected, kept))

    def _rate_seams(self, runs: Sequence[Sequence[ExtentSlice]]) -> dict[int, int]:
        """The seams of the runs that only a change of rate divides. Each gets a warning."""
        seams: dict[int, int] = {}
        for (*_, last), (first, *_) in pairwise(runs):
            if follows(last, first, last.extent.sample_rate, self._settings.time_tolerance):
                seams |= _seam(last, first, first.start)
                if not self._processing.keeps_counts:
                    predicate = "follow others of another rate, and are filtered apart from them"
                    self._note(Fault(Code.RATE_CHANGE, predicate), [first])
        return seams

    def _add_rows(self, row: dict[str, Any], calibration: Calibration) -> None:
        """Describe the output of one epoch in `channels`, and in `responses` if it keeps one."""
        processing, rate = self._processing, row["sample_rate"]
        row = row | calibration.joined
        row["sample_rate"] = processing.output_rate(rate) if rate else processing.resample
        if processing.output:
            row["sensitivity_frequency"] = None
        self.channels.append(row)
        if name := row["response_id"]:
            curve = asdict(summarise(calibration.epoch).curve)
            self.responses[name] = {"response_id": name, "input_units": row["input_units"], **curve}

    def _add_run(self, run: Run) -> None:
        if windows := run.windows(self._selection):
            self._note_limits(run, Span(windows[0].span.start, windows[-1].span.end))
        for window in windows:
            task, near = self._task(window.own[0].url), (*window.before, *window.own, *window.after)
            task.windows.append(window)
            task.files |= {each.url: self._inputs.files[each.url] for each in near}

    def _note_limits(self, run: Run, span: Span) -> None:
        """Warn of what the output of a run cannot give."""
        band, hertz, rate = self._processing.pre_filter, self._processing.resample, run.rate
        if band and band.f4 > rate / 2:
            predicate = f"end at {rate / 2:g} Hz, before --pre-filter {band} has closed"
            self._note(Fault(Code.BAND_PAST_NYQUIST, predicate), run.slices)
        if hertz and not Grid.of(hertz).indices(span):
            predicate = f"lie between two samples of --resample {hertz:g}, and so give none"
            self._note(Fault(Code.OFF_GRID, predicate), run.slices)
        if predicate := run.calibration.other_rate(rate):
            self._note(Fault(Code.RATE_MISMATCH, predicate), run.slices)

    def _carry(self, doubts: Sequence[Problem], slices: Iterable[ExtentSlice]) -> None:
        """Give the findings about a response to each source that has data in its epoch."""
        for url in dict.fromkeys(each.url for each in slices if doubts and self._selected(each)):
            task = self._task(url)
            known = {*task.problems, *task.input.problems}
            task.problems += [doubt for doubt in doubts if doubt not in known]

    def _selected(self, extent_slice: ExtentSlice) -> ExtentSlice | None:
        return extent_slice.selected(self._selection)

    def _task(self, url: Location) -> ReprocessTask:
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


def _seams(
    stretches: Sequence[tuple[int, list[ExtentSlice]]],
    timeline: Timeline | None,
    time_tolerance: float | None,
) -> dict[int, int]:
    """The seams where data go on across a change of epoch."""
    seams: dict[int, int] = {}
    for (_, earlier), (_, later) in pairwise(stretches):
        last, first = max(earlier, key=attrgetter("end")), min(later, key=attrgetter("start"))
        if timeline and follows(last, first, last.extent.sample_rate, time_tolerance):
            change = int(timeline.edges[timeline.edges.searchsorted(first.start, "right") - 1])
            seams |= _seam(last, first, change)
    return seams


def _seam(last: ExtentSlice, first: ExtentSlice, change: int) -> dict[int, int]:
    """For the ends of two runs that meet, the time at which the one takes over from the other.

    Both are resampled up to it, so that the grid loses no sample between them. The earlier run
    reaches only to just before its next sample is due.
    """
    due = last.last + int(last.period) - _ROUNDING
    return dict.fromkeys((last.end, first.start), max(min(change, due), last.end - _ROUNDING))


def _fault(calibration: Calibration, rate: float) -> Fault | None:
    """Why data at this rate, with this calibration, cannot be written."""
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
