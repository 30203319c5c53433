"""Fetch the records of a time window from the files that extents point to, by ranged reads."""

from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count
from typing import BinaryIO, NamedTuple

from ..arrays import field_getter
from ..errors import FormatError
from ..intervals import union
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.payloads import MAY_NEED_DECODER
from ..miniseed.records import ROW, Kind, Note, Records
from ..miniseed.scan import Chunk, Cursor, Mode, Scanner
from ..miniseed.timing import is_timed
from ..problems import ERROR
from ..selection import Selection
from ..source_id import without_dashes
from ..storage.errors import from_os_error
from ..storage.listing import existing
from ..storage.locations import Location, is_local, public
from ..storage.reading import open_random
from ..times import SECOND
from ..waveforms.continuity import allowed_tear
from .files import describe

#: A search ends when it would save less than this many records, or this share of what is wanted.
_SPARE_RECORDS, _SPARE_SHARE = 4, 1 / 16
#: The records that one step of a search reads. On a disk, a step costs more than its bytes do.
_PROBED_ON_DISK, _PROBED_ELSEWHERE = 20, 3
_NEEDS_CONTEXT = (Note.NO_BLOCKETTE_1000 | Note.INVALID_WORD_ORDER).value | MAY_NEED_DECODER
_WIDEST_MARGIN = 2.0**61
_RECORD3 = Kind.RECORD3.value


_OF_A_MARK = field_getter(ROW, "kind", "series", "publication_version", "origin", "start")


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
