"""Segments: the samples of records that follow one another, as NumPy arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codecs.encodings import Encoding
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.records import Records, gather
from ..source_id import Codes
from ..text import plural, printable
from ..times import SECOND, format_time
from .record_runs import RecordRun, find_record_runs, merge_runs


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
        return self.start_time + _elapsed(max(len(self.samples) - 1, 0), self.sample_rate)

    @property
    def text(self) -> str | None:
        """What a log record says, or None if this is not one."""
        is_text = self.samples.dtype.kind == "S"
        return self.samples.tobytes().decode(errors="replace") if is_text else None

    def times(self) -> NDArray[np.datetime64]:
        """The time of each sample."""
        period = SECOND / self.sample_rate if self.sample_rate else 0
        elapsed = np.rint(np.arange(len(self.samples)) * period).astype(np.int64)
        return np.array(self.start_time + elapsed, "datetime64[ns]")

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
    (by default half a sample) apart. Data that overlap stay in separate segments.
    """
    records = gather(parts)
    runs = merge_runs(find_record_runs(records, time_tolerance), time_tolerance)
    cut = (_cut(records, run, start, end) for run in runs)
    segments = [segment for segment in cut if segment is not None]
    return sorted(segments, key=lambda s: (s.source_id, s.start_time, s.publication_version))


def content_of(records: Records) -> NDArray[Any]:
    """The samples of a stretch's records, or the bytes of one that holds no numbers."""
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


def _cut(records: Records, run: RecordRun, start: int | None, end: int | None) -> Segment | None:
    """Each end is cut by the clock of the record that it falls in. So however that clock drifts,
    windows that adjoin neither share a sample nor miss one."""
    records = records.take(run.indices)
    first = 0 if start is None else samples_before(records, run, start)
    stop = None if end is None else samples_before(records, run, end)
    counts = _counts(records, run)
    ends = np.cumsum(counts)
    if first >= (stop := int(ends[-1]) if stop is None else stop):
        return None
    head, tail = np.searchsorted(ends, [first, stop - 1], "right").tolist()
    records, skipped = records.take(np.arange(head, tail + 1)), int(ends[head] - counts[head])
    row = records.rows[0]
    segment = Segment(
        records.source_ids[row["series"]],
        int(row["start"]) + _elapsed(first - skipped, run.rate),
        run.rate,
        content_of(records),
        int(row["publication_version"]),
        first_extra_headers(records),
    )
    if run.rate == 0:
        return segment
    return replace(segment, samples=segment.samples[first - skipped : stop - skipped])


def _counts(records: Records, run: RecordRun) -> NDArray[np.int64]:
    """A record without a time series counts as one sample, at its start."""
    return records.rows["sample_count"].astype(np.int64) if run.rate else np.ones(1, np.int64)


def samples_before(records: Records, run: RecordRun, time: int) -> int:
    """How many samples of a stretch's records lie before a time."""
    starts, counts = records.rows["start"], _counts(records, run)
    begun = np.flatnonzero(starts < time)
    if len(begun) == 0:
        return 0
    last = begun[-1]
    # Half a nanosecond, because the times of samples are rounded to whole ones.
    within = math.ceil((time - int(starts[last]) - 0.5) * run.rate / SECOND)
    return int(counts[:last].sum()) + min(max(within, 1), int(counts[last]))


def _elapsed(samples: int, rate: float) -> int:
    return round(samples * SECOND / rate) if rate else 0
