"""Write miniSEED 3 records as miniSEED 2, and say what that version could not hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Integers, Mask
from ..codecs.encode import fill_payloads
from ..codecs.encodings import FRAME_BYTES, Encoding
from ..errors import UsageError
from ..kernels import _native
from ..miniseed.buffers import borrow
from ..miniseed.records import Bytes, Records, Rows, copy_rows, noted
from ..problems import Code, Problem
from ..waveforms.cut import part_at_leap_seconds
from ..waveforms.divide import divide
from ..waveforms.repack import UNPROVEN, text_parts
from .layout import RecordLayout

#: The lengths that can be asked for. Without one, records have 512 bytes or more.
LENGTHS = [1 << exponent for exponent in range(7, 17)]
_USUAL_SHORTEST, _MOST_SAMPLES = 512, 65_535


@dataclass(frozen=True)
class Written:
    """miniSEED 2 records, end to end. An error among `problems` means that some were left out."""

    data: Bytes
    record_count: int
    sample_count: int
    problems: list[Problem]


class Mseed2Writer:
    """Writes one file or answer. Payloads are copied where they fit, and divided where not.

    Without a `record_length`, a channel's records take the least length that holds each of them so
    far. With `original_codes`, a header has codes such as `--` again where its original had them.
    """

    def __init__(self, record_length: int | None = None, *, original_codes: bool = False) -> None:
        if record_length is not None and record_length not in LENGTHS:
            raise UsageError(
                f"--record-length is {record_length}; for miniSEED 2 it must be a power of two "
                f"from {LENGTHS[0]} to {LENGTHS[-1]}"
            )
        self._length, self._original_codes = record_length, original_codes
        self._lengths: dict[str, int] = {}

    def write(self, records: Records) -> Written:
        """The same samples, in the same order. Nothing is held back for a later call."""
        layout, longest = self._lay_out(records), self._length or LENGTHS[-1]
        if (
            not (layout.least_length and layout.most_length <= longest)
            and self._to_divide(layout).any()
        ):
            layout = self._lay_out(part_at_leap_seconds(records, exact_flags=True))
            layout = self._lay_out(self._divided(layout))
        problems = list(layout.problems())
        rows, counts = layout.rows, layout.records.rows["sample_count"]
        if layout.least_length == 0:
            rows, counts = copy_rows(rows, layout.fits), counts[layout.fits]
        if self._length is None:
            self._even_out(rows, layout)
        elif layout.most_length > longest:
            problems += layout.report(layout.rows["length"] > longest, Code.RECORD_NOT_SPLIT)
        data = borrow(int(rows["length"].sum()))
        _native.write_records2(layout.records.buffer, rows, layout.headers, data)
        return Written(data, len(rows), int(counts.sum()), problems)

    def _lay_out(self, records: Records) -> RecordLayout:
        return RecordLayout.of(records, self._length or _USUAL_SHORTEST, self._original_codes)

    def _even_out(self, rows: Rows, layout: RecordLayout) -> None:
        """Old tools take the length of a file's first record for that of all."""
        names = layout.records.source_ids
        if len(names) == 1:
            length = max(self._lengths.get(names[0], 0), layout.most_length)
            rows["length"] = self._lengths[names[0]] = length
            return
        lengths = np.array([self._lengths.get(name, 0) for name in names], np.uint32)
        np.maximum.at(lengths, rows["series"], rows["length"])
        self._lengths.update(zip(names, lengths.tolist(), strict=True))
        rows["length"] = lengths[rows["series"]]

    def _to_divide(self, layout: RecordLayout) -> Mask:
        rows, length = layout.records.rows, self._length or LENGTHS[-1]
        chosen: Mask = ~layout.fits | (layout.rows["length"] > length)
        chosen &= layout.records.numeric() | (rows["encoding"] == Encoding.TEXT)
        chosen &= (layout.room(length) >= FRAME_BYTES) & (rows["sample_count"] > 0)
        return chosen & ~noted(rows, UNPROVEN)

    def _divided(self, layout: RecordLayout) -> Records:
        records, room = layout.records, layout.room(self._length or LENGTHS[-1]).tolist()
        counts = [[count] for count in records.rows["sample_count"].tolist()]
        chosen = self._to_divide(layout)
        for encoding in np.unique(records.rows["encoding"][chosen]).tolist():
            indices = np.flatnonzero(chosen & (records.rows["encoding"] == encoding))
            for index, parts in zip(indices, _parts(records, indices, room), strict=True):
                counts[index] = parts
        return divide(records, np.concatenate(counts))


def _parts(records: Records, indices: Integers, room: list[int]) -> Iterator[list[int]]:
    """For each of some records of one encoding, the counts of samples that fill its room."""
    counts, encoding = records.rows["sample_count"], int(records.rows["encoding"][indices[0]])
    if encoding == Encoding.TEXT:
        yield from (text_parts(records.payload(i)[: counts[i]], room[i]) for i in indices)
        return
    each = np.split(records.take(indices).samples(), np.cumsum(counts[indices])[:-1])
    for index, samples in zip(indices, each, strict=True):
        runs = (samples[at : at + _MOST_SAMPLES] for at in range(0, len(samples), _MOST_SAMPLES))
        yield [n for run in runs for n in fill_payloads(run, encoding, room[index]).counts.tolist()]
