"""Decode miniSEED 3 payloads to NumPy arrays, many records to a kernel call."""

import weakref
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Indices, Integers, aligned
from ..errors import FormatError
from ..kernels import _native
from .encodings import Encoding

PAYLOAD_ROW = np.dtype([(name, np.int64) for name in ("offset", "length", "count", "encoding")])
"""One payload in a buffer, as the kernels see it."""

SAMPLE_TYPES = {
    Encoding.INT16: Encoding.INT32,
    Encoding.INT32: Encoding.INT32,
    Encoding.STEIM1: Encoding.INT32,
    Encoding.STEIM2: Encoding.INT32,
    Encoding.FLOAT32: Encoding.FLOAT32,
    Encoding.FLOAT64: Encoding.FLOAT64,
}
"""What each encoding of numbers decodes to."""

DTYPES: dict[Encoding, np.dtype[Any]] = {
    Encoding.INT32: np.dtype(np.int32),
    Encoding.FLOAT32: np.dtype(np.float32),
    Encoding.FLOAT64: np.dtype(np.float64),
}

MOST_SAMPLES_PER_BYTE = 2
"""Steim-2 comes nearest, with 105 samples in a frame of 64 bytes."""

TYPE_OF_ENCODING = np.zeros(256, np.uint8)
"""`SAMPLE_TYPES` as a table for arrays of encodings, with 0 for those that are no numbers."""
TYPE_OF_ENCODING[list(SAMPLE_TYPES)] = list(SAMPLE_TYPES.values())

_HUGE_PAGE = 2 << 20
#: The system allocator uses freed blocks again up to the first size. A day at 100 Hz is larger, and
#: clearing new pages for it costs as much as decoding it. So one block of the second is kept.
_LARGE, _SPARE_BYTES = 32 << 20, 64 << 20
_spare: deque[memoryview] = deque(maxlen=1)

_SHORT = "is too short for its samples"
#: By the kernels' `sb_steim_verdict`.
_FAILURES = {
    1: "does not end with the last sample that it stores",
    2: _SHORT,
    3: "has an undefined Steim sub-code",
}

Bytes = bytes | bytearray | memoryview | NDArray[np.uint8]


def decode_payloads(
    buffer: Bytes, offsets: ArrayLike, lengths: ArrayLike, counts: ArrayLike, encodings: ArrayLike
) -> NDArray[Any]:
    """Return the samples of the payloads in `buffer`, one payload after another.

    Integer encodings give int32 and the floats their own type; a mix gives float64, which holds
    them all. A Steim payload whose stored last sample differs is decoded as its differences say.
    """
    rows = payload_rows(offsets, lengths, counts, encodings)
    return decode_scattered([buffer], np.zeros(len(rows), np.intp), rows)


def payload_rows(
    offsets: ArrayLike, lengths: ArrayLike, counts: ArrayLike, encodings: ArrayLike
) -> NDArray[np.void]:
    """Return a `PAYLOAD_ROW` for each offset."""
    rows = np.empty(np.size(offsets), PAYLOAD_ROW)
    rows["offset"], rows["length"] = offsets, lengths
    rows["count"], rows["encoding"] = counts, encodings
    return rows


def decode_scattered(
    buffers: Sequence[Bytes], homes: Indices, rows: NDArray[np.void], *, strict: bool = False
) -> NDArray[Any]:
    """As `decode_payloads`, for payloads in several buffers: row i lies in `buffers[homes[i]]`.

    With `strict`, a Steim payload whose stored last sample differs raises `FormatError` too.
    """
    _check_bounds(rows, np.array([np.frombuffer(each, np.uint8).size for each in buffers])[homes])
    types = _sample_types(rows)
    present = [kind for kind in DTYPES if kind.value in types] or [Encoding.INT32]
    if len(present) == 1:
        return _decode(buffers, homes, rows, present[0], strict)
    samples = np.empty(rows["count"].sum(), np.float64)
    for kind in present:
        chosen = rows.copy()
        chosen["count"][types != kind] = 0
        decoded = _decode(buffers, homes, chosen, kind, strict)
        samples[np.repeat(types == kind, rows["count"])] = decoded
    return samples


def _check_bounds(rows: NDArray[Any], sizes: Integers) -> None:
    """Refuse impossible rows before their counts decide how much memory is taken."""
    offsets, lengths, counts = rows["offset"], rows["length"], rows["count"]
    if (outside := (offsets < 0) | (lengths < 0) | (lengths > sizes - offsets)).any():
        _refuse(rows, outside, f"lies outside the buffer of {sizes[outside][0]} bytes")
    _refuse(rows, counts < 0, "has a negative count")
    _refuse(rows, counts > lengths * MOST_SAMPLES_PER_BYTE, _SHORT)


def _sample_types(rows: NDArray[Any]) -> NDArray[np.uint8]:
    """Return each row's sample type, or 0 where it has no samples."""
    filled = rows["count"] > 0
    types: NDArray[np.uint8] = TYPE_OF_ENCODING.take(rows["encoding"], mode="clip") * filled
    _refuse(rows, filled & (types == 0), "has no encoding that decodes to numbers")
    return types


def _decode(
    buffers: Sequence[Bytes], homes: Indices, rows: NDArray[Any], kind: Encoding, strict: bool
) -> NDArray[Any]:
    """The kernel writes a little past its samples, so the rows are decoded in their order."""
    total, done = int(rows["count"].sum()), 0
    samples = _room(total + _native.DECODER_SLACK, DTYPES[kind])
    moves = (np.flatnonzero(homes[1:] != homes[:-1]) + 1).tolist()
    for first, stop in pairwise([0, *moves, len(rows)] if total else []):
        buffer, own = buffers[homes[first]], rows[first:stop]
        if failure := _native.decode_payloads(buffer, own, kind, samples[done:], strict):
            raise _error(rows, first + failure[0], _FAILURES[failure[1]])
        done += int(own["count"].sum())
    return samples[:total]


def _room(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """As `np.empty`. A large array lies on whole huge pages, which take few faults."""
    if (size := count * dtype.itemsize) < _LARGE:
        return np.empty(count, dtype)
    if size > _SPARE_BYTES:
        return aligned(size, _HUGE_PAGE).view(dtype)
    try:
        block = _spare.pop()
    except IndexError:
        block = aligned(_SPARE_BYTES, _HUGE_PAGE).data
    room = np.frombuffer(block, dtype, count)  # Every view of it has it as its base.
    weakref.finalize(room, _spare.append, block)
    return room


def _refuse(rows: NDArray[Any], faulty: NDArray[np.bool_], cause: str) -> None:
    if faulty.any():
        raise _error(rows, int(faulty.argmax()), cause)


def _error(rows: NDArray[Any], index: int, cause: str) -> FormatError:
    offset, length, count, encoding = rows[index].item()
    return FormatError(
        f"payload {index} at byte {offset} ({length} bytes, {count} samples, "
        f"encoding {encoding}) {cause}"
    )
