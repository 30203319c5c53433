"""Fill short gaps with a straight line between the samples on either side."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..miniseed.timing import elapsed
from ..times import SECOND
from ..waveforms.continuity import allowed_tear
from .blocks import HEADER_FLAGS, Block, Span

_BLOCK_SAMPLES = 1 << 20
#: In nanoseconds: what the rounding of two sample times can add to a tear.
_ROUNDING = 2


def samples_to_fill(tear: float, period: float, longest: float) -> int | None:
    """How many samples fill a gap of `tear` nanoseconds, to within half a period.

    None if there is no gap, or if they would last for more than `longest` seconds.
    """
    count = math.ceil((tear - _ROUNDING) / period - 0.5)
    return count if tear > 0 and count * period <= longest * SECOND + _ROUNDING else None


@dataclass(frozen=True)
class GapFiller:
    """Fills the gaps of up to `longest` seconds. Made-up samples are written only within `span`."""

    longest: float
    time_tolerance: float | None
    span: Span
    #: So many samples count as made up at least. Where the rate is lowered by that factor, even
    #: the shortest gap then shows in a sample of the output.
    least_marked: int = 1

    def fill(self, blocks: Iterable[Block | None]) -> Iterator[Block | None]:
        """The blocks, with made-up ones between them. None stands for a gap, in and out."""
        last: Block | None = None
        added = to_mark = 0
        for block in filter(None, blocks):
            count = self._missing(last, block) if last else 0
            if count is None:
                yield None
                to_mark = 0
            elif last and count:
                position = _position_between(last, block, count)
                for made in _line(last, block, count, position):
                    yield from self._placed(made)
                if position is not None and block.position is not None:
                    added = position + count - block.position
                to_mark = max(self.least_marked - count, 0)
            position = None if block.position is None else block.position + added
            last, size = replace(block, position=position), len(block.samples)
            if marked := min(to_mark, size):
                yield replace(last.part(0, marked), made_up=True)
            if marked < size:
                yield last.part(marked, size)
            to_mark -= marked

    def _missing(self, last: Block, later: Block) -> int | None:
        tear = later.time(0) - last.time(len(last.samples) - 1) - last.period
        if tear <= allowed_tear(last.rate, self.time_tolerance) + _ROUNDING:
            return 0
        return samples_to_fill(tear, last.period, self.longest)

    def _placed(self, made: Block) -> Iterator[Block]:
        """The parts of a made-up block before, within and after the span."""
        size, unwritten = len(made.samples), replace(made, position=None)
        first, stop = made.clock(np.arange(size))[0].searchsorted(self.span).tolist()
        parts = unwritten.part(0, first), made.part(first, stop), unwritten.part(stop, size)
        yield from (part for part in parts if len(part.samples))


def _position_between(last: Block, later: Block, count: int) -> int | None:
    """That of a gap's first sample, if the samples on either side of it have one."""
    if last.position is not None:
        return last.position + len(last.samples)
    return None if later.position is None else later.position - count


def _line(last: Block, later: Block, count: int, position: int | None) -> Iterator[Block]:
    """Samples that keep the beat and the type of those before them."""
    begin, low = last.time(len(last.samples) - 1), float(last.samples[-1])
    slope = (float(later.samples[0]) - low) / (later.time(0) - begin)
    for done in range(0, count, _BLOCK_SAMPLES):
        since = elapsed(np.arange(done, min(done + _BLOCK_SAMPLES, count)) + 1, last.rate)
        values = low + slope * since
        values = values if last.samples.dtype.kind == "f" else np.rint(values)
        yield replace(
            last,
            samples=values.astype(last.samples.dtype),
            firsts=np.zeros(1, np.int64),
            starts=begin + since[:1],
            flags=last.flags[-1:] & HEADER_FLAGS,
            position=None if position is None else position + done,
            made_up=True,
        )
