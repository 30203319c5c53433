"""Decode miniSEED 3 payloads to NumPy arrays, many records to a kernel call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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

_SHORT = "is too short for its samples"

Bytes = bytes | bytearray | memoryview | NDArray[np.uint8]


def decode_payloads(
    buffer: Bytes, offsets: ArrayLike, lengths: ArrayLike, counts: ArrayLike, encodings: ArrayLike
) -> NDArray[Any]:
    """Return the samples of the payloads in `buffer`, one payload after another.

    Integer encodings give int32 and the floats their own type; a mix gives float64, which holds
    them all. A Steim payload whose stored last sample differs is decoded as its differences say.
    """
    rows = np.empty(np.size(offsets), PAYLOAD_ROW)
    rows["offset"], rows["length"] = offsets, lengths
    rows["count"], rows["encoding"] = counts, encodings
    _check_bounds(rows, np.frombuffer(buffer, np.uint8).size)
    types = _sample_types(rows)
    present = [kind for kind in DTYPES if (types == kind).any()] or [Encoding.INT32]
    if len(present) == 1:
        return _decode(buffer, rows, present[0])
    samples = np.empty(rows["count"].sum(), np.float64)
    for kind in present:
        chosen = rows.copy()
        chosen["count"][types != kind] = 0
        samples[np.repeat(types == kind, rows["count"])] = _decode(buffer, chosen, kind)
    return samples


def _check_bounds(rows: NDArray[Any], size: int) -> None:
    """Refuse impossible rows before their counts decide how much memory is taken."""
    offsets, lengths, counts = rows["offset"], rows["length"], rows["count"]
    outside = (offsets < 0) | (lengths < 0) | (lengths > size - offsets)
    _refuse(rows, outside, f"lies outside the buffer of {size} bytes")
    _refuse(rows, counts < 0, "has a negative count")
    _refuse(rows, counts > lengths * MOST_SAMPLES_PER_BYTE, _SHORT)


def _sample_types(rows: NDArray[Any]) -> NDArray[np.uint8]:
    """Return each row's sample type, or 0 where it has no samples."""
    types = np.zeros(len(rows), np.uint8)
    filled = rows["count"] > 0
    for encoding, kind in SAMPLE_TYPES.items():
        types[filled & (rows["encoding"] == encoding.value)] = kind
    _refuse(rows, filled & (types == 0), "has no encoding that decodes to numbers")
    return types


def _decode(buffer: Bytes, rows: NDArray[Any], kind: Encoding) -> NDArray[Any]:
    total = int(rows["count"].sum())
    samples = np.empty(total + _native.DECODER_SLACK, DTYPES[kind])
    if failure := _native.decode_payloads(buffer, rows, kind, samples):
        index, is_short = failure
        raise _error(rows, index, _SHORT if is_short else "has an undefined Steim sub-code")
    return samples[:total]


def _refuse(rows: NDArray[Any], faulty: NDArray[np.bool_], cause: str) -> None:
    if faulty.any():
        raise _error(rows, int(faulty.argmax()), cause)


def _error(rows: NDArray[Any], index: int, cause: str) -> FormatError:
    offset, length, count, encoding = rows[index].item()
    return FormatError(
        f"payload {index} at byte {offset} ({length} bytes, {count} samples, "
        f"encoding {encoding}) {cause}"
    )
