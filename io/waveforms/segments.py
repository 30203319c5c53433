"""Segments: the samples of records that follow one another, as NumPy arrays."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codecs.encodings import Encoding
from ..errors import UsageError
from ..miniseed.batch import Batch
from ..miniseed.build import build_records, dump_headers
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.records import Kind, Records, gather
from ..miniseed.timing import is_timed, sample_times, samples_before
from ..source_id import Codes
from ..text import plural, printable
from ..times import format_time
from .continuity import RecordRun, find_record_runs, merge_runs
from .drift import follow_clock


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
) -> list[Segment]:
    """The samples of miniSEED 3 records from `start` and before `end`, by channel and time.

    Records are joined whatever their order, unless they are more than `time_tolerance` seconds
    (by default half a sample) apart. Data that overlap stay in separate segments. Where the
    records' clock drifts, segments have the rate that it really kept; see `follow_clock`.
    """
    records = gather(parts)
    runs = merge_runs(find_record_runs(records, time_tolerance), time_tolerance)
    segments = [each for run in runs for each in _cut(records, run, start, end, time_tolerance)]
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


def _cut(
    records: Records, run: RecordRun, start: int | None, end: int | None, tolerance: float | None
) -> Iterator[Segment]:
    """Each end is cut by the clock of the record that it falls in. So however that clock drifts,
    windows that adjoin neither share a sample nor miss one."""
    records = records.take(run.indices)
    first = 0 if start is None else index_at(records, run, start)
    stop = None if end is None else index_at(records, run, end)
    counts = _counts(records, run)
    ends = np.cumsum(counts)
    if first >= (stop := int(ends[-1]) if stop is None else stop):
        return
    if run.rate == 0:
        yield _segment(records, int(records.rows["start"][0]), run.rate, content_of(records))
        return
    head, tail = np.searchsorted(ends, [first, stop - 1], "right").tolist()
    records, skipped = records.take(np.arange(head, tail + 1)), int(ends[head] - counts[head])
    samples = records.samples()
    for each in follow_clock(records.rows, run.rate, first - skipped, stop - skipped, tolerance):
        own = samples[each.first : each.stop]
        yield _segment(records.take([each.record]), each.start, each.rate, own)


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
