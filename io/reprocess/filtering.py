"""Put a run through a kernel, block by block, by overlap and save."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .blocks import Block
from .fir import FirFilter, rising


def filter_blocks(blocks: Iterable[Block], fir: FirFilter, taper: int | None) -> Iterator[Block]:
    """Blocks that follow one another without a gap, filtered. Some come out in several parts.

    `taper` samples at each end are levelled off. If it is None, the ends are mirrored instead.
    """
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


def mirrored(samples: Floats, reach: int) -> Floats:
    """The samples, turned about each end for `reach` more, so that level and slope go on."""
    return np.pad(samples, reach, "reflect", reflect_type="odd")


def _extended(arrays: Iterable[Floats], reach: int, taper: int | None) -> Iterator[Floats]:
    """The samples, with `reach` more at each end.

    An offset or a drift makes no step there, and neither end depends on the far side of the run.
    """
    if reach == 0:
        yield from arrays
        return
    held, begun = np.empty(0), False
    for array in arrays:
        if begun and len(array) >= reach:  # The usual case needs no copy.
            yield from (held, array[:-reach])
            held = array[-reach:].astype(np.float64)
        elif len(held := np.concatenate([held, array])) >= 2 * reach:
            if not begun:
                yield _lead_in(held, held[:reach].mean(), reach, taper)
            yield held[:-reach]
            held, begun = held[-reach:], True
    last = held[-reach:].mean()
    if not begun:
        yield _lead_in(held, held[:reach].mean(), reach, taper)
    after = _lead_in(held[::-1], last, reach, taper)[::-1]
    yield held
    yield after


def _lead_in(samples: Floats, level: float, reach: int, taper: int | None) -> Floats:
    """Give the samples that go before the first. A taper brings those to `level`, in place."""
    if taper is None:
        return mirrored(samples[:reach], reach)[:reach]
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
