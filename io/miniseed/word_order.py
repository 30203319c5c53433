"""The byte order of plain samples whose blockette 1000 does not give it."""

from dataclasses import replace

import numpy as np

from ..arrays import Mask
from ..codecs.decoder import Decoded, Verdict
from ..codecs.encodings import Encoding
from .records import Note, Records, copy_rows, noted

_TYPES = {
    Encoding.INT16: "i2",
    Encoding.INT32: "i4",
    Encoding.FLOAT32: "f4",
    Encoding.FLOAT64: "f8",
}
#: The header's own order stands unless the other is this many times smoother.
_DECISIVE = 8


def settle_word_order(records: Records) -> Records:
    """Take the other byte order for each such record that is far smoother in it."""
    rows = copy_rows(records.rows)
    open_question = noted(rows, Note.INVALID_WORD_ORDER) & np.isin(rows["encoding"], list(_TYPES))
    for index in np.flatnonzero(open_question).tolist():
        row = rows[index]
        order = "<" if row["little_payload"] else ">"
        assumed = np.frombuffer(records.payload(index), order + _TYPES[row["encoding"]])
        with np.errstate(all="ignore"):
            samples, swapped = assumed.astype(float), assumed.byteswap().astype(float)
            if _DECISIVE * _roughness(swapped) < _roughness(samples):
                row["little_payload"] = not row["little_payload"]
                row["min"], row["max"], row["counted"] = swapped.min(), swapped.max(), len(swapped)
                row["sum"], row["sum_squares"] = swapped.sum(), np.square(swapped).sum()
    return replace(records, rows=rows)


def is_far_smoother(one: Decoded, other: Decoded) -> Mask:
    """For each record, whether one reading of its bytes is decisively better than another."""
    return _DECISIVE * _roughnesses(one) < _roughnesses(other)


def _roughnesses(decoded: Decoded) -> np.typing.NDArray[np.float64]:
    with np.errstate(all="ignore"):
        found = [_roughness(decoded.series(n).astype(float)) for n in range(len(decoded.used))]
    return np.where(decoded.verdicts == Verdict.UNDECODABLE, np.inf, found)


def _roughness(samples: np.typing.NDArray[np.float64]) -> float:
    roughness = float(np.abs(np.diff(samples)).sum())
    return np.inf if np.isnan(roughness) else roughness
