"""Re-encode records, and merge and split them to a length.

The kernels decode every new payload again, and compare it with its samples.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers, Mask
from ..codecs.encodings import FRAME_BYTES, Encoding
from ..errors import FormatError
from ..kernels import _native
from ..miniseed.batch import Batch
from ..miniseed.records import ROW, Note, Records, Rows, assemble_in_place, noted
from ..problems import Code, Problem
from ..times import SECOND
from .cut import part_at_leap_seconds
from .divide import divide, timed
from .edit import channel_warnings
from .headers import without_sequence

_VERSIONS = 256
#: The notes of payloads that disagree with their header, and so stay as they are.
UNPROVEN = Note.LAST_SAMPLE_MISMATCH | Note.KEPT_WHOLE


class Repacker:
    """Takes miniSEED 3 records in order, and gives them back merged and split.

    What it gives does not depend on how many it is handed at a time.
    """

    def __init__(self, length: int, encoding: Encoding | None, max_time_shift: float) -> None:
        self._length, self._encoding = length, encoding
        self._state = _native.new_repacker(encoding or 0, length, round(max_time_shift * SECOND))
        self._keys: dict[tuple[str, int], int] = {}
        self._series: dict[str, int] = {}
        self._series_of_lanes: list[int] = []

    def add(self, records: Records, *, last: bool = False) -> Records:
        """The records that are ready. After the `last`, nothing is held back."""
        records = part_at_leap_seconds(records.packed())
        edited, rows, capacities = self._prepare(records)
        if not capacities.all():
            records = self._fit(encode_records(records, self._encoding, capacities == 0))
            edited, rows, capacities = self._prepare(records)
        rows["series"] = self._lane_numbers(records)
        try:
            buffer, table = _native.repack(
                self._state, records.buffer, edited, rows, capacities, last
            )
        except ValueError as error:
            raise FormatError(str(error)) from None
        rows = np.frombuffer(table, ROW)
        rows["series"] = np.array(self._series_of_lanes, np.uint32)[rows["series"]]
        ready = Records(np.frombuffer(buffer, np.uint8), rows, list(self._series))
        return assemble_in_place(ready, ())

    def _prepare(self, records: Records) -> tuple[bytes, Rows, NDArray[np.uint32]]:
        """Headers and rows for the kernel, and each row's room for samples: 0 if it stays whole."""
        old, (edited, rows) = records.rows, without_sequence(records)
        room = self._length - (old["extra_offset"] - old["offset"]) - rows["extra_length"]
        suspect = noted(old, Note.LAST_SAMPLE_MISMATCH) & (old["length"] <= self._length)
        whole = np.flatnonzero(~timed(records) | suspect | (room < FRAME_BYTES))
        rows[whole], rows["template"][whole], room[whole] = old[whole], -1, 0
        return edited, rows, room.astype(np.uint32)

    def _fit(self, records: Records) -> Records:
        """Split text that is too long. It is never merged, since each entry has its own time."""
        rows = records.rows
        room = self._length - (rows["payload_offset"] - rows["offset"])
        text = (
            (rows["encoding"] == Encoding.TEXT)
            & (rows["sample_count"] > room)
            & (room >= FRAME_BYTES)
            & ~noted(rows, Note.KEPT_WHOLE)
        )
        if not text.any():
            return records
        counts = [
            text_parts(records.payload(i)[:count], int(room[i])) if text[i] else [count]
            for i, count in enumerate(rows["sample_count"].tolist())
        ]
        return divide(records, np.concatenate(counts))

    def _lane_numbers(self, records: Records) -> Integers:
        """Series keys are numbered in the order in which they come."""
        distinct, firsts, inverse = np.unique(
            series_keys(records), return_index=True, return_inverse=True
        )
        keys = np.empty(len(distinct), np.int64)
        for index in np.argsort(firsts):
            series, version = divmod(int(distinct[index]), _VERSIONS)
            name = records.source_ids[series]
            if (name, version) not in self._keys:
                self._keys[name, version] = len(self._keys)
                self._series_of_lanes.append(self._series.setdefault(name, len(self._series)))
            keys[index] = self._keys[name, version]
        return keys[inverse]


def repack_batches(
    batches: Iterable[Batch], length: int, encoding: Encoding | None, max_time_shift: float
) -> Iterator[Batch]:
    """The batches of one split, with records of at most `length` bytes that are as full as can be.

    A batch's records may hold samples of the batches before it.
    """
    repacker = Repacker(length, encoding, max_time_shift)
    for batch, last in marking_last(batches):
        records = repacker.add(batch.records, last=last)
        unsplit = channel_warnings(records, records.rows["length"] > length, Code.RECORD_NOT_SPLIT)
        yield replace(batch, records=records).warned([*unsplit, *_refusals(records, encoding)])


def marking_last(batches: Iterable[Batch]) -> Iterator[tuple[Batch, bool]]:
    """Each batch, and whether it is the last: a step that holds records back gives them there."""
    for batch, following in pairwise(chain(batches, [None])):
        if batch is not None:
            yield batch, following is None


def encode_batch(batch: Batch, encoding: Encoding) -> Batch:
    """The batch of miniSEED 3 records in an encoding, one for one, wherever that is exact."""
    records = encode_records(batch.records, encoding)
    return replace(batch, records=records).warned(_refusals(records, encoding))


def encode_records(
    records: Records, encoding: Encoding | None, which: Mask | bool = True
) -> Records:
    """The chosen records in an encoding. A payload that fails its own check stays, as evidence."""
    rows = records.rows
    chosen = which & records.numeric() & ~noted(rows, UNPROVEN)
    if encoding is None or not (chosen & (rows["encoding"] != encoding)).any():
        return records
    encodings = np.where(chosen, int(encoding), rows["encoding"]).astype(np.int64)
    return divide(records, rows["sample_count"].astype(np.int64), encodings)


def series_keys(records: Records) -> Integers:
    """A key for each record, of its channel and version. Only records of one key merge."""
    rows = records.rows
    keys: Integers = rows["series"].astype(np.int64) * _VERSIONS + rows["publication_version"]
    return keys


def text_parts(text: bytes, room: int) -> list[int]:
    """Lengths that end between characters, where the text is UTF-8."""
    parts, start = [], 0
    while (stop := start + room) < len(text):
        stop = next((at for at in range(stop, stop - 4, -1) if text[at] & 0xC0 != 0x80), stop)
        parts.append(stop - start)
        start = stop
    return [*parts, len(text) - start]


def _refusals(records: Records, encoding: Encoding | None) -> Iterator[Problem]:
    if encoding is None:
        return
    written, suspect = records.rows["encoding"], noted(records.rows, UNPROVEN)
    other = records.numeric() & (written != encoding)
    for code in np.unique(written[other]).tolist():
        kept, wanted = Encoding(code).name.lower(), encoding.name.lower()
        for which, cause in (
            (~suspect, f"{wanted} would change a value"),
            (suspect, "A payload that fails its own check is not re-encoded"),
        ):
            which, message = which & other & (written == code), f"{cause}, so {kept} is written."
            yield from channel_warnings(records, which, Code.ENCODING_NOT_USED, message)
