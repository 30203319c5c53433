"""Tell which of a channel's day files a record belongs in: waveforms, log, detections and so on."""

from typing import Any

import numpy as np

from ..arrays import Integers
from ..codecs.encodings import Encoding
from ..index.paths import DayType
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.records import Records
from ..util import nested

#: What a record without samples is about, by its extra headers.
_TELLING_HEADERS = {
    DayType.DETECTION: ("FDSN", "Event", "Detection"),
    DayType.CALIBRATION: ("FDSN", "Calibration", "Sequence"),
    DayType.TIMING: ("FDSN", "Time", "Exception"),
}
_OPAQUE_BLOCKETTE = 2000


def type_letters(records: Records) -> Integers:
    """The character code of each record's `DayType`.

    A record with samples is a waveform, whatever its headers add.
    """
    rows = records.rows
    letters = np.full(len(rows), ord(DayType.WAVEFORM))
    letters[rows["encoding"] == Encoding.TEXT] = ord(DayType.LOG)
    letters[rows["encoding"] == Encoding.OPAQUE] = ord(DayType.OPAQUE)
    for index in np.flatnonzero(
        (rows["sample_count"] == 0) & (rows["payload_length"] == 0)
    ).tolist():
        told = _type_of_headers(parse_extra_headers(records.extra_headers(index)))
        letters[index] = ord(told or (DayType.WAVEFORM if rows["rate"][index] else DayType.LOG))
    return letters


def _type_of_headers(headers: Any) -> DayType | None:
    for letter, keys in _TELLING_HEADERS.items():
        if nested(headers, *keys):
            return letter
    kept = nested(headers, "SEED", "Blockettes")
    types = [nested(each, "Type") for each in kept] if isinstance(kept, list) else []
    return DayType.OPAQUE if _OPAQUE_BLOCKETTE in types else None
