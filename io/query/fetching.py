"""Fetch the records of a time window from the files that extents point to, by ranged reads."""

from bisect import insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, count
from operator import itemgetter
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..arrays import Indices, Integers
from ..errors import FormatError
from ..intervals import union
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.payloads import MAY_NEED_DECODER
from ..miniseed.records import ROW, Kind, Note, Records, Rows, copy_rows, share_origin
from ..miniseed.runs import RUN, Runs
from ..miniseed.scan import Chunk, Cursor, Mode, Scanner
from ..miniseed.timing import is_timed, last_sample_times
from ..problems import ERROR, Problem
from ..selection import Selection
from ..source_id import without_dashes
from ..storage.errors import from_os_error
from ..storage.listing import existing
from ..storage.locations import Location, is_local, public
from ..storage.reading import open_random
from ..text import printable
from ..times import SECOND, format_time
from ..waveforms.continuity import allowed_tear
from .files import describe

#: A search ends when it would save less than this many records, or this share of what is wanted.
_SPARE_RECORDS, _SPARE_SHARE = 4, 1 / 16
#: The records that one step of a search reads. On a disk, a step costs more than its bytes do.
_PROBED_ON_DISK, _PROBED_ELSEWHERE = 20, 3
_NEEDS_CONTEXT = (Note.NO_BLOCKETTE_1000 | Note.INVALID_WORD_ORDER).value | MAY_NEED_DECODER
#: A record's channel, version and offset make one number to sort by. The offset takes these bits.
_OFFSET_BITS = 44
#: With more extents than this, they are not searched one by one.
_FEW_EXTENTS = 16
_WIDEST_MARGIN = 2.0**61
_RECORD3 = Kind.RECORD3.value


def _getter(table: np.dtype[np.void], *names: str) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """Picks fields out of a row's tuple. For a few rows that is quicker than NumPy's columns."""
    return itemgetter(*map((table.names or ()).index, names))


_OF_A_MARK = _getter(ROW, "kind", "series", "publication_version", "origin", "start")
_OF_A_RUN = _getter(RUN, "series", "start", "end", "due", "leap", "rate")


class Extent(NamedTuple):
    """The columns of `extents` that say where records are, and which."""

    source_id: str
    publication_version: int
    sample_rate: float
    start_time: int
    end_time: int
    record_count: int
    byte_offset: int
    byte_length: int


class Mark(NamedTuple):
    """Where a record of an extent lies, and when it starts."""

    offset: int
    time: int


class NeedsContextError(Exception):
    """Records cannot be read without the headers or the options that govern their file."""


@dataclass
class _Range:
    """Some bytes of an open file as a stream, which fetches no more than is asked of it."""

    file: BinaryIO
    position: int
    stop: int

    def readinto(self, view: memoryview) -> int:
        if self.position >= self.stop:
            return 0
        self.file.seek(self.position)
        count: int = self.file.readinto(view[: self.stop - self.position])  # type: ignore[attr-defined]
        self.position += count
        return count

    def scan(self, mode: Mode, *, decode: bool) -> Iterator[Chunk]:
        cursor = Cursor(self.position, mode)
        scanner = Scanner(self, cursor, size_hint=self.stop, decode=decode)
        for chunk in scanner.chunks():
            if chunk.notes & _NEEDS_CONTEXT and Kind.RECORD2 in chunk.kinds:
                raise NeedsContextError
            yield chunk


