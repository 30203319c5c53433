"""The steps from a filter window to records: read, fill gaps, filter, change the rate, pack."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..errors import FormatError, ResponseError
from ..miniseed.records import Records
from ..problems import Code, Problem
from ..storage.errors import UnreadableError
from .blocks import Block
from .filtering import filter_blocks
from .fir import FirFilter, design, longest_reach, lowers_rate
from .gaps import GapFiller
from .grid import Grid, interpolator
from .packing import pack
from .plan import problem_of
from .reading import BlockReader, ProcessedError
from .resampling import Resampler
from .slices import ExtentSlice
from .windows import FilterWindow

_LARGEST = float(np.finfo(np.float32).max)


@dataclass
class Correction:
    """Turns one filter window into records, and adds its findings to `problems`."""

    window: FilterWindow
    reader: BlockReader
    time_tolerance: float | None
    problems: list[Problem]

    def __post_init__(self) -> None:
        self._calibration = self.window.calibration
        self._processing = self._calibration.filtering
        self._grid = Grid.of(hertz) if (hertz := self._processing.resample) else None

    def records(self) -> Iterator[Records]:
        """The window's output, in the order of time."""
        source_id, made_up = self.window.own[0].extent.source_id, 0
        try:
            for block in self._output():
                made_up += block.made_up * len(block.samples)
                header, tolerance = self._calibration.header, self.time_tolerance
                yield pack(self._as_stored(block), source_id, header, tolerance, self._grid)
        except (ResponseError, ProcessedError) as error:
            self._note(Code.UNUSABLE_RESPONSE, f"cannot be corrected: {error}")
        if made_up:
            problem = problem_of(self.window.own, Code.GAPS_FILLED, "had short gaps, now filled")
            self.problems.append(replace(problem, count=made_up))

    def _output(self) -> Iterator[Block]:
        fir = self._filter()
        taper = min(self.window.taper, fir.reach)
        blocks = self._filled(self._blocks(fir.reach + taper))
        for is_gap, unbroken in groupby(blocks, lambda block: block is None):
            if not is_gap:
                filtered = self._filtered(filter(None, unbroken), fir, taper)
                grid = self._grid
                yield from self._resampled(filtered, grid) if grid else self._decimated(filtered)

    def _filter(self) -> FirFilter:
        window = self.window
        fir = design(self._calibration.epoch, window.rate, self._processing, window.limit)
        if not fir.settled and window.limit == longest_reach(self._processing, window.rate):
            seconds = window.limit / window.rate
            self._note(Code.FILTER_CUT_SHORT, f"need a filter that reaches over {seconds:g} s")
        return fir

    def _blocks(self, margin: int) -> Iterator[Block | None]:
        """The window's samples and `margin` more on either side. None stands for a gap."""
        window = self.window
        span = round(margin * window.own[0].period) + window.slack
        start, end, position = window.own[0].start, window.own[-1].end, window.phase
        yield from self._beside(window.before, start - span, None)
        for block in (block for each in window.own for block in self.reader.blocks(each)):
            if not np.isfinite(block.samples).all():
                self._note(Code.SAMPLES_NOT_FINITE, "hold NaNs or infinities")
            yield from _finite(replace(block, position=position))
            position += len(block.samples)
        yield from self._beside(window.after, None, end + span)

    def _beside(
        self, slices: Sequence[ExtentSlice], start: int | None, end: int | None
    ) -> Iterator[Block | None]:
        for extent_slice in filter(None, (each.within(start, end) for each in slices)):
            try:
                for block in self.reader.blocks(extent_slice):
                    yield from _finite(block)
            except (UnreadableError, FormatError) as error:
                self._note(Code.NEIGHBOUR_UNREAD, f"are tapered as at a gap: {error}")
                yield None

    def _filled(self, blocks: Iterable[Block | None]) -> Iterable[Block | None]:
        processing, rate = self._processing, self.window.rate
        if processing.fill_gaps is None:
            return blocks
        factor = rate / processing.output_rate(rate) if lowers_rate(processing, rate) else 1
        least = math.ceil(round(factor, 3))
        filler = GapFiller(processing.fill_gaps, self.time_tolerance, self.window.span, least)
        return filler.fill(blocks)

    def _filtered(self, blocks: Iterable[Block], fir: FirFilter, taper: int) -> Iterable[Block]:
        processing, prepared = self._processing, map(self._calibration.prepared, blocks)
        if processing.output is None and fir.reach == 0:
            return prepared
        is_mirrored = processing.keeps_offset and processing.resample
        return filter_blocks(prepared, fir, None if is_mirrored else taper)

    def _resampled(self, blocks: Iterable[Block], grid: Grid) -> Iterator[Block]:
        resampler = Resampler(grid, interpolator(self.window.rate, grid.rate), self.window.span)
        yield from resampler.resample(blocks)
        if resampler.went_back:
            predicate = "hold a leap second or a step back, whose samples have no time on the grid"
            self._note(Code.OFF_GRID, predicate)

    def _decimated(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The samples that are this window's to write, less those that `--decimate` drops."""
        factor = self._processing.decimate
        for block in blocks:
            if block.position is not None and -block.position % factor < len(block.samples):
                yield block.every(factor, -block.position % factor)

    def _as_stored(self, block: Block) -> Block:
        """Counts that were not filtered keep their type, since a float could round them."""
        if self._calibration.processing.keeps_counts:
            return block
        if not np.abs(block.samples).max() <= _LARGEST:
            raise ResponseError("the result is too large for 32-bit floats")
        return replace(block, samples=block.samples.astype(np.float32))

    def _note(self, code: Code, predicate: str) -> None:
        if (problem := problem_of(self.window.own, code, predicate)) not in self.problems:
            self.problems.append(problem)


def _finite(block: Block) -> Iterator[Block | None]:
    """A transform would spread one NaN over all its samples, so they count as gaps."""
    finite = np.isfinite(block.samples)
    edges = (np.flatnonzero(finite[1:] != finite[:-1]) + 1).tolist()
    for start, stop in zip([0, *edges], [*edges, len(finite)], strict=True):
        yield block.part(start, stop) if finite[start] else None
