"""Build miniSEED 3 records from an array of samples."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codecs.encode import fill_payloads
from ..codecs.encodings import FRAME_BYTES
from ..errors import FormatError, UsageError
from ..kernels import _native
from ..times import SECOND, from_day_of_year
from .codes import identify
from .records import ROW, Bytes, Kind, Records, assemble_in_place, hertz
from .scan import Cursor
from .timing import elapsed

FIXED_HEADER_3 = 40
LONGEST_RECORD = 1 << 24
_EARLIEST, LATEST = from_day_of_year(1700, 1), from_day_of_year(2261, 1)


def build_records(
    samples: NDArray[Any],
    source_id: str,
    start: int,
    rate: float,
    *,
    encoding: int | None = None,
    record_length: int = 4096,
    flags: int = 0,
    publication_version: int = 1,
    extra_headers: Mapping[str, Any] | None = None,
) -> Records:
    """One gap-free run as full records of at most `record_length` bytes, end to end in `buffer`.

    `start` is in nanoseconds since 1970, and `rate` in hertz or a negative period. A record that
    `encoding` cannot hold exactly takes another; by default each takes the most compact.
    """
    _check(samples, start, rate, flags, publication_version)
    extra = dump_headers(extra_headers or {})
    header = FIXED_HEADER_3 + len(source_id.encode()) + len(extra)
    if not header + FRAME_BYTES <= record_length <= LONGEST_RECORD:
        raise UsageError(
            f"the record length is {record_length}; with these headers it must be from "
            f"{header + FRAME_BYTES} to {LONGEST_RECORD}"
        )
    payloads = fill_payloads(samples, encoding, record_length - header)
    rows = np.zeros(len(payloads.counts), ROW)
    rows["start"] = start + elapsed(np.cumsum(payloads.counts) - payloads.counts, rate)
    rows["rate"] = -1 / rate if 0 < rate < 1 else rate
    rows["flags"], rows["publication_version"] = flags, publication_version
    rows["payload_offset"], rows["payload_length"] = payloads.offsets, payloads.lengths
    rows["sample_count"], rows["encoding"] = payloads.counts, payloads.encodings
    rows["little_payload"] = payloads.encodings < 10
    built = assemble_in_place(Records(payloads.data, rows, [source_id]), [extra])
    return read_back(built.buffer, len(built))


def dump_headers(headers: Mapping[str, Any]) -> bytes:
    """Extra headers as compact JSON, or nothing if there are none."""
    try:
        text = json.dumps(dict(headers), separators=(",", ":"), allow_nan=False)
    except (TypeError, ValueError) as error:
        raise UsageError(f"the extra headers are not JSON: {error}") from None
    return text.encode() if headers else b""


def read_back(data: Bytes, count: int) -> Records:
    """Check and measure `count` miniSEED 3 records that fill a buffer."""
    rows = np.empty(count, ROW)
    found, (end, *_), *_, firsts = _native.scan(data, True, len(data), Cursor(), True, rows)
    if found != count or end != len(data) or (rows["kind"] != Kind.RECORD3).any():
        raise FormatError(f"these {len(data)} bytes are not {count} sound miniSEED 3 records")
    names = [identify(data, int(rows["offset"][i]), Kind.RECORD3).source_id for i in firsts]
    return Records(data, rows, names)


def _check(samples: NDArray[Any], start: int, rate: float, flags: int, version: int) -> None:
    if samples.ndim != 1 or np.ma.is_masked(samples):
        raise UsageError("the samples must be one array of one dimension, without gaps")
    if rate == 0 or not math.isfinite(rate):
        raise UsageError(f"the sample rate is {rate}, which gives the samples no times")
    if not _EARLIEST <= start < LATEST - len(samples) / hertz(rate) * SECOND:
        raise UsageError("the samples' times are not within the years 1700 to 2260")
    for name, value in (("flags", flags), ("publication version", version)):
        if not 0 <= value <= 255:
            raise UsageError(f"the {name} must be from 0 to 255, not {value}")
