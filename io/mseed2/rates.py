"""A sample rate as the factor and multiplier of a miniSEED 2 header, and as blockette 100."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..miniseed.records import hertz

_MOST = 32_767
#: Rates that differ by no more than the rounding of a division are the same.
_ROUNDING = 1e-15


class HeaderRate(NamedTuple):
    """The rate fields of a record."""

    factor: int
    multiplier: int
    #: The value of blockette 100, where that is closer to the rate.
    actual: float | None = None
    is_exact: bool = True

    @property
    def hertz(self) -> float:
        """The rate that a reader takes from it."""
        if self.actual is not None:
            return self.actual
        terms = self.factor, self.multiplier
        return math.prod(n for n in terms if n >= 0) / math.prod(-n for n in terms if n < 0)


@lru_cache(maxsize=4096)
def header_rate(rate: float) -> HeaderRate | None:
    """The nearest fields to a rate in hertz or a negative period. None if it is out of reach."""
    if rate == 0 or not math.isfinite(rate):
        return HeaderRate(0, 0, is_exact=rate == 0)
    wanted = hertz(rate)
    if not _MOST**-2 <= wanted <= _MOST**2:
        return None
    nominal = HeaderRate(*_terms(wanted) if wanted >= 1 else _slow_terms(1 / wanted))
    if math.isclose(nominal.hertz, wanted, rel_tol=_ROUNDING):
        return nominal
    actual = nominal._replace(actual=float(np.float32(wanted)))
    nearest = min(nominal, actual, key=lambda each: abs(each.hertz - wanted))
    return nearest._replace(is_exact=math.isclose(nearest.hertz, wanted, rel_tol=_ROUNDING))


def _terms(rate: float) -> tuple[int, int]:
    """A rate of 1 or more. A negative multiplier divides."""
    if rate <= _MOST:
        period = (1 / Fraction(rate)).limit_denominator(_MOST)
        return period.denominator, -period.numerator if period.numerator > 1 else 1
    multipliers = np.arange(math.ceil(rate / _MOST), _MOST + 1)
    factors = np.rint(rate / multipliers)
    best = np.abs(factors * multipliers - rate).argmin()
    return int(factors[best]), int(multipliers[best])


def _slow_terms(period: float) -> tuple[int, int]:
    factor, multiplier = _terms(period)
    return -factor, -multiplier if multiplier != 1 else 1
