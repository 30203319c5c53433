"""The samples and times of a batch, read a second way.

Headers are read by a kernel that shares nothing with the conversion's. NumPy turns payloads round
from the source's own bytes, and only the decoding of Steim words is left to the usual kernel. The
scan is believed about where records begin, what they are called, and which byte order and encoding
they prove to be in.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers, Mask, ranges
from ..codecs.decode import decode_payloads
from ..codecs.encodings import STEIM, Encoding
from ..kernels import _native
from ..miniseed.records import Bytes, Note, Records, Rows, copy_rows, noted
from ..source_id import without_dashes
from ..sources.reading import SplitReader
from ..sources.splits import Split
from ..times import DAY

_PLAIN = {
    Encoding.INT16: "i2",
    Encoding.INT32: "i4",
    Encoding.FLOAT32: "f4",
    Encoding.FLOAT64: "f8",
}
_FRAME = 64
#: When each year begins, by NumPy's calendar instead of the conversion's.
_YEARS = (np.arange(_native.LAST_YEAR + 1) - 1970).astype("M8[Y]").astype("M8[D]").view("i8") * DAY

_turn = threading.Lock()
#: The path that was in use when each reader of the portable one began.
_paths_before: list[str] = []


class Reading(NamedTuple):
    """Records as arrays. A payload that is not numbers, or that holds more than its header counts,
    gives one value for each byte."""

    offsets: Integers
    source_ids: NDArray[np.object_]
    versions: NDArray[np.uint8]
    starts: Integers
    #: Hertz.
    rates: Floats
    #: Whether it says that it holds a leap second.
    leaping: NDArray[np.bool_]
    numeric: NDArray[np.bool_]
    counts: Integers
    values: Floats


@contextmanager
def portable_kernels() -> Iterator[None]:
    """Use the portable kernels until the last thread that asked for them has done.

    The choice holds for the whole process. Other work in it gets the same results, more slowly.
    """
    with _turn:
        _paths_before.append(_native.active_path())
        _native.use_path("portable")
    try:
        yield
    finally:
        with _turn:
            _native.use_path(_paths_before.pop())


def read_records(records: Records, *, headers_only: bool = False) -> Reading:
    """Read records of miniSEED 3, or of miniSEED 2 that have not been converted."""
    rows = copy_rows(records.rows)
    _native.reread_headers(records.buffer, rows, _YEARS)
    whole = noted(rows, Note.KEPT_WHOLE)
    numeric = replace(records, rows=rows).numeric() & ~whole
    is_counted = (rows["encoding"] == Encoding.TEXT) & ~whole
    lengths = np.where(is_counted, rows["sample_count"], rows["payload_length"])
    counts = np.where(numeric, rows["sample_count"], np.minimum(lengths, rows["payload_length"]))
    source_ids = np.array(list(map(without_dashes, records.source_ids)), object)[rows["series"]]
    columns = (rows["origin"], source_ids, rows["publication_version"], rows["start"], rows["rate"])
    counts = counts.astype(np.int64)
    leaping = (rows["leap_second"] > 0) | rows["second_60"]
    values = np.empty(0) if headers_only else _values(records.buffer, rows, numeric, counts)
    return Reading(*columns, leaping, numeric, counts, values)


def read_split(split: Split) -> Iterator[Reading]:
    """Read the sound records of a data file, or of part of one."""
    return (read_records(batch.records) for batch in SplitReader(split) if len(batch.records))


def keep_verbatim(
    source: Records,
    data: Records,
    marks: Mask,
    tally: Counter[str],
    *,
    source_is_decoded: bool = True,
) -> bool:
    """Unmark the pairs of records whose times or payload bytes differ. Return whether none does.

    The samples of those that stay marked count as `compared`. Source ids are not looked at.
    """
    tables = (source.buffer, source.rows, data.buffer, data.rows)
    records, samples = _native.keep_verbatim(*tables, _YEARS, source_is_decoded, marks)
    tally["compared"] += samples
    return records == len(marks)


def _values(buffer: Bytes, rows: Rows, numeric: NDArray[np.bool_], counts: Integers) -> Floats:
    values = np.empty(counts.sum())
    forms = np.where(numeric, rows["encoding"].astype(int) * 2 + rows["little_payload"], 0)
    present = np.unique(forms).tolist()
    for form in present:
        which = forms == form
        place = np.repeat(which, counts) if len(present) > 1 else slice(None)
        part = (buffer, copy_rows(rows, which), counts[which])
        with np.errstate(invalid="ignore"):
            values[place] = _decode(*part, *divmod(form, 2)) if form else _bytes(*part)
    return values


def _bytes(buffer: Bytes, rows: Rows, counts: Integers) -> Bytes:
    """The bytes of payloads. Those of big-endian numbers are turned round, as in miniSEED 3."""
    widths = np.ones(len(rows), np.int64)
    for encoding, kind in _PLAIN.items():
        widths[(rows["encoding"] == encoding) & ~rows["little_payload"]] = np.dtype(kind).itemsize
    places = ranges(0 * counts, counts)
    in_number = places < np.repeat(counts - counts % widths, counts)
    places ^= np.repeat(widths - 1, counts) * in_number
    found: Bytes = buffer[np.repeat(rows["payload_offset"], counts) + places]
    return found


def _decode(
    buffer: Bytes, rows: Rows, counts: Integers, encoding: int, little: int
) -> NDArray[Any]:
    offsets, lengths = rows["payload_offset"], rows["payload_length"].astype(np.int64)
    if encoding not in STEIM:
        kind = np.dtype("><"[little] + _PLAIN[Encoding(encoding)])
        return buffer[ranges(offsets, counts * kind.itemsize)].view(kind)
    if little:
        lengths -= lengths % _FRAME
        frames, offsets = buffer[ranges(offsets, lengths)], np.cumsum(lengths) - lengths
        buffer = _big_endian_frames(frames, offsets // _FRAME, encoding)
    return decode_payloads(buffer, offsets, lengths, counts, rows["encoding"])


def _big_endian_frames(frames: Bytes, firsts: Integers, encoding: int) -> Bytes:
    """Each word is turned round by the width of what it holds (SEED 2.4, appendix B)."""
    words = frames.reshape(-1, 16, 4)
    nibbles = frames.view("<u4")[::16, None] >> np.arange(30, -1, -2, dtype=np.uint32) & 3
    nibbles[:, 0] = nibbles[firsts, 1:3] = 0  # The two constants are whole words, whatever it says.
    halves = (nibbles == 2) & (encoding == Encoding.STEIM1)
    turned = np.where(halves[..., None], words[..., [1, 0, 3, 2]], words[..., ::-1])
    return np.where((nibbles == 1)[..., None], words, turned).reshape(-1)


class Difference(NamedTuple):
    """Where a record is in the source and in the data, if it is in them, and how it differs."""

    source_offset: int | None
    data_offset: int | None
    cause: str


def same_values(first: Floats, second: Floats) -> np.typing.NDArray[np.bool_]:
    """Which are equal, or both not a number."""
    same: np.typing.NDArray[np.bool_] = first == second
    return same if same.all() else same | (np.isnan(first) & np.isnan(second))
