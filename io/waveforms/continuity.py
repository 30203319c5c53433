"""The rule for continuity: whether samples follow earlier ones without a tear.

It is the rule by which kernels/records/runs.c makes the extents of one file. Here it is applied
across files, to records and to rows of the index. Times are nanoseconds and rates are hertz.

A `leap` says how much earlier than due a leap second may make the next sample. It need not come
early, since some clocks follow a leap second and others ignore it.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..codecs.decode import TYPE_OF_ENCODING
from ..miniseed.records import Records, copy_rows
from ..miniseed.runs import RATE_TOLERANCE, Runs
from ..miniseed.timing import LEAPS, is_timed
from ..times import LEAP_SECONDS, SECOND

#: As a `leap`: the next sample may be off by any part of a second, either way.
UNKNOWN_LEAP = 1
#: The last record of an extent is taken to last at most this many times the mean of its records.
_LONGEST_RECORD = 2


def allowed_tear(rate: Any, time_tolerance: float | None) -> Any:
    """Return how far from its due time a sample may lie: the tolerance, or half a sample."""
    return SECOND / 2 / rate if time_tolerance is None else time_tolerance * SECOND


def same_rate(rate: Any, later: Any) -> Any:
    """Return whether a later rate is close enough to continue a series. Takes arrays too."""
    return abs(later - rate) <= RATE_TOLERANCE * rate


def is_on_time(tear: Any, leap: Any, allowed: Any) -> Any:
    """Return whether a sample that is `tear` later than due continues a series. Takes arrays."""
    excused = (leap == UNKNOWN_LEAP) & (abs(tear) <= SECOND + allowed)
    return (abs(tear) <= allowed) | (abs(tear + leap) <= allowed) | excused


def leap_after_cut(starts: Any, periods: Any) -> Any:
    """Return the `leap` of records that may be what a cut at midnight left of a longer one.

    The whole record touched the leap second. Its rest does not, but may still be a second late.
    """
    return SECOND * (
        LEAPS.searchsorted(starts, "right") > LEAPS.searchsorted(starts - periods, "right")
    )


def extent_leap(rate: float, start: int, end: int, samples: int, records: int) -> int:
    """Return the `leap` that follows an extent, from its row of the index.

    Where the last record holds a leap second, the kernel takes that second off `end_time`, though
    never back past the record's start. The count of samples shows how much was taken off. The
    index does not hold that record's start or flags, so only known leap seconds are allowed for.
    """
    period = SECOND / rate
    passed = bisect_right(LEAP_SECONDS, end + max(period + 1, SECOND))
    if not passed or start >= (midnight := LEAP_SECONDS[passed - 1]) + max(period, SECOND):
        return 0
    past, taken_off = end - midnight, (samples - 1) * period - (end - start)
    if -SECOND <= past < SECOND and min(abs(taken_off), abs(taken_off - SECOND)) > period / 2:
        return UNKNOWN_LEAP
    if taken_off > SECOND / 2 and past >= -SECOND:
        return -SECOND * (past < _LONGEST_RECORD * period * samples / records)
    if -period - 1 <= past < SECOND:
        return SECOND
    return int(leap_after_cut(start, round(period))) if records == 1 else 0


class RecordRun(NamedTuple):
    """Records of one source id, publication version and sample type, without a gap."""

    indices: NDArray[np.intp]
    #: Equal for runs of the same source id, publication version and sample type.
    kind: int
    rate: float
    start: int
    end: int
    #: When the next sample is due, and how much earlier a leap second may make it.
    due: int
    leap: int
    #: The rate of the last record, where `rate` is that of the first.
    last_rate: float
    #: The start on a scale that counts leap seconds, so that 23:59:60 sorts before midnight.
    order: int

    @property
    def channel(self) -> int:
        """Equal for runs of the same source id and publication version."""
        return self.kind >> 8


def find_record_runs(records: Records, time_tolerance: float | None = None) -> list[RecordRun]:
    """Return the runs of each channel and version, in the order of the records."""
    if len(records) == 0:
        return []
    channels = records.rows["series"].astype(np.int64) << 8 | records.rows["publication_version"]
    order = np.argsort(channels, kind="stable")
    rows = copy_rows(records.rows, order)
    kinds = channels[order] << 8 | TYPE_OF_ENCODING[rows["encoding"]]
    # As series of their own, neighbours that may not be joined make runs of consecutive rows.
    rows["series"] = np.cumsum(np.diff(kinds << 1 | is_timed(rows), prepend=-1) != 0) - 1
    apart = replace(records, rows=rows, source_ids=[""] * (int(rows["series"][-1]) + 1))
    runs = Runs.find(apart, time_tolerance).merged(time_tolerance).rows
    firsts = np.cumsum(runs["record_count"]) - runs["record_count"]
    last = rows[firsts + runs["record_count"] - 1]
    after_cut = leap_after_cut(
        last["start"], np.where(is_timed(last), runs["due"] - runs["end"], 0)
    )
    runs["leap"] = np.where(runs["leap"], runs["leap"], after_cut)
    passed = LEAPS.searchsorted(runs["start"] - SECOND * rows["second_60"][firsts], "right")
    columns = (runs[name] for name in RecordRun._fields[2:-1])
    fields = (each.tolist() for each in (kinds[firsts], *columns, runs["start"] + SECOND * passed))
    return list(map(RecordRun, np.split(order, firsts[1:]), *fields))


def merge_runs(runs: Iterable[RecordRun], time_tolerance: float | None) -> list[RecordRun]:
    """Merge the runs that continue one another, wherever their records lie."""
    chains: list[list[RecordRun]] = []
    for _, alike in groupby(sorted(runs, key=attrgetter("kind", "order")), attrgetter("kind")):
        growing: list[list[RecordRun]] = []
        for run in alike:
            growing = [c for c in growing if _may_reach(c[-1], run, time_tolerance)]
            chain = next((c for c in growing if _continues(c, run, time_tolerance)), None)
            if chain is None:
                chains.append(chain := [])
                growing.append(chain)
            chain.append(run)
    return list(map(_merged, chains))


def _may_reach(last: RecordRun, later: RecordRun, time_tolerance: float | None) -> bool:
    """Whether `later`, or a run that sorts after it, could still continue `last`."""
    tear = later.start - last.due - 2 * abs(last.leap)
    return last.rate != 0 and tear <= allowed_tear(last.last_rate, time_tolerance)


def _continues(chain: list[RecordRun], later: RecordRun, time_tolerance: float | None) -> bool:
    last, allowed = chain[-1], allowed_tear(chain[-1].last_rate, time_tolerance)
    on_time = is_on_time(later.start - last.due, last.leap, allowed)
    return bool(on_time and same_rate(chain[0].rate, later.rate))


def _merged(chain: list[RecordRun]) -> RecordRun:
    indices = np.concatenate([run.indices for run in chain])
    return chain[-1]._replace(indices=indices, rate=chain[0].rate, start=chain[0].start)
