"""`stats.mseed`: what ObsPy tells of miniSEED 2 records, for records of miniSEED 3.

ObsPy's own writer obeys these fields, so each holds a value that miniSEED 2 allows.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ..arrays import Integers
from ..codecs.decode import SAMPLE_TYPES
from ..codecs.encodings import Encoding
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.records import Records
from ..mseed2.chain import FIXED_HEADER_2
from ..source_id import QUALITIES

Stats = dict[str, Any]

_ENCODINGS = {int(Encoding.TEXT): "ASCII"} | {int(each): each.name for each in SAMPLE_TYPES}
_CALIBRATIONS = {"STEP": 1, "SINE": 2, "PSEUDORANDOM": 3, "GENERIC": 4, "ABORT": -2}
_LENGTHS = 1 << np.arange(8, 21)


def record_lengths(records: Records) -> Integers:
    """For each series, the length of the miniSEED 2 record that its longest payload needs."""
    longest = np.zeros(len(records.source_ids), np.int64)
    np.maximum.at(longest, records.rows["series"], records.rows["payload_length"])
    lengths: Integers = _LENGTHS.take(_LENGTHS.searchsorted(longest + FIXED_HEADER_2), mode="clip")
    return lengths


def mseed_stats(records: Records, lengths: Integers, file_size: int) -> Stats:
    """The fields of the records of one trace. `lengths` are the file's `record_lengths`."""
    first = records.rows[0]
    stats = {
        "dataquality": QUALITIES.get(int(first["publication_version"])),
        "number_of_records": len(records),
        "encoding": _ENCODINGS.get(int(first["encoding"])),
        "byteorder": ">",
        "record_length": int(lengths[first["series"]]),
        "filesize": file_size,
    }
    return {name: value for name, value in stats.items() if value is not None}


def by_details(records: Records) -> Iterator[tuple[Records, Stats]]:
    """Consecutive records that agree in the fields of `details=True`, and those fields."""
    for details, indices in groupby(range(len(records)), lambda index: _details(records, index)):
        yield records.take(list(indices)), details


def _details(records: Records, index: int) -> Stats:
    """ObsPy has False for what a record does not say."""
    headers = parse_extra_headers(records.extra_headers(index))
    quality = _find(headers, "FDSN", "Time", "Quality")
    calibration = str(_find(headers, "FDSN", "Calibration", "Sequence", -1, "Type")).upper()
    return {
        "blkt1001": {"timing_quality": quality},
        "calibration_type": _CALIBRATIONS.get(calibration, False),
    }


def _find(headers: Any, *path: str | int) -> Any:
    try:
        for key in path:
            headers = headers[key]
    except (LookupError, TypeError):
        return False
    return headers
