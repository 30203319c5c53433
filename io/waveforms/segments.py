"""Segments: the samples of records that follow one another, as NumPy arrays."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices
from ..codecs.decode import decode_scattered, payload_rows
from ..codecs.encodings import Encoding
from ..errors import UsageError
from ..miniseed.batch import Batch
from ..miniseed.buffers import borrow_table
from ..miniseed.build import build_records, dump_headers
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.ordinary import convert_ordinary
from ..miniseed.records import ROW, Kind, Records, Rows, gather
from ..miniseed.timing import is_timed, sample_times, samples_before
from ..source_id import Codes
from ..text import plural, printable
from ..times import SECOND, format_time
from .continuity import RecordRun, find_record_runs, merge_runs
from .drift import Stretch, follow_clock

#: In periods. Records that all start this near to their nominal time tear by less than a half.
_STEADY = 0.24


@dataclass(frozen=True, eq=False, repr=False)
class Segment:
    """Evenly spaced samples of one channel. Times are integer nanoseconds since 1970, in UTC.

    A record without a time series is a segment of its own, with rate 0. Its `samples` are its
    text (type `S1`), its opaque bytes (`uint8`), or empty, as for a detection.
    """

    source_id: str
    start_time: int
    sample_rate: float
    samples: NDArray[Any]
    publication_version: int = 1
    #: Those of its first record.
    extra_headers: dict[str, Any] = field(default_factory=dict)

    @property
    def codes(self) -> Codes:
        """Network, station, location and channel."""
        return Codes.from_source_id(self.source_id)

    @property
    def end_time(self) -> int:
        """The time of the last sample."""
        return int(sample_times(self.start_time, self.sample_rate, max(len(self.samples) - 1, 0)))

    @property
    def text(self) -> str | None:
        """What a log record says, or None if this is not one."""
        is_text = self.samples.dtype.kind == "S"
        return self.samples.tobytes().decode(errors="replace") if is_text else None

    def times(self) -> NDArray[np.datetime64]:
        """The time of each sample."""
        times = sample_times(self.start_time, self.sample_rate, np.arange(len(self.samples)))
        return times.astype("datetime64[ns]")

    def __repr__(self) -> str:
        return (
            f"<Segment {printable(self.source_id)} v{self.publication_version}, "
            f"{format_time(self.start_time)}, {self.sample_rate:g} Hz, "
            f"{plural(len(self.samples), 'sample')} of {self.samples.dtype}>"
        )


def to_segments(
    parts: Iterable[Records],
    start: int | None = None,
    end: int | None = None,
    time_tolerance: float | None = None,
    *,
    strict: bool = False,
) -> list[Segment]:
    """The samples of records from `start` and before `end`, by channel and time.

    The records are miniSEED 3, or miniSEED 2 that `is_ordinary`. With `strict`, a Steim payload
    that does not end with its stored last sample raises `FormatError`.

    Records are joined whatever their order, unless they are more than `time_tolerance` seconds
    (by default half a sample) apart. Data that overlap stay in separate segments. Where the
    records' clock drifts, segments have the rate that it really kept; see `follow_clock`.
    """
    table = _Table.of(parts, strict)
    runs = merge_runs(find_record_runs(table.headers, time_tolerance), time_tolerance)
    segments = [each for run in runs for each in _cut(table, run, start, end, time_tolerance)]
    return sorted(segments, key=lambda s: (s.source_id, s.start_time, s.publication_version))


def content_of(records: Records) -> NDArray[Any]:
    """The samples of a run's records, or the bytes of one that holds no numbers."""
    encoding, count = records.rows["encoding"][0], records.rows["sample_count"][0]
    if encoding == Encoding.OPAQUE:
        return np.frombuffer(records.payload(0), np.uint8).copy()
    if encoding == Encoding.TEXT and count:
        return np.frombuffer(records.payload(0)[:count], "S1").copy()
    return records.samples()


def first_extra_headers(records: Records) -> dict[str, Any]:
    """The extra headers of the first record. Any that are not a JSON object are kept as text."""
    text = records.extra_headers(0)
    headers = parse_extra_headers(text)
    return {"Unparsed": text.decode(errors="replace")} if headers is None else headers


@dataclass(frozen=True)
class _Table:
    """The rows of several parts as one table. Their bytes stay where they are until decoded."""

    parts: list[Records]
    #: Every row, with no buffer.
    headers: Records
    #: The index of each row's part.
    homes: Indices
    strict: bool

    @classmethod
    def of(cls, parts: Iterable[Records], strict: bool) -> Self:
        parts = list(filter(len, parts))
        rows = borrow_table(sum(map(len, parts)), ROW)
        numbers: dict[str, int] = {}
        done = 0
        for part in parts:
            own, done = rows[done : done + len(part)], done + len(part)
            own.view(np.uint8)[:] = np.ascontiguousarray(part.rows).view(np.uint8)
            renumbered = [numbers.setdefault(name, len(numbers)) for name in part.source_ids]
            if renumbered != list(range(len(renumbered))):
                own["series"] = np.take(renumbered, own["series"])
        homes = np.arange(len(parts)).repeat([len(part) for part in parts])
        return cls(parts, Records(np.empty(0, np.uint8), rows, list(numbers)), homes, strict)

    def take(self, indices: Indices) -> Records:
        """Some rows, with no buffer. Those that lie in order are not copied."""
        if (indices[1:] - indices[:-1] == 1).all():
            return replace(self.headers, rows=self.headers.rows[indices[0] : indices[-1] + 1])
        return self.headers.take(indices)

    def record(self, index: int) -> Records:
        """One row with its bytes, as miniSEED 3."""
        buffer, rows = self.parts[self.homes[index]].buffer, self.headers.rows[index : index + 1]
        record = Records(buffer, rows, self.headers.source_ids)
        return convert_ordinary(record) if rows["kind"][0] == Kind.RECORD2 else record

    def samples(self, indices: Indices, rows: Rows) -> NDArray[Any]:
        """The samples of the rows that `take` gave for these indices."""
        homes = self.homes[indices]
        least, most = int(homes.min()), int(homes.max())
        buffers = [part.buffer for part in self.parts[least : most + 1]]
        fields = ("payload_offset", "payload_length", "sample_count", "encoding")
        payloads = payload_rows(*(rows[field] for field in fields))
        return decode_scattered(buffers, homes - least, payloads, strict=self.strict)


