"""Give evenly spaced times to the samples of records whose clock drifts.

Each record of a run begins within half a sample of when it is due, but those small tears may add
up. Counting samples at the nominal rate would then leave the records' own times far behind.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..miniseed.records import Rows
from ..miniseed.timing import periods, sample_times
from ..times import SECOND
from .continuity import allowed_tear

#: A fitted rate uses this share of the allowed error, so that rounding cannot exceed it.
_MARGIN = 0.98
_FIRST_LOOKAHEAD = 64


class Stretch(NamedTuple):
    """Samples that one start and one rate place well, by their index among the records' samples."""

    first: int
    stop: int
    #: The index of the record that holds the first.
    record: int
    start: int
    rate: float


class _Clock(NamedTuple):
    """Two marks for each record: its first wanted sample, and its last."""

    indices: Integers
    #: How much later each is than the nominal rate makes it, in nanoseconds.
    drifts: Floats

    def since(self, mark: int, count: int) -> "_Clock":
        """Up to `count` marks that follow one, measured from that one."""
        return _Clock(*(each[mark + 1 : mark + 1 + count] - each[mark] for each in self))


def follow_clock(
    rows: Rows, rate: float, first: int, stop: int, time_tolerance: float | None
) -> Iterator[Stretch]:
    """Part the samples from `first` and before `stop` of a run's records, each of which has some.

    Every sample lies within half a period of its record's time, or within a larger
    `time_tolerance`, and each stretch follows the one before as closely. The nominal `rate` is kept
    wherever it achieves that. As in the records' own times, leap seconds are not counted.
    """
    counts = rows["sample_count"].astype(np.int64)
    firsts = np.cumsum(counts) - counts
    indices = np.stack([firsts, firsts + counts - 1], 1).ravel().clip(first, stop - 1)
    allowed = max(allowed_tear(rate, None), allowed_tear(rate, time_tolerance)) + 1
    clock, record = _Clock(indices, _drifts(rows, rate, indices - firsts.repeat(2), allowed)), 0
    while record < len(rows):
        taken, slope = _longest_fit(clock, record, allowed)
        begin, following = int(indices[2 * record]), record + taken
        end = int(firsts[following]) if following < len(rows) else stop
        start = int(sample_times(rows["start"][record], rate, begin - firsts[record]))
        yield Stretch(begin, end, record, start, rate / (1 + slope * rate / SECOND))
        record = following


def _drifts(rows: Rows, rate: float, within: Integers, allowed: float) -> Floats:
    """The drift at two samples `within` each record. In a run, only a leap second tears further
    than is allowed."""
    own, counts = periods(rows["rate"]), rows["sample_count"]
    tears = np.diff(rows["start"]) - (counts * own)[:-1]
    tears -= np.where(np.abs(tears) > allowed, np.sign(tears) * SECOND, 0)
    excess = own - SECOND / rate
    at_starts = np.append(0, np.cumsum(tears + (counts * excess)[:-1]))
    drifts: Floats = at_starts.repeat(2) + within * excess.repeat(2)
    return drifts


def _longest_fit(clock: _Clock, record: int, allowed: float) -> tuple[int, float]:
    """How many records from one on fit one rate, and what that rate adds to each period.

    The next record's first sample has to fit as well, or a gap would seem to come before it.
    """
    lookahead = _FIRST_LOOKAHEAD
    while True:
        marks = clock.since(2 * record, lookahead)
        nominal = int(np.logical_and.accumulate(np.abs(marks.drifts) <= allowed).sum())
        least, most = _slopes(marks, _MARGIN * allowed)
        fitted = int((least <= most).sum())
        if max(nominal, fitted) < lookahead:
            break
        lookahead *= 4
    # An odd number of marks ends at a record's last sample, which will do only for the last record.
    by_nominal, by_fit = ((n + (n == len(marks.drifts))) // 2 for n in (nominal, fitted))
    if by_fit <= max(by_nominal, 1):
        return max(by_nominal, 1), 0.0
    last = min(2 * by_fit, fitted) - 1
    latest_start = last - 1 + last % 2
    slope = marks.drifts[latest_start] / marks.indices[latest_start]
    return by_fit, float(np.clip(slope, least[last], most[last]))


def _slopes(marks: _Clock, allowed: float) -> tuple[Floats, Floats]:
    """For each mark, the least and the most drift per sample that suit it and all before it."""
    with np.errstate(divide="ignore"):
        least, most = ((marks.drifts + error) / marks.indices for error in (-allowed, allowed))
    return np.maximum.accumulate(least), np.minimum.accumulate(most)
