"""Fetch the records of a time window from the files that extents point to, by ranged reads."""

from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.payloads import MAY_NEED_DECODER
from ..miniseed.records import Kind, Note, Records, gather, share_origin
from ..miniseed.runs import Runs
from ..miniseed.scan import Chunk, Cursor, Mode, Scanner
from ..miniseed.timing import is_timed, last_sample_times
from ..problems import ERROR, Problem
from ..selection import Selection
from ..source_id import without_dashes
from ..storage.locations import Location, public
from ..storage.reading import read_bytes
from ..text import printable
from ..times import SECOND, format_time
from ..waveforms.continuity import allowed_tear
from .files import describe, report, selected, warn

#: A search ends when it would save less than this many records, or this share of what is wanted.
_SPARE_RECORDS, _SPARE_SHARE = 4, 1 / 16
_NEEDS_CONTEXT = Note.NO_BLOCKETTE_1000 | Note.INVALID_WORD_ORDER | MAY_NEED_DECODER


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
    """Some bytes of a file as a stream, which fetches no more than is asked of it."""

    url: Location
    position: int
    stop: int

    def readinto(self, view: memoryview) -> int:
        data = read_bytes(self.url, self.position, min(self.position + len(view), self.stop))
        view[: len(data)] = data
        self.position += len(data)
        return len(data)


@dataclass(frozen=True)
class Fetcher:
    """Finds the part of a selection that lies in one file."""

    url: Location
    selection: Selection
    time_tolerance: float | None = None

    def fetch(self, extents: Sequence[Extent]) -> Iterator[Batch]:
        """Batches that hold the wanted records, among others. No range is fetched twice."""
        for start, stop in _united(map(self._byte_range, extents)):
            for chunk in self._scan(start, stop, Mode.BOUNDARY):
                yield convert_batch(Batch.from_chunk(chunk))

    def window(self, extent: Extent, margin: int = 0) -> tuple[int, int]:
        """The times that are wanted of an extent: from the first and before the second."""
        start, end = self.selection.start, self.selection.end
        return (
            extent.start_time if start is None else max(start - margin, extent.start_time),
            extent.end_time + 1 if end is None else min(end + margin, extent.end_time + 1),
        )

    def _byte_range(self, extent: Extent) -> tuple[int, int]:
        """An extent's records are in order of time, but for a leap second and tolerated tears."""
        start, end = self.window(extent, round(SECOND * (1 + (self.time_tolerance or 0))))
        marks = [
            Mark(extent.byte_offset, extent.start_time),
            Mark(extent.byte_offset + extent.byte_length, extent.end_time + 1),
        ]
        share = (end - start) / (marks[1].time - marks[0].time)
        spare = extent.byte_length * max(_SPARE_RECORDS / extent.record_count, share * _SPARE_SHARE)
        first = marks[0] if start == marks[0].time else self._search(extent, marks, start, spare)[0]
        last = marks[-1] if end == marks[-1].time else self._search(extent, marks, end, spare)[1]
        return first.offset, last.offset

    def _search(
        self, extent: Extent, marks: list[Mark], time: int, spare: float
    ) -> tuple[Mark, Mark]:
        """Records close before and after a time. Interpolation is quick where the bytes are spread
        evenly, and every third step halves the range in case they are not."""
        stride = extent.byte_length // extent.record_count
        limit = marks[-1].offset
        for step in count(1):
            after = next(index for index, mark in enumerate(marks) if mark.time > time)
            low, high = marks[after - 1 : after + 1]
            limit = min(limit, high.offset)
            if limit - low.offset <= spare:
                break
            share = (time - low.time) / (high.time - low.time) if step % 3 else 0.5
            guess = low.offset + int(share * (limit - low.offset)) - stride
            guess = max(guess, low.offset + 1)
            found = self._probe(extent, guess, min(limit + 3 * stride, high.offset), 3 * stride)
            for mark in found:
                insort(marks, mark)
            if not found or found[0].time > time:
                limit = guess
        return low, high

    def _probe(self, extent: Extent, start: int, stop: int, size: int) -> list[Mark]:
        """The first of an extent's records from `start`, and those that are read with it."""
        while True:
            chunks = self._scan(start, min(start + size, stop), Mode.IN_GARBAGE)
            rows = gather(records_of(extent, chunk.spans) for chunk in chunks).rows
            if len(rows) or start + size >= stop:
                return list(map(Mark, rows["origin"].tolist(), rows["start"].tolist()))
            size *= 4

    def _scan(self, start: int, stop: int, mode: Mode) -> Iterator[Chunk]:
        stream, cursor = _Range(self.url, start, stop), Cursor(start, mode)
        scanner = Scanner(stream, cursor, size_hint=stop, decode=mode is Mode.BOUNDARY)
        for chunk in scanner.chunks():
            if chunk.notes & _NEEDS_CONTEXT:
                raise NeedsContextError
            yield chunk


