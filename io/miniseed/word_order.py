"""The byte order of plain samples whose blockette 1000 does not give it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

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
#: No measurement is this small, in any unit.
_TINY = 1e-30
_Values = NDArray[np.float64]


def settle_word_order(records: Records) -> Records:
    """Take the other byte order for each such record that makes far more sense in it."""
    rows = copy_rows(records.rows)
    open_question = noted(rows, Note.INVALID_WORD_ORDER) & np.isin(rows["encoding"], list(_TYPES))
    for index in np.flatnonzero(open_question).tolist():
        row = rows[index]
        order = "<" if row["little_payload"] else ">"
        assumed = np.frombuffer(records.payload(index), order + _TYPES[row["encoding"]])
        with np.errstate(all="ignore"):
            samples, swapped = assumed.astype(float), assumed.byteswap().astype(float)
            if _is_far_better(swapped, samples):
                row["little_payload"] = not row["little_payload"]
                known = swapped[~np.isnan(swapped)]
                row["min"], row["max"] = known.min(initial=np.inf), known.max(initial=-np.inf)
                row["counted"] = len(known)
                row["sum"], row["sum_squares"] = known.sum(), np.square(known).sum()
    return replace(records, rows=rows)


def _is_far_better(one: _Values, other: _Values) -> bool:
    """Round floats are tiny in the wrong order, and so smooth. Their size is judged first."""
    if _has_tiny(one) != _has_tiny(other):
        return _has_tiny(other)
    finite = np.isfinite(one) & np.isfinite(other)
    return _DECISIVE * _roughness(one[finite]) < _roughness(other[finite])


def _has_tiny(samples: _Values) -> bool:
    return bool(((samples != 0) & (np.abs(samples) < _TINY)).any())


def is_far_smoother(one: Decoded, other: Decoded) -> Mask:
    """For each record, whether one reading of its bytes is decisively better than another."""
    return _DECISIVE * _roughnesses(one) < _roughnesses(other)


def _roughnesses(decoded: Decoded) -> _Values:
    with np.errstate(all="ignore"):
        found = [_roughness(decoded.series(n).astype(float)) for n in range(len(decoded.used))]
    return np.where(decoded.verdicts == Verdict.UNDECODABLE, np.inf, found)


def _roughness(samples: _Values) -> float:
    roughness = float(np.abs(np.diff(samples)).sum())
    return np.inf if np.isnan(roughness) else roughness
