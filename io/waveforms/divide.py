"""Write the same samples with other record boundaries, or in other encodings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Integers, Mask
from ..codecs.decode import SAMPLE_TYPES
from ..codecs.encode import Payloads, encode_exact
from ..codecs.encodings import Encoding
from ..miniseed.build import LATEST, read_back
from ..miniseed.records import Note, Records, Rows, assemble_in_place, copy_rows, noted
from ..miniseed.timing import LONGEST_DURATION, elapsed, periods
from ..times import SECOND

_MEASURES = ("min", "max", "sum", "sum_squares", "counted")
_TYPE_OF = np.array([SAMPLE_TYPES.get(code, code) for code in range(256)])  # type: ignore[call-overload]


def timed(records: Records) -> Mask:
    """Which records have samples that can be decoded, each with a time of its own.

    A payload that was kept whole is not among them: dividing it would drop its uncounted bytes.
    """
    rows = records.rows
    with np.errstate(invalid="ignore", over="ignore"):
        duration = rows["sample_count"] * periods(rows["rate"])
    possible = (duration > 0) & (duration < LONGEST_DURATION) & (rows["start"] + duration < LATEST)
    found: Mask = records.numeric() & possible & ~noted(rows, Note.KEPT_WHOLE)
    return found


def divide(records: Records, counts: Integers, encodings: Integers | None = None) -> Records:
    """The samples of miniSEED 3 records, in order, as records of `counts` samples.

    Each has the headers of the record that its first sample was in. It takes its entry of
    `encodings`, or that record's, wherever this is exact. A count of 0 stands for a record without
    samples. Payloads that need no change are copied.
    """
    old = records.rows
    parents, within = holders(old["sample_count"], counts)
    rows = copy_rows(old, parents)
    wanted = rows["encoding"].astype(np.int64) if encodings is None else encodings
    changed = (within > 0) | (counts != rows["sample_count"]) | (wanted != rows["encoding"])

    later = (within > 0) & timed(records)[parents]
    rows["start"][later] += elapsed(within[later], rows["rate"][later])
    rows["second_60"] &= rows["start"] // SECOND == old["start"][parents] // SECOND
    rows["sample_count"] = counts

    involved = ~np.isin(np.arange(len(old)), parents[~changed])
    buffers = [records.buffer]
    for which, payloads in _encode(records.take(involved), rows, changed, wanted):
        _point_at(rows, which, payloads, sum(map(len, buffers)))
        buffers.append(payloads.data)
    divided = replace(records, buffer=np.concatenate(buffers), rows=rows)
    return _measured(assemble_in_place(divided, ()))


def holders(old_counts: Integers, new_counts: Integers) -> tuple[Integers, Integers]:
    """For each new record, the old one that holds its first sample, and that sample's place."""
    old, new = (np.maximum(counts, 1, dtype=np.int64) for counts in (old_counts, new_counts))
    old_firsts, firsts = np.cumsum(old) - old, np.cumsum(new) - new
    parents = np.searchsorted(old_firsts, firsts, "right") - 1
    return parents, firsts - old_firsts[parents]


def _encode(
    involved: Records, rows: Rows, changed: Mask, wanted: Integers
) -> Iterator[tuple[Integers, Payloads]]:
    """Each type of sample is decoded by itself, so that none passes through another."""
    old_types, types = _TYPE_OF[involved.rows["encoding"]], _TYPE_OF[rows["encoding"]]
    for kind in np.unique(old_types):
        records = involved.take(old_types == kind)
        which = np.flatnonzero(changed & (types == kind))
        counts = rows["sample_count"][which].astype(np.int64)
        if kind == Encoding.TEXT:
            yield which, _text(records, counts)
            continue
        samples = records.samples()
        for encoding in np.unique(wanted[which]).tolist():
            same = wanted[which] == encoding
            chosen = samples if same.all() else samples[np.repeat(same, counts)]
            yield which[same], encode_exact(chosen, counts[same], encoding)


def _text(records: Records, counts: Integers) -> Payloads:
    lengths = records.rows["sample_count"].tolist()
    text = b"".join(records.payload(index)[:length] for index, length in enumerate(lengths))
    data, encodings = np.frombuffer(text, np.uint8), np.zeros(len(counts), np.uint8)
    return Payloads(data, np.cumsum(counts) - counts, counts, counts, encodings)


def _point_at(rows: Rows, which: Integers, payloads: Payloads, offset: int) -> None:
    rows["payload_offset"][which] = offset + payloads.offsets
    rows["payload_length"][which] = payloads.lengths
    rows["encoding"][which] = payloads.encodings
    rows["little_payload"][which] = payloads.encodings < Encoding.STEIM1
    rows["notes"][which] &= ~np.uint32(Note.LAST_SAMPLE_MISMATCH)


def _measured(records: Records) -> Records:
    """With the statistics that reading them back gives, so that the index is that of the bytes."""
    found = read_back(records.buffer, len(records)).rows
    for name in _MEASURES:
        records.rows[name] = found[name]
    return records
