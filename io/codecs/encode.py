"""Encode samples as miniSEED 3 payloads, exactly or not at all.

The kernel decodes each payload again and compares it with its samples before it is returned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import FormatError, UsageError
from ..kernels import _native
from .decode import DTYPES, MOST_SAMPLES_PER_BYTE, PAYLOAD_ROW, SAMPLE_TYPES
from .encodings import FRAME_BYTES, Encoding

_WIDEST_SAMPLE = 8


@dataclass(frozen=True)
class Payloads:
    """Payloads end to end in `data`. One with no samples has no bytes, and encoding 0."""

    data: NDArray[np.uint8]
    offsets: NDArray[np.int64]
    lengths: NDArray[np.int64]
    counts: NDArray[np.int64]
    encodings: NDArray[np.uint8]


def encode_exact(samples: NDArray[Any], counts: ArrayLike, encoding: int | None = None) -> Payloads:
    """Encode consecutive records of `counts` samples, each as one payload.

    A record takes `encoding` if that is exact, and otherwise the most compact encoding that is.
    Floats stay floats unless `encoding` says otherwise; integers beyond 32 bits become floats.
    """
    sizes = np.asarray(counts, np.int64)
    if (sizes < 0).any() or sizes.sum() != samples.size:
        raise UsageError(f"the records' counts do not divide up the {samples.size} samples")
    return _encode(samples, sizes, encoding, capacity=_most_bytes(samples.size, 1))


def fill_payloads(samples: NDArray[Any], encoding: int | None, capacity: int) -> Payloads:
    """Cut one continuous run into payloads, each as full as `capacity` bytes allow.

    Where `encoding` cannot fill a payload exactly, that one takes the encoding that holds most.
    """
    if capacity < _WIDEST_SAMPLE:
        raise UsageError(f"a payload of {capacity} bytes has no room for a sample")
    # Steim can leave nearly half of the capacity unused, as it writes only whole frames.
    fewest_samples = max(1, capacity // (2 * _WIDEST_SAMPLE))
    offers = np.full(-(-samples.size // fewest_samples), capacity * MOST_SAMPLES_PER_BYTE)
    filled = _encode(samples, offers, encoding, capacity)
    used = np.count_nonzero(filled.counts)
    columns = filled.offsets[:used], filled.lengths[:used], filled.counts[:used]
    return Payloads(filled.data, *columns, filled.encodings[:used])


def _most_bytes(sample_count: int, payload_count: int) -> int:
    return sample_count * _WIDEST_SAMPLE + payload_count * FRAME_BYTES


def _encode(
    samples: NDArray[Any], offers: NDArray[np.int64], encoding: int | None, capacity: int
) -> Payloads:
    """Give each payload in turn as many of the samples on offer as it can hold."""
    if encoding is not None and encoding not in SAMPLE_TYPES:
        raise UsageError(f"samples cannot be written in encoding {encoding}")
    kind, values = _for_kernel(samples)
    rows = np.zeros(len(offers), PAYLOAD_ROW)
    rows["count"] = offers
    data = np.empty(_most_bytes(samples.size, len(rows)), np.uint8)
    integral = samples.dtype.kind != "f"
    if not _native.encode_payloads(values, kind, integral, encoding or 0, capacity, rows, data):
        raise FormatError("encoded samples did not decode to the same values")
    data.resize(rows["length"].sum(), refcheck=False)
    encodings = rows["encoding"].astype(np.uint8)
    return Payloads(
        data, rows["offset"].copy(), rows["length"].copy(), rows["count"].copy(), encodings
    )


def _for_kernel(samples: NDArray[Any]) -> tuple[Encoding, NDArray[Any]]:
    """Return the same values in one of the three types that the kernel reads."""
    if samples.dtype.kind not in "iuf" or samples.dtype.itemsize > _WIDEST_SAMPLE:
        raise UsageError(f"samples of type {samples.dtype} cannot be encoded")
    if samples.dtype.kind == "f":
        kind = Encoding.FLOAT32 if np.can_cast(samples.dtype, np.float32) else Encoding.FLOAT64
    elif _fits_int32(samples):
        kind = Encoding.INT32
    else:
        _require_exact_doubles(samples)
        kind = Encoding.FLOAT64
    return kind, np.require(samples, DTYPES[kind], ["C", "A"])


def _fits_int32(samples: NDArray[Any]) -> bool:
    if np.can_cast(samples.dtype, np.int32):
        return True
    limits = np.iinfo(np.int32)
    return limits.min <= int(samples.min(initial=0)) and int(samples.max(initial=0)) <= limits.max


def _require_exact_doubles(samples: NDArray[Any]) -> None:
    doubles = samples.astype(np.float64)
    # The largest integers round up to a double that their own type cannot take back.
    doubles[doubles >= float(np.iinfo(samples.dtype).max + 1)] = 0
    changed = doubles.astype(samples.dtype) != samples
    if changed.any():
        index = int(changed.argmax())
        raise FormatError(f"no encoding holds sample {index}, {samples.flat[index]}, exactly")
