"""A stream of DA records, read in bounded memory with every byte accounted for."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.codes import Identity
from ..miniseed.records import ROW, Fault, Kind, Note, Records, Rows, copy_rows
from ..miniseed.rework import Rework
from ..miniseed.scan import Chunk
from ..problems import Code, Problem
from ..times import format_time
from .records import (
    FILLER,
    MAGIC,
    MAX_RECORD_BYTES,
    Dialect,
    Flags,
    Record,
    parse_record,
    starts_record,
)
from .segments import Joiner, Segment

#: A file is recognised by this many of its first bytes.
HEAD_BYTES = 64 << 10

_DEFAULT_DIALECT = Dialect()
_LOOK_AHEAD = 2 * MAX_RECORD_BYTES  # a record, and another that starts inside it
_CHUNK_BYTES = 2 << 20
_FILLER_RUN = re.compile(b"[%s]*" % FILLER)


class Use(Enum):
    """What became of some bytes."""

    RECORD = auto()
    FILLER = auto()
    DAMAGED = auto()


class Span(NamedTuple):
    """Bytes of the input. Those that are damaged come with the cause."""

    use: Use
    offset: int
    length: int
    cause: str = ""


class SegmentChunk(NamedTuple):
    """Consecutive bytes of the input, the spans that cover them, and all that they hold."""

    data: bytes
    spans: list[Span]
    segments: list[Segment]


def find_dialect(head: bytes, dialect: Dialect = _DEFAULT_DIALECT) -> Dialect | None:
    """The dialect in whichever byte order makes DA records of a file's first bytes."""
    orders = (replace(dialect, big_endian=order) for order in (True, False))
    return next((each for each in orders if _looks_like_da(head[:HEAD_BYTES], each)), None)


def read_da(blocks: Iterable[bytes], dialect: Dialect = _DEFAULT_DIALECT) -> Iterator[SegmentChunk]:
    """All of the input, in order. Where it is cut depends on its content, not on the blocks."""
    window, base = b"", 0
    for block in blocks:
        window += block
        while len(window) >= _CHUNK_BYTES + _LOOK_AHEAD:
            chunk = _chunk(window, base, _CHUNK_BYTES, dialect)
            yield chunk
            window, base = window[len(chunk.data) :], base + len(chunk.data)
    if window:
        yield _chunk(window, base, len(window), dialect)


def _looks_like_da(head: bytes, dialect: Dialect) -> bool:
    """Whether a file starts with a DA record, or its head has two in a row after other bytes."""
    if starts_record(head, 0, dialect):
        return True
    start = _next_record(head, 0, len(head), dialect)
    try:
        end = start + parse_record(head, start, dialect).length
    except FormatError:
        return False
    return starts_record(head, _after_filler(head, end, len(head)), dialect)


def _chunk(window: bytes, base: int, stop: int, dialect: Dialect) -> SegmentChunk:
    joiner, at = Joiner(dialect.big_endian), 0
    spans: list[Span] = []
    segments: list[Segment] = []
    while at < stop:
        span, record = _classify(window, at, stop, dialect)
        spans.append(span._replace(offset=base + at))
        for station in record.stations if record else ():
            segments += joiner.add(station)
        at += span.length
    return SegmentChunk(window[:at], spans, [*segments, *joiner.finish()])


def _classify(window: bytes, at: int, stop: int, dialect: Dialect) -> tuple[Span, Record | None]:
    if (end := _after_filler(window, at, stop)) > at:
        return Span(Use.FILLER, at, end - at), None
    try:
        record = _whole_record(window, at, dialect)
    except FormatError as error:
        end = _next_record(window, at + 1, stop, dialect)
        return Span(Use.DAMAGED, at, end - at, str(error)), None
    return Span(Use.RECORD, at, record.length), record


def _whole_record(window: bytes, at: int, dialect: Dialect) -> Record:
    """A record that was cut short would take the next one's header for its last samples."""
    record = parse_record(window, at, dialect)
    end = at + record.length
    if _next_record(window, at + 1, end, dialect) < end:
        raise FormatError("another record starts before this one ends")
    return record


