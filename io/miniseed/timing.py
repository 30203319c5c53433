"""When the samples of records lie, by each record's own start and rate."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers, Mask
from ..codecs.encodings import Encoding
from ..times import SECOND
from .records import Rows

#: In nanoseconds: about 146 years, which leaves room for a start in 64 bits.
LONGEST_DURATION = 2.0**62


def is_timed(rows: Rows) -> Mask:
    """Which records hold a time series."""
    numbers = (rows["encoding"] != Encoding.TEXT) & (rows["encoding"] != Encoding.OPAQUE)
    timed: Mask = (rows["rate"] != 0) & np.isfinite(rows["rate"]) & numbers
    return timed & (rows["sample_count"] > 0)


def periods(rates: ArrayLike) -> Floats:
    """The nanoseconds from sample to sample. Without a rate they are infinite."""
    given = np.asarray(rates, np.float64)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(given < 0, -given * SECOND, SECOND / np.abs(given))


def elapsed(counts: ArrayLike, rates: ArrayLike) -> Integers:
    """The nanoseconds that some numbers of samples take, at rates as a header gives them."""
    whole: Integers = np.rint(np.multiply(counts, periods(rates))).astype(np.int64)
    return whole


def last_sample_times(rows: Rows) -> Integers:
    """When each record ends, by its own start and rate."""
    rate = np.where(timed := is_timed(rows), rows["rate"], 1)
    steps = np.where(timed, rows["sample_count"] - 1.0, 0) * SECOND
    lasting = np.minimum(np.where(rate < 0, steps * -rate, steps / rate), LONGEST_DURATION)
    room = np.iinfo(np.int64).max - np.maximum(rows["start"], 0)
    times: Integers = rows["start"] + np.minimum(np.rint(lasting).astype(np.int64), room)
    return times
