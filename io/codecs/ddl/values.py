"""What the primitives compile to: a number as a weighted sum of the payload's bits.

However a number is spelt, it has one such form, so formats can be compared by meaning.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers

_LONGEST_RUN = 56  # what one 64-bit load holds at any bit offset


class BitStream:
    """Bytes that can be read at many bit positions at once."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        padded = np.concatenate((data, np.zeros(8, np.uint8)))
        self._words: Integers = np.ndarray(len(data) + 1, ">i8", padded, strides=(1,))

    def read(self, positions: Integers, width: int, signed: bool = False) -> Integers:
        """The `width` bits that start at each position."""
        numbers: Integers = (self._words[positions >> 3] << (positions & 7)) >> (64 - width)
        return numbers if signed else numbers & ((1 << width) - 1)


class _Run(NamedTuple):
    """Adjacent bits that form a binary number, and the weight of the last."""

    start: int
    width: int
    weight: int
    signed: bool


@dataclass(frozen=True)
class Value:
    """(±(constant + the weights of the set bits) + bias) / denominator.

    Bits are counted in stream order from the start of the unit that holds the value.
    """

    weights: tuple[tuple[int, int], ...]  # (bit, weight), by bit
    constant: int = 0
    sign_bit: int | None = None
    bias: int = 0
    denominator: int = 1

    @cached_property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest numerator."""
        low = self.constant + sum(min(weight, 0) for _, weight in self.weights)
        high = self.constant + sum(max(weight, 0) for _, weight in self.weights)
        if self.sign_bit is not None:
            low, high = min(low, -high), max(high, -low)
        return low + self.bias, high + self.bias

    def fits(self, bits: int) -> bool:
        """Whether every numerator is a two's complement number of that size."""
        low, high = self.limits
        return -(1 << bits - 1) <= low and high < 1 << bits - 1

    def numerators(self, stream: BitStream, units: Integers) -> Integers:
        """The numerator in each unit. Sums may wrap on the way, since the result fits."""
        total = np.full(len(units), _wrapped(self.constant))
        for start, width, weight, signed in self._runs:
            total += stream.read(units + start, width, signed) * _wrapped(weight)
        if self.sign_bit is not None:
            total *= 1 - 2 * stream.read(units + self.sign_bit, 1)
        return total + _wrapped(self.bias)

    def code(self, payload: bytes, unit: int) -> int:
        """One unsigned value, for the control codes that must be read in turn."""
        total = self.constant
        for start, width, weight, _ in self._runs:
            end = unit + start + width
            word = int.from_bytes(payload[(end - width) >> 3 : (end + 7) >> 3])
            total += (word >> (-end & 7) & ((1 << width) - 1)) * weight
        return total

    @cached_property
    def _runs(self) -> list[_Run]:
        runs: list[_Run] = []
        for bit, weight in self.weights:
            last = runs[-1] if runs else None
            if last is None or last.start + last.width != bit or last.width == _LONGEST_RUN:
                runs.append(_Run(bit, 1, weight, False))
            elif last.weight == 2 * weight:
                runs[-1] = _Run(last.start, last.width + 1, weight, last.signed)
            elif last.weight == -2 * weight and last.width == 1:
                runs[-1] = _Run(last.start, 2, weight, True)
            else:
                runs.append(_Run(bit, 1, weight, False))
        return runs


def _wrapped(number: int) -> np.int64:
    return np.int64((number + (1 << 63)) % (1 << 64) - (1 << 63))
