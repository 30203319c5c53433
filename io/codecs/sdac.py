"""What the description language cannot say of the formats in report SDAC-TR-80-3 (1981)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask
from .decoder import Decoded, PayloadBatch, Reader, Status
from .words import WORD_COUNT, WordTable, gather, integers_if_exact, translate

Words = NDArray[np.uint16]

_HIGHEST_GEOTECH_GAIN = 10


@dataclass(frozen=True)
class StatusRule:
    """Which 16-bit words carry status, and in which bits."""

    applies: Callable[[Words], Mask]
    bits: int
    replaces_sample: bool

    def reader(self, values: NDArray[Any], big_endian: bool) -> Reader:
        """Read words by their `values` (in big-endian order), and set their status aside."""
        words = np.arange(WORD_COUNT, dtype=np.uint16)
        if self.replaces_sample:
            values = np.where(self.applies(words), 0, values)
        order = words if big_endian else words.byteswap()
        return _WordsWithStatus(self, WordTable(values[order]), order)


def _has_status_bits(words: Words) -> Mask:
    return (words & 3).astype(np.bool_)


def _is_not_geotech_data(words: Words) -> Mask:
    """Gain codes B to F are status, and 0000 means no data: zero is written A000."""
    marked: Mask = (words >> 12 > _HIGHEST_GEOTECH_GAIN) | (words == 0)
    return marked


LOW_TWO_BITS = StatusRule(_has_status_bits, 0x0003, replaces_sample=False)
GEOTECH_CODES = StatusRule(_is_not_geotech_data, 0xFFFF, replaces_sample=True)


@dataclass(frozen=True)
class _WordsWithStatus:
    rule: StatusRule
    samples: WordTable
    words: NDArray[np.uint16]

    def __call__(self, payloads: PayloadBatch) -> Decoded:
        used = payloads.counts * 2
        payloads, short = payloads.screened(used)
        decoded = payloads.unprovable(self.samples.look_up(payloads), used).without(short)
        words = translate(payloads, self.words)
        positions = np.flatnonzero(self.rule.applies(words))
        status = Status(positions, words[positions] & self.rule.bits, self.rule.replaces_sample)
        return replace(decoded, status=status if len(positions) else None)


@dataclass(frozen=True)
class ShiftedWords:
    """16/(8): a group of 16-bit words, and a group of bytes that say how far to shift each."""

    big_endian: bool
    gains_first: bool

    def __call__(self, payloads: PayloadBatch) -> Decoded:
        used = payloads.counts * 3
        payloads, short = payloads.screened(used)
        start, counts = payloads.offsets, payloads.counts
        words, gains = (start + counts, start) if self.gains_first else (start, start + 2 * counts)
        samples = shift_left(
            gather(payloads._replace(offsets=words), np.dtype(">i2" if self.big_endian else "<i2")),
            gather(payloads._replace(offsets=gains), np.dtype("u1")),
        )
        return replace(payloads.unprovable(samples, used), widens=True).without(short)


def shift_left(words: NDArray[np.int16], gains: NDArray[np.uint8]) -> NDArray[Any]:
    """32-bit integers, or, if one is too large, 64-bit floats, which hold any shift exactly."""
    return integers_if_exact(np.ldexp(words.astype(np.float64), gains))
