"""Work out, from the indexes alone, what each source's ground motion is to be made of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from ..archive.changes import IndexedSource
from ..archive.processing import Processing
from ..archive.settings import ReprocessSettings
from ..errors import ResponseError
from ..index.paths import digest
from ..index.tables import CHANNELS, EARLIEST, LATEST
from ..join.channels import channel_row
from ..join.timeline import DISPUTED, NO_EPOCH, Timeline, Timelines
from ..metadata.model import ChannelEpoch
from ..problems import Code, Problem
from ..response.checks import rates_agree
from ..response.evaluation import evaluate
from ..response.summary import summarise
from ..selection import Selection
from ..source_id import Codes
from ..sources.listing import SourceListing
from ..storage.listing import stat
from ..storage.urls import public
from ..times import SECOND, format_time
from .fir import longest_reach
from .inputs import Input, Inputs
from .slices import ExtentSlice, runs_of, without_overlaps

#: Each end of a run is tapered over this share of it, as by ObsPy, but for no longer than
#: these periods of `f2`, or than this share of the filter's reach.
_TAPERED_SHARE, _TAPERED_PERIODS, _TAPERED_REACH = 0.025, 2, 1 / 16
#: Rates that drift from file to file share a filter.
_RATE_DIGITS = 5


class FilterWindow(NamedTuple):
    """The part of a run that one source holds, and the parts beside it that a filter may reach."""

    before: tuple[ExtentSlice, ...]
    own: tuple[ExtentSlice, ...]
    after: tuple[ExtentSlice, ...]
    rate: float
    #: In samples: the most reach, the taper, and how far past a sample that decimation keeps
    #: `own` begins.
    limit: int
    taper: int
    phase: int
    epoch: ChannelEpoch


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
        windows = (repr((each[:-1], summarise(each.epoch).response_id)) for each in self.windows)
        files = (self.input, *self.files.values())
        states = (repr((each.entry.size, each.entry.version, each.account)) for each in files)
        return digest(*windows, *states, repr(self.problems), repr(self.input.problems))


class _Finding(NamedTuple):
    code: Code
    predicate: str


class ReprocessPlan:
    """A task for each source with selected data, and the rows of `channels` for the output."""

    def __init__(self, inputs: Inputs, settings: ReprocessSettings) -> None:
        self.tasks: dict[str, ReprocessTask] = {}
        self.channels: list[dict[str, Any]] = []
        #: The channels with selected data, whether or not they can be corrected.
        self.source_ids: set[str] = set()
        self._inputs, self._settings, self._processing = inputs, settings, settings.processing
        self._selection = settings.selection
        self._found: dict[tuple[str, _Finding], list[ExtentSlice]] = defaultdict(list)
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
        seconds = max((2 * longest_reach(self._processing, r) / r for r in rates), default=0)
        margin = round(min(seconds * SECOND, LATEST))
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
        usable: dict[int, list[ExtentSlice]] = defaultdict(list)
        for row, extent_slice in _by_epoch(slices, timeline):
            if finding := _fault(epochs, row, extent_slice.extent.sample_rate, self._processing):
                self._note(finding, [extent_slice])
            else:
                usable[row].append(extent_slice)
        for row, alike in sorted(usable.items()):
            kept, spare = without_overlaps(alike, self._settings.time_tolerance)
            self._note(_Finding(Code.OVERLAP_LEFT_OUT, "overlap others, which are used"), spare)
            for run in runs_of(kept, self._settings.time_tolerance):
                self._add_run(run, epochs[row])
            if any(map(self._selected, kept)):
                self.channels.append(_as_ground_motion(rows[row], self._processing))
        self._report()

    def _add_run(self, run: Sequence[ExtentSlice], epoch: ChannelEpoch) -> None:
        processing, rate = self._processing, float(f"{run[0].extent.sample_rate:.{_RATE_DIGITS}g}")
        length = sum(extent_slice.count for extent_slice in run)
        limit = longest_reach(processing, rate, length)
        taper = _taper(processing, rate, length)
        margin, position = round((limit + taper) * run[0].period), 0
        if (band := processing.pre_filter) and band.f4 > rate / 2:
            predicate = f"end at {rate / 2:g} Hz, before --pre-filter {band} has closed"
            self._note(_Finding(Code.BAND_PAST_NYQUIST, predicate), run)
        chosen = [(i, part) for i, each in enumerate(run) if (part := self._selected(each))]
        leap = SECOND * any(each.leap for each in run)
        for url, group in groupby(chosen, lambda each: each[1].url):
            indices, own = zip(*group, strict=True)
            start, end = own[0].start, own[-1].end
            before = _beside(run, range(indices[0], -1, -1), start - margin, start, leap)[::-1]
            after = _beside(run, range(indices[-1], len(run)), end, end + margin, leap)
            phase = position % processing.decimate
            task = self._task(url)
            task.windows.append(FilterWindow(before, own, after, rate, limit, taper, phase, epoch))
            task.files |= {p.url: self._inputs.files[p.url] for p in (*before, *own, *after)}
            position += sum(extent_slice.count for extent_slice in own)

    def _selected(self, extent_slice: ExtentSlice) -> ExtentSlice | None:
        chosen = extent_slice.within(self._selection.start, self._selection.end)
        return chosen if chosen and chosen.count else None

    def _task(self, url: str) -> ReprocessTask:
        return self.tasks.setdefault(url, ReprocessTask(self._inputs.files[url]))

    def _note(self, finding: _Finding, slices: Iterable[ExtentSlice]) -> None:
        for extent_slice in filter(None, map(self._selected, slices)):
            self._found[extent_slice.url, finding].append(extent_slice)

    def _report(self) -> None:
        for (url, finding), slices in self._found.items():
            self._task(url).problems.append(problem_of(slices, *finding))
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
) -> Iterator[tuple[int, ExtentSlice]]:
    """Slices cut at the boundaries of epochs, each with the row of its epoch."""
    if timeline is None:
        yield from ((NO_EPOCH, extent_slice) for extent_slice in slices)
        return
    starts, ends = np.array([(each.start, each.end - 1) for each in slices], np.int64).T
    cuts = dict(timeline.crossings(starts, ends))
    for index, extent_slice in enumerate(slices):
        for start, end in pairwise([extent_slice.start, *cuts.get(index, ()), extent_slice.end]):
            if (part := extent_slice.within(start, end)) and part.count:
                yield int(timeline.at(np.array([start]))[0]), part


def _fault(
    epochs: Sequence[ChannelEpoch], row: int, rate: float, processing: Processing
) -> _Finding | None:
    """Why data at this rate, in this epoch, cannot be corrected."""
    if row == NO_EPOCH:
        return _Finding(Code.NO_RESPONSE, "lie in no epoch of the metadata; give --metadata")
    if row == DISPUTED:
        return _Finding(Code.UNUSABLE_RESPONSE, "lie in several epochs, whose responses differ")
    if cause := _unusable(epochs[row], rate, processing):
        return _Finding(Code.UNUSABLE_RESPONSE, f"cannot be corrected: {cause}")
    if (band := processing.pre_filter) and band.f1 >= (nyquist := processing.nyquist(rate)):
        highest = f"their Nyquist frequency{' after --decimate' * (processing.decimate > 1)}"
        predicate = f"have nothing in --pre-filter {band}: {highest} is {nyquist:g} Hz"
        return _Finding(Code.IMPOSSIBLE_BAND, predicate)
    return None


def _unusable(epoch: ChannelEpoch, rate: float, processing: Processing) -> str:
    summary = summarise(epoch)
    if summary.fault:
        return summary.fault
    if epoch.sample_rate and not rates_agree(rate, epoch.sample_rate):
        return f"they have {rate:g} Hz, but their epoch has {epoch.sample_rate:g} Hz"
    try:
        evaluate(epoch, (), processing.output)
    except ResponseError as error:
        return str(error).removesuffix("; ask for the native output")
    if processing.sensitivity_only:
        if summary.input_units != processing.unit:
            return f"a sensitivity for {summary.input_units} alone gives no {processing.output}"
        return "" if 0 < abs(summary.sensitivity or 0) < np.inf else "there is no sensitivity"
    if not (epoch.response and epoch.response.stages):
        return "the metadata give a sensitivity and no stages; see --sensitivity-only"
    return ""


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


def _as_ground_motion(row: dict[str, Any], processing: Processing) -> dict[str, Any]:
    rate = row["sample_rate"] and row["sample_rate"] / processing.decimate
    return row | processing.joined | {"sample_rate": rate, "sensitivity_frequency": None}
