"""DA records as batches, so that they go the way of any other input."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..miniseed.batch import Batch
from ..miniseed.codes import Identity
from ..miniseed.records import ROW, Fault, Kind, Note, Records, Rows, copy_rows
from ..miniseed.rework import Rework
from ..miniseed.scan import Chunk
from ..problems import Code, Problem
from ..times import format_time
from .reader import HEAD_BYTES, RecordRun, Span, Use, find_dialect
from .records import Dialect, Flags
from .segments import Segment

FORMAT = "sdac-da"

_KINDS = {Use.RECORD: Kind.RECORD2, Use.FILLER: Kind.BLANK, Use.DAMAGED: Kind.DAMAGED}
_NOTES = Note.NEEDS_DECODER | Note.REENCODED
_RAW = 1  # the publication version of quality R


def da_dialect(chunk: Chunk, traits: Collection[str] = ()) -> Dialect | None:
    """The dialect of a source that begins with this chunk, if it is one of DA records."""
    first = chunk.spans.rows[0]
    if first["origin"] != 0 or first["kind"] <= Kind.CONTROL:
        return None
    return find_dialect(chunk.spans.buffer[:HEAD_BYTES].tobytes(), Dialect.named(traits))


def to_batch(stretch: RecordRun) -> Batch:
    """A row for each segment. Its seconds are strewn over the stretch, which is its source."""
    source_ids = list(dict.fromkeys(segment.codes.source_id for segment in stretch.segments))
    spans = Records(np.frombuffer(stretch.data, np.uint8), _span_rows(stretch.spans), source_ids)
    kinds = frozenset(_KINDS[span.use] for span in stretch.spans)
    chunk = Chunk(spans, list(map(Identity, source_ids)), kinds, _NOTES.value)
    damage = [
        Problem(Code.DAMAGED_DA_RECORD, f"Not a DA record: {span.cause}.", span.offset, span.length)
        for span in stretch.spans
        if span.use is Use.DAMAGED
    ]
    work = Rework(Batch(chunk, spans, tuple(damage)))
    if stretch.segments:
        records = copy_rows(spans.rows, spans.rows["kind"] == Kind.RECORD2)
        whole = records[:1]
        whole["length"] = records["offset"][-1] + records["length"][-1] - records["offset"][0]
        numbers = {source_id: number for number, source_id in enumerate(source_ids)}
        for segment in stretch.segments:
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
