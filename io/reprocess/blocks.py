"""Blocks: the samples that pass from step to step, with the clocks of their records."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers
from ..miniseed.timing import elapsed
from ..times import SECOND

Flags = NDArray[np.uint16]
#: The eight flags of a header, and above them one for a record that begins at 23:59:60.
HEADER_FLAGS, SECOND_60 = np.uint16(0xFF), np.uint16(0x100)


class Span(NamedTuple):
    """The times from `start` and before `end`."""

    start: int
    end: int


@dataclass(frozen=True)
class Block:
    """Samples without a gap, and the clocks of the records that they came from."""

    samples: NDArray[Any]
    rate: float
    publication_version: int
    #: For each record: the index of its first sample, which may be negative, its time and flags.
    firsts: Integers
    starts: Integers
    flags: Flags
    #: The index of the first sample in its run, or None for samples that are only read.
    position: int | None = None
    #: Whether the samples fill a gap.
    made_up: bool = False

    @property
    def period(self) -> float:
        """Nanoseconds from sample to sample."""
        return SECOND / self.rate

    def clock(self, indices: Integers) -> tuple[Integers, Flags]:
        """The times and flags of some samples."""
        record = self.firsts.searchsorted(indices, "right") - 1
        times = self.starts[record] + elapsed(indices - self.firsts[record], self.rate)
        return times, self.flags[record]

    def time(self, index: int) -> int:
        """The time of one sample."""
        return int(self.clock(np.array([index]))[0][0])

    def part(self, start: int, stop: int) -> "Block":
        """Some of the samples, with the records that hold them."""
        ends = self.firsts.searchsorted([start, max(stop - 1, start)], "right")
        held = slice(ends[0] - 1, ends[1])
        return replace(
            self,
            samples=self.samples[start:stop],
            firsts=self.firsts[held] - start,
            starts=self.starts[held],
            flags=self.flags[held],
            position=None if self.position is None else self.position + start,
        )

    def every(self, factor: int, first: int) -> "Block":
        """The sample at index `first`, and those at each `factor` after it."""
        samples = self.samples[first::factor]
        firsts = np.unique(-((first - self.firsts) // factor).clip(None, 0))
        firsts = firsts[firsts < len(samples)]
        starts, flags = self.clock(first + firsts * factor)
        rate = self.rate / factor
        return replace(self, samples=samples, rate=rate, firsts=firsts, starts=starts, flags=flags)
