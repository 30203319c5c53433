"""Read payloads in a format that the scanner does not know, and leave them in an allowed one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask
from ..codecs.decoder import Decoded, Decoder, Verdict, progressions
from ..codecs.encodings import FRAME_BYTES, STEIM, Encoding
from ..kernels import _native
from ..problems import Code
from .records import Bytes, Fault, Note, Rows, copy_rows, noted
from .rework import Rework
from .status import set_status_aside
from .word_order import is_far_smoother

#: Fewer equal samples than this pass Steim's check too easily: the integers 1, 5, 5 do.
_CONVINCING_RUN = 32
_BYTES = (Encoding.TEXT, Encoding.OPAQUE)
_FAULTS = {
    Fault.SHORT_PAYLOAD: "the payload holds fewer samples than the header counts",
    Fault.INVALID_STEIM: "a word has an undefined code",
}
_MISMATCH = "the last sample differs from the stored one"


class Trial(NamedTuple):
    """What came of reading some rows in one format: which were taken, and why others were not."""

    taken: Mask
    causes: NDArray[np.object_]


class Reading(NamedTuple):
    """A format, and how much it has to show before it is believed."""

    decoder: Decoder
    #: The worst verdict that is accepted.
    tolerance: Verdict = Verdict.UNPROVABLE
    #: The source id of each subchannel, if there are several.
    subchannels: Sequence[str] = ()


def transcode(work: Rework, rows: Rows, reading: Reading) -> Trial:
    """Keep the rows that the format fits: copied if miniSEED 3 allows it, and else re-encoded."""
    trial = Trial(np.zeros(len(rows), bool), np.full(len(rows), "its own checks fail", object))
    if len(rows) == 0:
        return trial
    allowed = reading.decoder.kernel_encoding
    if allowed is not None and (allowed in STEIM or noted(rows, Note.NO_BLOCKETTE_1000).all()):
        _copy(work, copy_rows(rows), reading, trial)
    elif allowed in _BYTES:
        trial.causes[:] = "it is not a format of samples"
    else:
        orders = _is_little(work.buffer, rows, reading.decoder)
        for little in np.unique(orders).tolist():
            which = np.flatnonzero(orders == little)
            part = copy_rows(rows, which)
            decoded = decode(work.buffer, part, reading.decoder, big_endian=not little)
            trial.taken[which] = _reencode(work, part, decoded, reading)
            trial.causes[which[list(decoded.causes)]] = list(decoded.causes.values())
    return trial


def decode(buffer: Bytes, rows: Rows, decoder: Decoder, *, big_endian: bool = True) -> Decoded:
    """The samples of rows in a format."""
    offsets, lengths = rows["payload_offset"], rows["payload_length"]
    return decoder.decode(buffer, offsets, lengths, rows["sample_count"], big_endian)


def prove_steim(buffer: Bytes, rows: Rows) -> NDArray[np.uint8]:
    """The Steim encoding of each payload, where that is beyond doubt, and elsewhere 0.

    The two schemes agree on words of four bytes, so a quiet record may be both.
    """
    first, second = copy_rows(rows), copy_rows(rows)
    first["encoding"], second["encoding"] = STEIM
    is_first, is_second = _is_proven(buffer, first), _is_proven(buffer, second)
    differ = (first["sum"] != second["sum"]) | (first["sum_squares"] != second["sum_squares"])
    choices = [is_first & is_second & differ, is_first, is_second]
    return np.select(choices, [0, *STEIM]).astype(np.uint8)


def _is_little(buffer: Bytes, rows: Rows, decoder: Decoder) -> Mask:
    """Where blockette 1000 gives no valid order, the header's stands unless the other is better."""
    little: Mask = rows["little_payload"].copy()
    if (doubtful := noted(rows, Note.INVALID_WORD_ORDER)).any():
        open_rows = copy_rows(rows, doubtful)
        big, other = (decode(buffer, open_rows, decoder, big_endian=b) for b in (True, False))
        stands = little[doubtful] & ~is_far_smoother(big, other)
        little[doubtful] = stands | is_far_smoother(other, big)
    return little


def _is_proven(buffer: Bytes, rows: Rows) -> Mask:
    _native.check_payloads(buffer, rows)
    proven: Mask = (rows["fault"] == Fault.NONE) & ~noted(rows, Note.LAST_SAMPLE_MISMATCH)
    proven &= (rows["min"] != rows["max"]) | (rows["sample_count"] >= _CONVINCING_RUN)
    return _is_framed(buffer, rows, proven)