def _next_record(data: bytes, start: int, stop: int, dialect: Dialect) -> int:
    """The first place before `stop` where a record starts, or `stop`."""
    while (start := data.find(MAGIC, start, stop + len(MAGIC) - 1)) >= 0:
        if starts_record(data, start, dialect):
            return start
        start += 1
    return stop


def _after_filler(data: bytes, start: int, stop: int) -> int:
    match = _FILLER_RUN.match(data, start, stop)
    return match.end() if match else start


FORMAT = "sdac-da"

_KINDS = {Use.RECORD: Kind.RECORD2, Use.FILLER: Kind.BLANK, Use.DAMAGED: Kind.DAMAGED}
_NOTES = Note.NEEDS_DECODER | Note.REENCODED
_RAW = 1  # the publication version of quality R


def da_dialect(chunk: Chunk, traits: Collection[str] = ()) -> Dialect | None:
    """The dialect of a source that begins with this chunk, if it is one of DA records."""
    rows = chunk.spans.rows
    if rows["origin"][0] or int(rows["kind"][0]) <= Kind.CONTROL:
        return None
    return find_dialect(chunk.spans.buffer[:HEAD_BYTES].tobytes(), Dialect.named(traits))


def to_batch(chunk: SegmentChunk) -> Batch:
    """A row for each segment. Its seconds are strewn over the chunk, which is its source."""
    source_ids = list(dict.fromkeys(segment.codes.source_id for segment in chunk.segments))
    spans = Records(np.frombuffer(chunk.data, np.uint8), _span_rows(chunk.spans), source_ids)
    kinds = frozenset(_KINDS[span.use] for span in chunk.spans)
    scanned = Chunk(spans, list(map(Identity, source_ids)), kinds, _NOTES.value)
    damage = [
        Problem(Code.DAMAGED_DA_RECORD, f"Not a DA record: {span.cause}.", span.offset, span.length)
        for span in chunk.spans
        if span.use is Use.DAMAGED
    ]
    work = Rework(Batch(scanned, spans, tuple(damage)))
    if chunk.segments:
        records = copy_rows(spans.rows, spans.rows["kind"] == Kind.RECORD2)
        whole = records[:1]
        whole["length"] = records["offset"][-1] + records["length"][-1] - records["offset"][0]
        numbers = {source_id: number for number, source_id in enumerate(source_ids)}
        for segment in chunk.segments:
            whole["series"] = numbers[segment.codes.source_id]
            _add_segment(work, copy_rows(whole), segment)
    return work.finish()


def _span_rows(spans: Sequence[Span]) -> Rows:
    rows = np.zeros(len(spans), ROW)
    rows["origin"] = [span.offset for span in spans]
    rows["offset"] = rows["origin"] - spans[0].offset
    rows["length"] = [span.length for span in spans]
    rows["kind"] = [_KINDS[span.use] for span in spans]
    rows["fault"][rows["kind"] == Kind.DAMAGED] = Fault.UNRECOGNISED
    rows["notes"][rows["kind"] == Kind.RECORD2] = Note.REENCODED.value
    rows["publication_version"], rows["template"], rows["encoding"] = _RAW, -1, 255
    return rows


def _add_segment(work: Rework, row: Rows, segment: Segment) -> None:
    row["start"], row["rate"] = segment.start, segment.rate
    headers: dict[str, Any] = {"Format": FORMAT}
    if segment.comments:
        lines = (f"{format_time(time)} {text}\n" for time, text in segment.comments)
        work.write_text(row, "".join(lines).encode())
    else:
        row["sample_count"] = len(segment.samples)
        work.encode(row, segment.samples)
    if Flags.INVALID in segment.flags:
        headers["Invalid"] = True
        work.warn(row, Code.INVALID_DATA)
    if other := segment.flags & (Flags.GAIN_RANGED | Flags.UNDEFINED):
        headers["ChannelStatus"] = int(other)
    work.annotate(row, headers)
    work.keep(row)
