"""Put a run through a kernel, block by block, by overlap and save."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..miniseed.timing import elapsed
from .fir import FirFilter, rising


@dataclass(frozen=True)
class Block:
    """Samples without a gap, and the clocks of the records that they came from."""

    samples: Floats
    rate: float
    publication_version: int
    #: For each record: the index of its first sample, which may be negative, its time and flags.
    firsts: Integers
    starts: Integers
    flags: NDArray[np.uint8]
    #: The index of the first sample in its run, or None for samples that are only read.
    position: int | None = None

    def clock(self, indices: Integers) -> tuple[Integers, NDArray[np.uint8]]:
        """The times and flags of some samples."""
        record = self.firsts.searchsorted(indices, "right") - 1
        times = self.starts[record] + elapsed(indices - self.firsts[record], self.rate)
        return times, self.flags[record]

    def part(self, start: int, stop: int) -> "Block":
        """Some of the samples."""
        position = None if self.position is None else self.position + start
        samples, firsts = self.samples[start:stop], self.firsts - start
        return replace(self, samples=samples, firsts=firsts, position=position)


def filter_blocks(blocks: Iterable[Block], fir: FirFilter, taper: int) -> Iterator[Block]:
    """Blocks that follow one another without a gap, filtered. Some come out in several parts."""
    waiting: deque[Block] = deque()

    def samples() -> Iterator[Floats]:
        for block in blocks:
            # Only their number is needed again, so the samples need not wait in memory.
            waiting.append(replace(block, samples=np.broadcast_to(0.0, len(block.samples))))
            yield block.samples

    for filtered in _convolved(_extended(samples(), fir.reach, taper), fir):
        while len(filtered):
            block = waiting.popleft()
            if (count := len(block.samples)) > len(filtered):
                waiting.appendleft(block.part(len(filtered), count))
            yield replace(block, samples=filtered[:count].copy())
            filtered = filtered[count:]
        del filtered  # Even an empty view would keep a whole transform while the next is made.


def _extended(arrays: Iterable[Floats], reach: int, taper: int) -> Iterator[Floats]:
    """Each end is tapered to the mean of the `reach` samples beside it, and goes on at that level.

    So an offset or a drift makes no step, and neither end depends on the far side of the run.
    """
    if reach == 0:
        yield from arrays
        return
    held, begun = np.empty(0), False
    for array in arrays:
        if len(held := np.concatenate([held, array])) >= 2 * reach:
            if not begun:
                yield _level_off(held, held[:reach].mean(), reach, taper)
            yield held[:-reach]
            held, begun = held[-reach:], True
    last = held[-reach:].mean()
    if not begun:
        yield _level_off(held, held[:reach].mean(), reach, taper)
    after = _level_off(held[::-1], last, reach, taper)
    yield held
    yield after


def _level_off(samples: Floats, level: float, reach: int, taper: int) -> Floats:
    """Taper the first samples in place, and give those that are to go before them."""
    end = samples[: min(taper, len(samples) // 2)]
    end[:] = level + (end - level) * rising(np.arange(len(end)) / max(len(end), 1))
    return np.full(reach, level)


def _convolved(arrays: Iterable[Floats], fir: FirFilter) -> Iterator[Floats]:
    size, overlap = fir.block, 2 * fir.reach
    block, filled = np.empty(size), 0
    for array in arrays:
        while count := min(len(array), size - filled):
            block[filled : filled + count], array = array[:count], array[count:]
            if (filled := filled + count) == size:
                yield fir.apply(block)
                block[:overlap], filled = block[size - overlap :], overlap
    if filled > overlap:
        yield fir.apply(block[:filled])
