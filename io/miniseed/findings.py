"""What the scanner's faults and notes mean to the user."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..problems import Code, Problem
from .codes import Identity
from .records import Fault, Kind, Note, Rows, Selector, noted
from .scan import Chunk

_FAULTS = {
    Fault.UNRECOGNISED: Code.UNRECOGNISED_BYTES,
    Fault.TRUNCATED: Code.TRUNCATED_RECORD,
    Fault.BAD_CRC: Code.WRONG_CRC,
    Fault.BAD_TIME: Code.TIME_OUT_OF_RANGE,
    Fault.BAD_DATA_OFFSET: Code.BAD_DATA_OFFSET,
    Fault.SHORT_PAYLOAD: Code.SHORT_PAYLOAD,
    Fault.INVALID_STEIM: Code.INVALID_STEIM,
    Fault.UNPROVEN_AFTER_BROKEN_CHAIN: Code.UNTRUSTWORTHY_RECORD,
    Fault.TOO_LONG: Code.RECORD_TOO_LONG,
}
_NOTES = {
    Note.BROKEN_CHAIN: Code.BROKEN_BLOCKETTE_CHAIN,
    Note.WRONG_BLOCKETTE_COUNT: Code.WRONG_BLOCKETTE_COUNT,
    Note.INVALID_WORD_ORDER: Code.INVALID_WORD_ORDER,
    Note.WRONG_WORD_ORDER: Code.WRONG_WORD_ORDER,
    Note.LAST_SAMPLE_MISMATCH: Code.LAST_SAMPLE_MISMATCH,
    Note.IMPLAUSIBLE_WORD_ORDER: Code.IMPLAUSIBLE_WORD_ORDER,
    Note.WRONG_ENCODING: Code.WRONG_ENCODING,
    Note.IMPLAUSIBLE_RATE: Code.IMPLAUSIBLE_RATE,
    Note.INVALID_RATE: Code.INVALID_RATE,
    Note.TIME_CARRIED: Code.TIME_CARRIED,
    Note.PAYLOAD_WITHOUT_SAMPLES: Code.PAYLOAD_WITHOUT_SAMPLES,
    Note.OVERLONG: Code.WRONG_RECORD_LENGTH,
    Note.ZERO_FILL: Code.ZERO_FILL,
}
# Runs of bytes are cut wherever a buffer ends, so counting their rows would mean nothing.
_RUNS = (Code.UNRECOGNISED_BYTES, Code.ZERO_FILL)


def damage(rows: Rows) -> Iterator[Problem]:
    """An error for each run of spans that have the same fault."""
    firsts = np.flatnonzero(np.diff(rows["fault"], prepend=-1))
    lengths = np.add.reduceat(rows["length"], firsts, dtype=np.int64)
    counts = np.diff(firsts, append=len(rows))
    columns = (rows["fault"][firsts], rows["origin"][firsts], lengths, counts)
    for fault, origin, length, count in np.stack(columns, 1)[columns[0] > 0].tolist():
        code = _FAULTS[fault]
        yield Problem(code, code.meaning, origin, length, 1 if code in _RUNS else count)


def remarks(chunk: Chunk) -> Iterator[Problem]:
    """Warnings for the notes of a chunk, and for codes that are not what SEED allows."""
    rows = chunk.spans.rows
    for note, code in _NOTES.items() if chunk.notes else ():
        if chunk.notes & note.value:
            yield from warn(rows, noted(rows, note), code)
    if any(identity.unusual is not None for identity in chunk.identities):
        yield from unusual_codes(chunk, chunk.identities)


def unusual_codes(chunk: Chunk, identities: Sequence[Identity]) -> Iterator[Problem]:
    """A warning for each series of a chunk whose identity does not simply spell its header."""
    rows = chunk.spans.take(chunk.spans.rows["kind"] <= Kind.RECORD3).rows
    order = np.argsort(rows["series"], kind="stable")
    starts, ends = rows["origin"][order].tolist(), (rows["origin"] + rows["length"])[order].tolist()
    counts, done = np.bincount(rows["series"]).tolist(), 0
    for (source_id, unusual, has_dashes), count in zip(identities, counts, strict=False):
        if unusual is not None:
            code = Code.DASHES_FOR_LOCATION if has_dashes else Code.UNUSUAL_CODES
            message = f"The header's codes {unusual!r} are written as {source_id}."
            start, end = starts[done], ends[done + count - 1]
            yield Problem(code, message, start, end - start, count)
        done += count


def warn(rows: Rows, which: Selector, code: Code, message: str | None = None) -> list[Problem]:
    """One warning for all the chosen rows, reaching from the first to the last."""
    origins = rows["origin"][which]
    if len(origins) == 0:
        return []
    start, end = int(origins[0]), int(origins[-1] + rows["length"][which][-1])
    count = 1 if code in _RUNS else len(np.unique(origins))
    return [Problem(code, message or code.meaning, start, end - start, count)]


def merge_problems(problems: Iterable[Problem]) -> list[Problem]:
    """Join equal warnings, and equal errors that touch. How the input was cut does not show."""
    merged: list[Problem] = []
    latest: dict[tuple[Code, str, str | None], int] = {}
    for problem in sorted(problems, key=_place):
        key = (problem.code, problem.message, problem.source_id)
        if key in latest and _belong_together(merged[latest[key]], problem):
            merged[latest[key]] = _join(merged[latest[key]], problem)
        else:
            latest[key] = len(merged)
            merged.append(problem)
    return merged


def _place(problem: Problem) -> tuple[int, str, str]:
    offset = -1 if problem.byte_offset is None else problem.byte_offset
    return offset, problem.code.name, problem.message


def _end(problem: Problem) -> int:
    return (problem.byte_offset or 0) + (problem.byte_length or 0)


def _belong_together(first: Problem, second: Problem) -> bool:
    return not first.quarantines or _end(first) == second.byte_offset


def _join(first: Problem, second: Problem) -> Problem:
    start = first.byte_offset
    length = None if start is None else max(_end(first), _end(second)) - start
    count = 1 if first.code in _RUNS else first.count + second.count
    return Problem(first.code, first.message, start, length, count, first.source_id)
