"""Status codes among samples go to the extra headers, and leave gaps where they replace one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers
from ..codecs.decoder import Status, bounds_of
from ..problems import Code
from .records import Rows, copy_rows, join_rows
from .rework import Rework
from .timing import elapsed

#: So many runs of codes fit in 64 KiB of extra headers, beside a record's other headers.
_RUNS_IN_A_RECORD = 2000


def set_status_aside(
    work: Rework, rows: Rows, samples: NDArray[Any], status: Status, origin: dict[str, Any]
) -> tuple[Rows, NDArray[Any]]:
    """The rows that these become, and their samples."""
    bounds = bounds_of(rows["sample_count"].astype(np.int64))
    cuts = status.positions.searchsorted(bounds)
    marked = np.flatnonzero(np.diff(cuts))
    work.warn(copy_rows(rows, marked), Code.STATUS_AMONG_SAMPLES)
    parts, done = [], 0
    for index in marked.tolist():
        own = slice(cuts[index], cuts[index + 1])
        positions, row = status.positions[own] - bounds[index], rows[index : index + 1]
        pieces = _between(row, positions) if status.replaces_sample else row
        parts += [rows[done:index], _with_codes(work, pieces, positions, status.codes[own], origin)]
        done = index + 1
    kept = np.delete(samples, status.positions) if status.replaces_sample else samples
    return join_rows([*parts, rows[done:]]), kept


def _between(row: Rows, gaps: Integers) -> Rows:
    """A row for each run of samples. If there is none, one without samples stands for all."""
    firsts = np.concatenate(([0], gaps + 1))
    counts = np.concatenate((gaps, row["sample_count"])) - firsts
    filled = counts > 0
    filled[0] |= not filled.any()
    rows = copy_rows(row, np.zeros(filled.sum(), np.intp))
    rows["sample_count"] = counts[filled]
    if rate := float(row["rate"][0]):
        rows["start"] += elapsed(firsts[filled], rate)
        rows["second_60"] &= rows["start"] // 10**9 == row["start"] // 10**9
    return rows


def _with_codes(
    work: Rework, rows: Rows, positions: Integers, codes: NDArray[Any], origin: dict[str, Any]
) -> Rows:
    """The first row takes the codes. Those that do not fit follow in rows without samples."""
    breaks = (np.diff(positions) != 1) | (np.diff(codes) != 0)
    firsts = np.flatnonzero(np.concatenate(([True], breaks)))
    lengths = np.diff(firsts, append=len(positions))
    runs = np.column_stack((positions[firsts], lengths, codes[firsts])).tolist()
    starts = range(0, len(runs), _RUNS_IN_A_RECORD)
    carriers = copy_rows(rows, np.zeros(len(starts), np.intp))
    carriers["sample_count"][1:] = 0
    for number, start in enumerate(starts):
        headers = origin | {"Status": runs[start : start + _RUNS_IN_A_RECORD]}
        work.annotate(carriers[number : number + 1], headers)
    return join_rows([carriers, rows[1:]])