def records_of(extent: Extent, records: Records) -> Records:
    """Those of some records, in the order of their file, that belong to an extent."""
    bounds = extent.byte_offset, extent.byte_offset + extent.byte_length
    near = records.take(np.arange(*np.searchsorted(records.rows["origin"], bounds)))
    source_id = without_dashes(extent.source_id)
    series = [i for i, name in enumerate(records.source_ids) if without_dashes(name) == source_id]
    rows = near.rows
    wanted = (rows["kind"] <= Kind.RECORD3) & np.isin(rows["series"], series)
    wanted &= rows["publication_version"] == extent.publication_version
    if (shared := share_origin(rows)).any():  # Their bytes may hold other extents too.
        within = (last_sample_times(rows) >= extent.start_time) & (rows["start"] <= extent.end_time)
        wanted &= within | ~shared
    return near.take(wanted & (is_timed(rows) == (extent.sample_rate > 0)))


def _united(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    united: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if united and start <= united[-1][1]:
            united[-1] = united[-1][0], max(united[-1][1], stop)
        else:
            united.append((start, stop))
    return united


@dataclass(frozen=True)
class Found:
    """The records of some extents of one file, and the extents that lack some."""

    place: str
    records: list[Records]
    lacking: list[Extent]
    problems: list[Problem]

    @classmethod
    def among(cls, batches: Iterable[Batch], fetcher: Fetcher, extents: Sequence[Extent]) -> Self:
        """Pick each extent's records out of some batches."""
        found = cls(public(fetcher.url), [], [], [])
        parts, channels = [], Selection(fetcher.selection.patterns)
        for batch in batches:
            found.problems.extend(batch.problems)
            parts.append(selected(batch.records, channels))
        fetched = gather(parts)
        # The record in which an epoch ends belongs to two extents, and is wanted once.
        offsets, taken = np.sort(fetched.rows["offset"]), np.zeros(len(fetched), bool)
        for extent in extents:
            own = records_of(extent, fetched)
            places = offsets.searchsorted(own.rows["offset"])
            found.records.append(own.take(~taken[places]).packed())
            taken[places] = True
            if not is_whole(extent, own, fetcher):
                found.lacking.append(extent)
        return found

    def report(self, skip_damage: bool) -> None:
        """Damage that costs no wanted sample, such as another channel's, is passed over."""
        for extent in self.lacking:
            message = printable(
                f"the extent of {extent.source_id} from {format_time(extent.start_time)} "
                f"lacks samples: {self._cause(extent)}"
            )
            if not skip_damage:
                raise FormatError(f"{message}; skip_damage=True reads the rest")
            warn(message)
        report(self.place, [p for p in self.problems if p.code.severity is not ERROR], True)

    def _cause(self, extent: Extent) -> str:
        inside = range(extent.byte_offset, extent.byte_offset + extent.byte_length)
        for problem in self.problems:
            if problem.code.severity is ERROR and (problem.byte_offset or 0) in inside:
                return describe(self.place, problem)
        return f"{self.place} has changed since it was indexed, or was indexed with other options"


def is_whole(extent: Extent, records: Records, fetcher: Fetcher) -> bool:
    """Whether an extent's records cover, without a gap, all that is wanted of it."""
    if extent.sample_rate == 0 or len(records) == 0:
        return extent.start_time in records.rows["start"]
    runs = Runs.find(records, fetcher.time_tolerance).rows
    start, end = fetcher.window(extent)
    if end > extent.end_time > runs["end"].max():
        return False
    tears = 1 + allowed_tear(runs["rate"].min(), fetcher.time_tolerance) + np.abs(runs["leap"])
    begins, dues = np.append(runs["start"], end), np.insert(runs["due"], 0, start)
    gaps = np.minimum(begins, end) - np.maximum(dues, start)
    return bool((gaps <= np.insert(tears, 0, tears[0])).all())
