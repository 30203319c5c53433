"""US National Seismic Network compression (SEED manual, appendix B)."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers, Mask
from ..kernels import _native
from .decoder import Decoded, Decoder, PayloadBatch, Verdict, bounds_of

#: For each key value: how many differences follow, and the bits of each.
SECTIONS = (
    *((4, 4), (8, 4), (12, 4), (4, 6), (8, 6), (4, 8), (8, 8), (4, 10)),
    *((8, 10), (4, 12), (4, 14), (4, 16), (4, 20), (4, 24), (4, 28), (4, 32)),
)

#: In the order of sb_usnsn_outcome.
_OUTCOMES = (
    (Verdict.PROVEN, ""),
    (Verdict.UNPROVABLE, ""),
    (Verdict.CHECK_FAILED, "a back pointer is not the length of its block"),
    (Verdict.CHECK_FAILED, "the last sample is not the reverse integration constant"),
    (Verdict.UNDECODABLE, "the count of differences does not fit the header's count of samples"),
    (Verdict.UNDECODABLE, "the payload ends before its last difference"),
)
_VERDICTS = np.array([verdict for verdict, _ in _OUTCOMES], np.uint8)


def has_usnsn_count(
    data: NDArray[np.uint8], offsets: Integers, lengths: Integers, counts: Integers
) -> Mask:
    """Which payloads count, after their constant, as many differences as their samples need."""
    high, low = (data.take(offsets + place, mode="clip").astype(np.int64) for place in (4, 5))
    return (lengths >= 6) & np.isin(counts - (high << 8 | low), (0, 1))


def _read(payloads: PayloadBatch) -> Decoded:
    payloads, short = payloads.screened(payloads.counts // 2)  # the narrowest field has four bits
    bounds = bounds_of(payloads.counts)
    samples = np.empty(bounds[-1], np.int32)
    used, outcomes = np.empty_like(payloads.counts), np.empty(len(payloads.counts), np.uint8)
    _native.decode_usnsn(*payloads, samples, used, outcomes)
    verdicts = _VERDICTS[outcomes]
    failed = np.flatnonzero(verdicts >= Verdict.CHECK_FAILED).tolist()
    causes = {record: _OUTCOMES[outcomes[record]][1] for record in failed}
    lost = {record: causes[record] for record in failed if verdicts[record] == Verdict.UNDECODABLE}
    return Decoded(samples, bounds, used, verdicts, causes).without(lost | short)


USNSN_DECODER = Decoder("usnsn", _read)