def _is_framed(buffer: Bytes, rows: Rows, which: Mask) -> Mask:
    """Which of some checked payloads have Steim's control words: each gives itself the code 00,
    and the first gives it to the two constants as well."""
    framed = which.copy()
    frames = np.where(which, rows["payload_length"] // FRAME_BYTES, 0).astype(np.int64)
    firsts = rows["payload_offset"] + 3 * rows["little_payload"]
    coded = buffer[progressions(firsts, frames, FRAME_BYTES)] >> 6 != 0
    framed[np.repeat(np.arange(len(rows)), frames)[coded]] = False
    framed[framed] = buffer[firsts[framed]] >> 2 == 0
    return framed


def _copy(work: Rework, rows: Rows, reading: Reading, trial: Trial) -> None:
    """The kernels check the payloads, as if blockette 1000 had named their encoding."""
    decoder = reading.decoder
    rows["encoding"] = decoder.kernel_encoding
    if decoder.big_endian is not None:
        rows["little_payload"] = not decoder.big_endian
    _native.check_payloads(work.buffer, rows)
    mismatch = noted(rows, Note.LAST_SAMPLE_MISMATCH)
    verdicts = np.where(mismatch, Verdict.UNDECODABLE, Verdict.PROVEN)
    verdicts[_is_framed(work.buffer, rows, mismatch)] = Verdict.CHECK_FAILED
    if decoder.kernel_encoding not in STEIM:
        verdicts[:] = Verdict.UNPROVABLE
    trial.taken[:] = (verdicts <= reading.tolerance) & (rows["fault"] == Fault.NONE)
    trial.causes[mismatch] = _MISMATCH
    for fault, cause in _FAULTS.items():
        trial.causes[rows["fault"] == fault] = cause
    rows = copy_rows(rows, trial.taken)
    work.warn(copy_rows(rows, mismatch[trial.taken]), Code.LAST_SAMPLE_MISMATCH)
    swapped = noted(rows, Note.IMPLAUSIBLE_WORD_ORDER)
    work.warn(copy_rows(rows, swapped), Code.IMPLAUSIBLE_WORD_ORDER)
    work.keep(rows)


def _reencode(work: Rework, rows: Rows, decoded: Decoded, reading: Reading) -> Mask:
    # Only a Steim payload is kept in spite of its check, because it is kept untouched.
    taken: Mask = decoded.verdicts <= min(reading.tolerance, Verdict.UNPROVABLE)
    for numbers, samples in decoded.by_type():
        chosen = taken[numbers]
        if not chosen.all():
            samples = samples[np.repeat(chosen, np.diff(decoded.bounds)[numbers])]
        if not chosen.any():
            continue
        part = copy_rows(rows, numbers[chosen])
        is_believed = not part["notes"][0] & Note.WRONG_ENCODING.value
        origin = _origin(int(part["encoding"][0]) if is_believed else None, reading.decoder)
        work.annotate(part, origin)
        if decoded.channels > 1:
            part = _demultiplex(work, part, reading.subchannels, origin)
        elif decoded.status is not None:
            status = decoded.status_of(numbers[chosen])
            part, samples = set_status_aside(work, part, samples, status, origin)
        work.encode(part, samples)
        work.keep(part)
    return taken


def _origin(declared: int | None, decoder: Decoder) -> dict[str, Any]:
    """The source's format, by its code too if it has one."""
    named = Encoding.__members__.get(decoder.name.upper().replace("-", "_"))
    code = declared if declared in list(Encoding) else named
    return ({} if code is None else {"Encoding": int(code)}) | {"Format": decoder.name}


def _demultiplex(
    work: Rework, rows: Rows, subchannels: Sequence[str], origin: dict[str, Any]
) -> Rows:
    """A row for each subchannel of each record, as the decoder lays out their samples."""
    count = len(subchannels)
    rows = copy_rows(rows, np.repeat(np.arange(len(rows)), count))
    rows["sample_count"] //= count
    for number, source_id in enumerate(subchannels):
        work.rename(rows[number::count], source_id)
        work.annotate(rows[number::count], origin | {"Subchannel": number + 1})
    return rows
