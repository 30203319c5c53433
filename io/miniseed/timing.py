"""The time of a sample, and the sample at a time.

Times are integer nanoseconds. A rate is in hertz or, as a header may give it, a negative period.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers, Mask
from ..codecs.encodings import Encoding
from ..times import LEAP_SECONDS, SECOND, from_day_of_year
from .records import Rows

#: In nanoseconds: about 146 years, which leaves room for a start in 64 bits.
LONGEST_DURATION = 2.0**62
#: `LEAP_SECONDS` as an array.
LEAPS = np.array(LEAP_SECONDS, np.int64)
#: Later times are clamped to this one, so that a wild rate cannot overflow them.
_LATEST = from_day_of_year(2262, 1)
_HOLDS_NUMBERS = ~np.isin(np.arange(256), (Encoding.TEXT, Encoding.OPAQUE))


def is_timed(rows: Rows) -> Mask:
    """Which records hold a time series."""
    rates = rows["rate"]
    timed: Mask = _HOLDS_NUMBERS[rows["encoding"]] & (rates != 0) & np.isfinite(rates)
    return timed & (rows["sample_count"] > 0)


def periods(rates: ArrayLike) -> Floats:
    """The nanoseconds from sample to sample. Without a rate they are infinite."""
    given = np.asarray(rates, np.float64)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(given < 0, -given * SECOND, SECOND / np.abs(given))


def elapsed(counts: ArrayLike, rates: ArrayLike) -> Integers:
    """Return how far to move a record's start when its first `counts` samples are cut off.

    This rounds as kernels/repack/repack.c does, which may be a nanosecond from `sample_times`.
    Start times are written with it, so changing it changes the bytes of archives.
    """
    whole: Integers = np.rint(np.multiply(counts, periods(rates))).astype(np.int64)
    return whole


def sample_times(starts: ArrayLike, rates: ArrayLike, indices: ArrayLike) -> Integers:
    """Return the time of the sample at each index, exactly as kernels/records/runs.c has it.

    Leap seconds are not counted. At a rate of 0, every sample lies at the start.
    """
    start, rate, index = np.asarray(starts), np.asarray(rates), np.asarray(indices, np.float64)
    with np.errstate(all="ignore"):
        since = np.where(rate > 0, index / rate, index * -rate) * SECOND
        clamped = (since >= 2.0**63) | (start + since >= _LATEST)
        return np.where(clamped, _LATEST, start + (since + 0.5).astype(np.int64))


def samples_before(start: int, rate: float, count: int, times: ArrayLike) -> Integers:
    """Return how many of a record's `count` samples lie before each time."""
    return np.asarray(sample_times(start, rate, np.arange(count)).searchsorted(np.asarray(times)))


def last_sample_times(rows: Rows) -> Integers:
    """Return the time of each record's last sample, or its start if it holds no time series."""
    rates = np.where(is_timed(rows), rows["rate"], 0)
    return sample_times(rows["start"], rates, rows["sample_count"] - 1.0)