@dataclass(frozen=True)
class Fetcher:
    """Finds the part of a selection that lies in one file."""

    url: Location
    selection: Selection
    time_tolerance: float | None = None

    def fetch(self, extents: Sequence[Extent]) -> Iterator[Batch]:
        """Batches that hold the wanted records, among others. No range is fetched twice."""
        return map(convert_batch, self._batches(extents, decode=True))

    def fetch_stored(self, extents: Sequence[Extent]) -> Iterator[Batch]:
        """`fetch` for a file that a job wrote. Its CRCs are checked, and nothing is decoded.

        With a time tolerance a lost record need not leave a gap, so any damage raises at once.
        """
        stop = max(extent.byte_offset + extent.byte_length for extent in extents)
        if self.time_tolerance and existing(self.url).size < stop:
            raise FormatError(f"{public(self.url)} is shorter than the index says")
        for batch in self._batches(extents, decode=False):
            for problem in batch.problems if self.time_tolerance else ():
                if problem.code.severity is ERROR:
                    raise FormatError(describe(public(self.url), problem))
            names = batch.records.source_ids
            yield convert_batch(batch) if any(without_dashes(n) != n for n in names) else batch

    def window(self, extent: Extent, margin: int = 0) -> tuple[int, int]:
        """The times that are wanted of an extent: from the first and before the second."""
        start, end = self.selection.start, self.selection.end
        return (
            extent.start_time if start is None else max(start - margin, extent.start_time),
            extent.end_time + 1 if end is None else min(end + margin, extent.end_time + 1),
        )

    def read_window(self, extent: Extent) -> tuple[int, int]:
        """The times that are read of it. They reach so far beyond those that are wanted that a lost
        record at either end cannot pass for a leap second or a tolerated tear."""
        tear = allowed_tear(extent.sample_rate, self.time_tolerance) if extent.sample_rate else 0
        return self.window(extent, SECOND + round(min(2 * tear, _WIDEST_MARGIN)))

    def _batches(self, extents: Sequence[Extent], *, decode: bool) -> Iterator[Batch]:
        """All come from one version of the file, even if a commit replaces it meanwhile."""
        entry = None if is_local(self.url) else existing(self.url)
        try:
            with open_random(self.url, *((entry.size, entry.version) if entry else ())) as file:
                for start, stop in union(self._byte_range(file, each) for each in extents):
                    chunks = _Range(file, start, stop).scan(Mode.BOUNDARY, decode=decode)
                    yield from map(Batch.from_chunk, chunks)
        except OSError as error:
            raise from_os_error("read", self.url, error) from None

    def _byte_range(self, file: BinaryIO, extent: Extent) -> tuple[int, int]:
        """An extent's records are in order of time, but for a leap second and tolerated tears."""
        start, end = self.read_window(extent)
        marks = [
            Mark(extent.byte_offset, extent.start_time),
            Mark(extent.byte_offset + extent.byte_length, extent.end_time + 1),
        ]
        share = (end - start) / (marks[1].time - marks[0].time)
        spare = extent.byte_length * max(_SPARE_RECORDS / extent.record_count, share * _SPARE_SHARE)
        probed = _PROBED_ON_DISK if is_local(self.url) else _PROBED_ELSEWHERE
        search = _Search(file, extent, marks, spare, probed)
        first = marks[0] if start == marks[0].time else search.around(start)[0]
        last = marks[-1] if end == marks[-1].time else search.around(end)[1]
        return first.offset, last.offset


@dataclass(frozen=True)
class _Search:
    """Finds times among the bytes of an extent, to within `spare` bytes. It adds to `marks`."""

    file: BinaryIO
    extent: Extent
    marks: list[Mark]
    spare: float
    #: About how many records each probe reads.
    probed: int

    def around(self, time: int) -> tuple[Mark, Mark]:
        """Records close before and after a time. Interpolation is quick where the bytes are spread
        evenly, and every third step halves the range in case they are not."""
        marks, stride = self.marks, self.extent.byte_length // self.extent.record_count
        limit, size = marks[-1].offset, self.probed * stride
        for step in count(1):
            after = next(index for index, mark in enumerate(marks) if mark.time > time)
            low, high = marks[after - 1 : after + 1]
            limit = min(limit, high.offset)
            if limit - low.offset <= self.spare:
                break
            share = (time - low.time) / (high.time - low.time) if step % 3 else 0.5
            guess = low.offset + int(share * (limit - low.offset)) - self.probed // 2 * stride
            guess = max(guess, low.offset + 1)
            found = self._probe(guess, min(limit + size, high.offset), size)
            for mark in found:
                insort(marks, mark)
            if not found or found[0].time > time:
                limit = guess
        return low, high

    def _probe(self, start: int, stop: int, size: int) -> list[Mark]:
        """The first of the extent's records from `start`, and those that are read with it."""
        while True:
            near = _Range(self.file, start, min(start + size, stop))
            chunks = near.scan(Mode.IN_GARBAGE, decode=False)
            marks = [mark for each in chunks for mark in self._marks(each.spans)]
            if marks or start + size >= stop:
                return marks
            size *= 4

    def _marks(self, spans: Records) -> Iterator[Mark]:
        """Within an extent's bytes, every time series of its channel and version is its own."""
        source_id, version = without_dashes(self.extent.source_id), self.extent.publication_version
        is_own = [without_dashes(name) == source_id for name in spans.source_ids]
        rows = compress(map(_OF_A_MARK, spans.rows.tolist()), is_timed(spans.rows).tolist())
        for kind, series, own_version, offset, time in rows:
            if kind <= _RECORD3 and own_version == version and is_own[series]:
                yield Mark(offset, time)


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
        members = order[np.arange(len(owners)) + (stops - counts.cumsum())[owners]]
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


class Tally:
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
    (tally := Tally([extent], fetcher)).add(records)
    return not any(tally.lacking())


def why_lacking(extent: Extent, place: str, problems: Iterable[Problem]) -> str:
    """Say that an extent lacks samples, and blame the first error among its bytes."""
    inside = range(extent.byte_offset, extent.byte_offset + extent.byte_length)
    errors = (p for p in problems if p.code.severity is ERROR and (p.byte_offset or 0) in inside)
    changed = f"{place} has changed since it was indexed, or was indexed with other options"
    cause = next((describe(place, each) for each in errors), changed)
    start = format_time(extent.start_time)
    return printable(f"the extent of {extent.source_id} from {start} lacks samples: {cause}")
