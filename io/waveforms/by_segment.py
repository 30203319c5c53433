"""Put the time series of some batches through a function over segments."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..errors import UsageError
from ..miniseed.batch import Batch
from ..miniseed.build import build_records, dump_headers
from ..miniseed.records import Kind, Records, gather
from ..miniseed.timing import is_timed
from .segments import Segment, to_segments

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
