"""Cut records at the sample: at the ends of a selection, at midnight, and around leap seconds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Integers, Mask
from ..miniseed.batch import Batch
from ..miniseed.records import Records, Rows
from ..miniseed.timing import LEAPS, elapsed
from ..selection import Selection
from ..times import DAY, SECOND
from .divide import divide, timed
from .headers import Without, edit_headers

#: Numbers the zones of time. Zones follow one another, and no record is to lie in two.
Zones = Callable[[Integers], Integers]

_LEAP_EDGES = np.sort(np.concatenate([LEAPS, LEAPS + SECOND]))
_WITHOUT_LEAP_FLAG = Without(("FDSN", "Time", "LeapSecond"))


def select_batch(batch: Batch, selection: Selection) -> Batch:
    """The samples of a batch of miniSEED 3 records that are wanted.

    A record that is not a time series, or cannot be decoded, goes by its start.
    """
    records = batch.records
    matching = np.array([selection.matches(name) for name in records.source_ids], bool)
    records = records.take(matching[records.rows["series"]])
    if selection.start is not None or selection.end is not None:
        records = cut_records(records, lambda times: _place(times, selection))
        records = records.take(_place(civil_starts(records.rows), selection) == 0)
    spans = batch.chunk.spans.rows
    gone = np.isin(
        spans["origin"], np.setdiff1d(batch.records.rows["origin"], records.rows["origin"])
    )
    unselected = batch.unselected + int(spans["length"][gone].sum())
    return replace(batch, records=records, unselected=unselected)


def cut_at_midnight(records: Records) -> Records:
    """The same samples, in records that each lie within one day."""
    return cut_records(records, lambda times: times // DAY)


def cut_records(records: Records, zones: Zones) -> Records:
    """The same samples, in records that each lie within one zone."""
    records = part_at_leap_seconds(records)
    return _cut(records, timed(records), civil_starts(records.rows), zones)[0]


def civil_starts(rows: Rows) -> Integers:
    """Start times by which a leap second belongs to the day that it ends."""
    starts: Integers = rows["start"].copy()
    if rows["second_60"].any():
        starts[rows["second_60"] & np.isin(starts - starts % SECOND, LEAPS)] -= SECOND
    return starts


def part_at_leap_seconds(records: Records, *, exact_flags: bool = False) -> Records:
    """Cut the records that say they hold a leap second, before it and after it.

    Within each part a sample's time then follows from the start and the rate, as cutting needs.
    The part after the leap loses the flag. With `exact_flags`, so does the part before it: readers
    of miniSEED 2 take a second off any record that has it.
    """
    aware = (records.rows["leap_second"] > 0) | records.rows["second_60"]
    if not aware.any():
        return records
    starts, aware = records.rows["start"], aware & timed(records)
    # One that starts a second or less after midnight, and not at second 60, is past the leap.
    aware &= (_leap_zones(starts) % 2 == 0) | records.rows["second_60"]
    parted, parents = _cut(records, aware, starts, _leap_zones)
    if parted is not records:
        zones, first = _leap_zones(parted.rows["start"]), _leap_zones(starts)[parents]
        passed = zones // 2 - first // 2
        parted.rows["second_60"] |= (zones > first) & (zones % 2 == 1)
        parted.rows["start"] -= passed * SECOND
        is_before = (np.bincount(parents)[parents] > 1) & (zones % 2 == 0) & exact_flags
        parted = edit_headers(parted, _WITHOUT_LEAP_FLAG, (passed > 0) | is_before).records
    return parted


def _leap_zones(times: Integers) -> Integers:
    """The odd zones are the leap seconds, at the times that they are carried to."""
    return np.searchsorted(_LEAP_EDGES, times, "right")


def _place(times: Integers, selection: Selection) -> Integers:
    """-1 before the selection, 0 in it, and 1 after it."""
    place = np.zeros(len(times), np.int64)
    if selection.start is not None:
        place -= times < selection.start
    if selection.end is not None:
        place += times >= selection.end
    return place


def _cut(records: Records, which: Mask, starts: Integers, zones: Zones) -> tuple[Records, Integers]:
    """The parts of the records, and the index of the record that each came from."""
    counts, rates = records.rows["sample_count"].astype(np.int64), records.rows["rate"]
    chosen = np.flatnonzero(which)
    ends = starts[chosen] + elapsed(counts[chosen] - 1, rates[chosen])
    crossing = chosen[zones(starts[chosen]) != zones(ends)]
    if len(crossing) == 0:
        return records, np.arange(len(records))
    parts = [
        np.unique(zones(starts[i] + elapsed(np.arange(counts[i]), rates[i])), return_counts=True)[1]
        for i in crossing
    ]
    repeats = np.ones(len(records), np.int64)
    repeats[crossing] = [len(each) for each in parts]
    parents = np.repeat(np.arange(len(records)), repeats)
    counts = counts[parents]
    counts[np.isin(parents, crossing)] = np.concatenate(parts)
    return divide(records, counts), parents
