"""Check that the records read from a file are all that its extents promise."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Indices, Integers, field_getter, ranges
from ..miniseed.records import Kind, Records, Rows, copy_rows, share_origin
from ..miniseed.runs import RUN, Runs
from ..miniseed.timing import is_timed, last_sample_times
from ..problems import ERROR, Problem
from ..source_id import without_dashes
from ..text import printable
from ..times import SECOND, format_time
from ..waveforms.continuity import allowed_tear
from .fetching import Extent, Fetcher
from .files import describe

#: A record's channel, version and offset make one number to sort by. The offset takes these bits.
_OFFSET_BITS = 44
#: With more extents than this, they are not searched one by one.
_FEW_EXTENTS = 16
_RECORD3 = Kind.RECORD3.value
_OF_A_RUN = field_getter(RUN, "series", "start", "end", "due", "leap", "rate")


class Owners:
    """Tells which of some extents of one file each record belongs to."""

    def __init__(self, extents: Sequence[Extent]) -> None:
        self._extents = extents
        #: A number for each source id, and then each version with or without a time series.
        self._kinds: dict[str, dict[tuple[int, int], int]] = {}
        self._count = 0
        firsts = list(map(self._key, extents))
        stops = [first + each.byte_length for first, each in zip(firsts, extents, strict=True)]
        self._bounds = np.array([firsts, stops], np.int64)

    def pairs(self, records: Records) -> tuple[Indices, Indices]:
        """The numbers of extents, and beside each that of one of its records, in the file's order.

        The record in which an epoch ends belongs to two extents.
        """
        keys = self._keys(records)
        order = keys.argsort(kind="stable")
        firsts, stops = keys[order].searchsorted(self._bounds)
        counts = stops - firsts
        owners = np.arange(len(counts)).repeat(counts)
        members = order[ranges(firsts, counts)]
        if (shared := share_origin(records.rows)).any():  # Their bytes may hold other extents too.
            times = np.array([(e.start_time, e.end_time) for e in self._extents])[owners]
            within = last_sample_times(records.rows)[members] >= times[:, 0]
            within &= records.rows["start"][members] <= times[:, 1]
            owners, members = (each[within | ~shared[members]] for each in (owners, members))
        return owners, members

    def _key(self, extent: Extent) -> int:
        kinds = self._kinds.setdefault(without_dashes(extent.source_id), {})
        kind = extent.publication_version, int(extent.sample_rate > 0)
        number = kinds.setdefault(kind, self._count)
        self._count += number == self._count
        return (number << _OFFSET_BITS) + extent.byte_offset

    def _keys(self, records: Records) -> Integers:
        """Those of records that belong to none of the extents' channels are negative."""
        rows = records.rows
        numbers = np.full((len(records.source_ids) + 1, 256, 2), -1, np.int32)
        for series, name in enumerate(records.source_ids):
            for kind, number in self._kinds.get(without_dashes(name), {}).items():
                numbers[series, *kind] = number
        own = numbers[rows["series"], rows["publication_version"], is_timed(rows).view(np.uint8)]
        keys = (own.astype(np.int64) << _OFFSET_BITS) + rows["origin"]
        return np.where(rows["kind"] <= _RECORD3, keys, -1)