def _cut(
    table: _Table, run: RecordRun, start: int | None, end: int | None, tolerance: float | None
) -> Iterator[Segment]:
    """Each end is cut by the clock of the record that it falls in. So however that clock drifts,
    windows that adjoin neither share a sample nor miss one."""
    records = table.take(run.indices)
    first = 0 if start is None else index_at(records, run, start)
    stop = None if end is None else index_at(records, run, end)
    counts = _counts(records, run)
    ends = counts.cumsum()
    if first >= (stop := int(ends[-1]) if stop is None else stop):
        return
    if run.rate == 0:
        record, is_numeric = table.record(run.indices[0]), records.numeric()[0]
        content = table.samples(run.indices, records.rows) if is_numeric else content_of(record)
        yield _segment(record, int(records.rows["start"][0]), run.rate, content)
        return
    head, tail = ends.searchsorted([first, stop - 1], "right").tolist()
    indices, rows = run.indices[head : tail + 1], records.rows[head : tail + 1]
    samples, skipped = table.samples(indices, rows), int(ends[head] - counts[head])
    for each in _stretches(rows, run.rate, first - skipped, stop - skipped, tolerance):
        own = samples[each.first : each.stop]
        yield _segment(table.record(indices[each.record]), each.start, each.rate, own)


def _stretches(
    rows: Rows, rate: float, first: int, stop: int, tolerance: float | None
) -> Iterable[Stretch]:
    """`follow_clock`, with a short cut for the usual clock, which keeps close to its rate."""
    starts, rates, counts = rows["start"], rows["rate"], rows["sample_count"].astype(np.float64)
    periods_late = (starts - starts[0]) * (rate / SECOND) - (counts.cumsum() - counts)
    if (rates != rates[0]).any() or not np.abs(periods_late).max() < _STEADY:
        return follow_clock(rows, rate, first, stop, tolerance)
    start = int(sample_times(starts[0], rate, first) if first else starts[0])
    return [Stretch(first, stop, 0, start, rate)]


def _segment(records: Records, start: int, rate: float, samples: NDArray[Any]) -> Segment:
    row = records.rows[0]
    source_id, version = records.source_ids[row["series"]], int(row["publication_version"])
    return Segment(source_id, start, rate, samples, version, first_extra_headers(records))


def _counts(records: Records, run: RecordRun) -> NDArray[np.int64]:
    """A record without a time series counts as one sample, at its start."""
    return records.rows["sample_count"].astype(np.int64) if run.rate else np.ones(1, np.int64)


def index_at(records: Records, run: RecordRun, time: int) -> int:
    """Return how many samples of a run's records lie before a time."""
    starts, counts = records.rows["start"], _counts(records, run)
    if len(begun := np.flatnonzero(starts < time)) == 0:
        return 0
    last = begun[-1]
    return int(counts[:last].sum() + samples_before(starts[last], run.rate, counts[last], time))


SegmentFunction = Callable[[Segment], Segment | Iterable[Segment] | None]

#: About four days at 100 Hz.
MOST_SAMPLES = 1 << 25
_RECORD_LENGTH = 4096


def map_segments(
    batches: Iterable[Batch], function: SegmentFunction, most_samples: int = MOST_SAMPLES
) -> Iterator[Batch]:
    """Records are held back until the batches end or `most_samples` are held. What the function
    makes of them goes with the batch at which that happens. Logs and the like pass by it."""
    held: list[Records] = []
    count, previous = 0, None
    for batch in batches:
        if previous is not None:
            if count >= most_samples:
                previous, held, count = _with_results(previous, held, function), [], 0
            yield previous
        records = batch.records
        if (records.rows["kind"] != Kind.RECORD3).any():
            raise UsageError("MapSegments takes miniSEED 3 records: put ConvertRecords before it")
        timed = is_timed(records.rows) & records.numeric()
        held.append(records.take(timed))
        count += int(held[-1].rows["sample_count"].sum())
        previous = replace(batch, records=records.take(~timed))
    if previous is not None:
        yield _with_results(previous, held, function)


def _with_results(batch: Batch, held: list[Records], function: SegmentFunction) -> Batch:
    results = (each for segment in to_segments(held) for each in _results(function, segment))
    return replace(batch, records=gather([batch.records, *map(_as_records, results)]))


def _results(function: SegmentFunction, segment: Segment) -> Iterator[Segment]:
    result = function(segment)
    for each in result if isinstance(result, Iterable) else [result]:
        if not isinstance(each, Segment | None):
            raise UsageError(
                f"the function of MapSegments gave {type(result).__name__} for {segment!r}; "
                "give a Segment (see dataclasses.replace), several, or None"
            )
        if each is not None and len(each.samples):
            yield each


def _as_records(segment: Segment) -> Records:
    return build_records(
        segment.samples,
        segment.source_id,
        segment.start_time,
        segment.sample_rate,
        record_length=max(_RECORD_LENGTH, 2 * len(dump_headers(segment.extra_headers))),
        publication_version=segment.publication_version,
        extra_headers=segment.extra_headers,
    )
