"""The times that `--resample` gives to all channels, and the value of a series between samples."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Integers
from ..times import SECOND
from ..waveforms.continuity import same_rate
from .blocks import Span
from .fir import PASSBAND

#: No interpolation kernel reaches over more samples than this, on either side.
LONGEST_KERNEL = 42
#: Kaiser's window for this many decibels of ripple and of stopband, by his formulas.
_DECIBELS = 120
_BETA, _TAPS_BY_WIDTH = 0.1102 * (_DECIBELS - 8.7), (_DECIBELS - 7.95) / 14.36
#: A passband within this share of the input's rate needs polynomials of the lower degree only.
_NARROW_BAND, _LOW_DEGREE, _DEGREE = 0.1, 5, 8
#: Samples at a time, so that their neighbourhoods stay in the processor's cache.
_CHUNK = 1 << 12
_LARGEST_DENOMINATOR = 10**6


@dataclass(frozen=True)
class Grid:
    """The whole multiples of a period since 1970, each rounded to the nanosecond.

    The period is a fraction, as a float could not count nanoseconds for decades.
    """

    rate: float
    period: Fraction

    @classmethod
    def of(cls, rate: float) -> Self:
        """The grid of the rate as it was meant: 0.1 is a tenth, and 1 / 3 a third."""
        simple = Fraction(rate).limit_denominator(_LARGEST_DENOMINATOR)
        return cls(rate, SECOND / (simple if float(simple) == rate else Fraction(repr(rate))))

    def indices(self, span: Span) -> range:
        """The multiples that lie within a span."""
        return range(*(math.ceil((time - Fraction(1, 2)) / self.period) for time in span))

    def times(self, first: int, steps: Integers) -> Integers:
        """The times of the multiples that are some steps after `first`."""
        start, late = divmod(first * self.period + Fraction(1, 2), 1)
        whole, rest = divmod(self.period, 1)
        fractions = (float(late) + steps * float(rest)).astype(np.int64) if rest else 0
        return np.asarray(start + steps * whole + fractions)

    def nearest(self, times: Integers) -> Integers:
        """Rising times, each moved to the closest time of the grid."""
        first = round(int(times[0]) / self.period)
        return self.times(first, np.rint((times - times[0]) / float(self.period)).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Interpolator:
    """A windowed sinc in Farrow's form: each tap is a polynomial in the fraction of a sample.

    So any time costs the same, and the two rates need have no simple ratio.
    """

    #: A row for each power of the fraction, from 0, and a column for each tap.
    coefficients: Floats

    @property
    def reach(self) -> int:
        """The samples on either side that a value depends on."""
        return len(self.coefficients[0]) // 2

    def at(self, samples: Floats, places: Floats) -> Floats:
        """The series at fractional indices, which lie at least `reach` from its ends."""
        neighbours, values = sliding_window_view(samples, 2 * self.reach), np.empty(len(places))
        for start in range(0, len(places), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            whole = places[chunk].astype(np.intp)
            fractions = places[chunk] - whole
            *lower, total = self.coefficients @ neighbours[whole + 1 - self.reach].T
            for term in reversed(lower):
                total *= fractions
                total += term
            values[chunk] = total
        return values


@lru_cache(maxsize=16)
def interpolator(rate: float, new_rate: float) -> Interpolator:
    """The shortest one that keeps the passband and stops the images of all that is left of it.

    Data whose rate is lowered have been through the anti-alias filter, so a few taps do. At an
    equal rate the sinc is zero at the other samples, so data that lie on the grid do not change.
    """
    nyquist = min(new_rate / rate, 1) / 2
    passed = PASSBAND * nyquist
    stopped = 1 - (passed if (is_equal := same_rate(rate, new_rate)) else nyquist)
    reach = math.ceil(_TAPS_BY_WIDTH / (stopped - passed) / 2) + 2
    degree = _LOW_DEGREE if passed <= _NARROW_BAND else _DEGREE
    fractions = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, degree + 1))
    distances = np.arange(1 - reach, reach + 1) - fractions[:, None]
    taps = np.sinc((1 if is_equal else passed + stopped) * distances)
    taps *= np.i0(_BETA * np.sqrt(1 - (distances / reach) ** 2))
    taps /= taps.sum(axis=1, keepdims=True)
    coefficients = np.linalg.solve(np.vander(fractions, increasing=True), taps)
    if is_equal:
        coefficients[0] = distances[0] == 0
    return Interpolator(np.asarray(coefficients, np.float64))