class CompletenessCheck:
    """Checks, as a file is read, that it holds all that is wanted of some extents."""

    def __init__(self, extents: Sequence[Extent], fetcher: Fetcher) -> None:
        self._extents, self._tolerance = extents, fetcher.time_tolerance
        self._read = list(map(fetcher.read_window, extents))
        # With a tolerance, a lost sample may have lain that far from where it was due.
        spare = round(SECOND * (self._tolerance or 0))
        self._wanted = [fetcher.window(extent, spare) for extent in extents]
        #: For each extent that has been met: its last sample so far, when the next is due, and
        #: how much later that may come.
        self._reached: dict[int, tuple[int, int, float]] = {}
        #: The numbers of the extents in which a gap or a step back has been found.
        self.torn: set[int] = set()

    def add(self, records: Records) -> tuple[Indices, Indices]:
        """Count the next records of the file, and return their `Owners.pairs`."""
        owners, members, runs = self._as_one_run(records) or self._by_extent(records)
        for run in map(_OF_A_RUN, runs.tolist()):
            self._follow(*run)
        return owners, members

    def _as_one_run(self, records: Records) -> tuple[Indices, Indices, Rows] | None:
        """Most batches are one run of one extent, which needs no look at each record."""
        if len(records.source_ids) != 1 or len(self._extents) > _FEW_EXTENTS:
            return None
        runs, origins = Runs.find(records, self._tolerance).rows, records.rows["origin"]
        if len(runs) != 1 or np.count_nonzero(origins[1:] == origins[:-1]):
            return None
        kind = (
            without_dashes(records.source_ids[0]),
            int(runs["publication_version"][0]),
            float(runs["rate"][0]) > 0,
        )
        first, last = int(origins[0]), int(origins[-1])
        met = [
            (number, each.byte_offset <= first and last < stop)
            for number, each in enumerate(self._extents)
            if (without_dashes(each.source_id), each.publication_version, each.sample_rate > 0)
            == kind
            and first < (stop := each.byte_offset + each.byte_length)
            and each.byte_offset <= last
        ]
        if len(met) != 1 or not met[0][1]:
            return None
        runs["series"] = met[0][0]
        return runs["series"].repeat(len(records)), np.arange(len(records)), runs

    def _by_extent(self, records: Records) -> tuple[Indices, Indices, Rows]:
        owners, members = self._owners.pairs(records)
        rows = copy_rows(records.rows, members)
        rows["series"] = owners
        by_extent = Records(records.buffer, rows, [""] * len(self._extents))
        return owners, members, Runs.find(by_extent, self._tolerance).rows

    @cached_property
    def _owners(self) -> Owners:
        return Owners(self._extents)

    def lacking(self) -> Iterator[Extent]:
        """Once all records are counted: the extents that lack wanted samples."""
        for number, extent in enumerate(self._extents):
            if number in self.torn or number not in self._reached:
                yield extent
            elif extent.sample_rate:
                (last, due, tear), stop = self._reached[number], self._read[number][1]
                is_short = stop > extent.end_time > last or stop - due > tear
                if is_short and min(due, extent.end_time) < self._wanted[number][1]:
                    yield extent

    def _follow(self, number: int, start: int, end: int, due: int, leap: int, rate: float) -> None:
        if rate == 0:
            if start == self._extents[number].start_time:
                self._reached[number] = end, due, 0
            return
        first, stop = self._wanted[number]
        tear = 1 + allowed_tear(rate, self._tolerance) + abs(leap)
        is_first = number not in self._reached
        last, was_due, allowed = self._reached.get(number, (end, self._read[number][0], tear))
        # The last lost sample lay a period before the start, give or take the rounding.
        lacks = start - was_due > allowed and was_due < stop and start - (due - end) + 2 >= first
        repeats = not is_first and was_due - start > allowed and start < stop and last >= first
        if lacks or repeats:
            self.torn.add(number)
        self._reached[number] = max(last, end), due, tear


def records_of(extent: Extent, records: Records) -> Records:
    """Those of some records, in the order of their file, that belong to an extent."""
    return records.take(Owners([extent]).pairs(records)[1])


def is_whole(extent: Extent, records: Records, fetcher: Fetcher) -> bool:
    """Whether an extent's records cover, without a gap, all that is wanted of it."""
    (check := CompletenessCheck([extent], fetcher)).add(records)
    return not any(check.lacking())


def why_lacking(extent: Extent, place: str, problems: Iterable[Problem]) -> str:
    """Say that an extent lacks samples, and blame the first error among its bytes."""
    inside = range(extent.byte_offset, extent.byte_offset + extent.byte_length)
    errors = (p for p in problems if p.code.severity is ERROR and (p.byte_offset or 0) in inside)
    changed = f"{place} has changed since it was indexed, or was indexed with other options"
    cause = next((describe(place, each) for each in errors), changed)
    start = format_time(extent.start_time)
    return printable(f"the extent of {extent.source_id} from {start} lacks samples: {cause}")
