"""Give records other codes, another publication version or other extra headers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..miniseed.batch import Batch
from ..miniseed.records import Records, assemble_in_place, copy_rows
from ..problems import Code, Problem
from .headers import edit_headers
from .patch import Patch
from .rename import Rename, renamed


def edit_batch(
    batch: Batch,
    *,
    rename: Sequence[Rename] = (),
    publication_version: int | None = None,
    patch: Patch | None = None,
) -> Batch:
    """The batch of miniSEED 3 records, edited. No payload is touched."""
    records = _relabel(batch.records, rename, publication_version)
    if patch is None:
        return replace(batch, records=assemble_in_place(records, ()))
    records, unreadable, too_long = edit_headers(records, patch)
    batch = replace(batch, records=records)
    batch = batch.warned(channel_warnings(records, unreadable, Code.HEADERS_NOT_PATCHED))
    if too_long.any():
        message = "With the patch, the extra headers do not fit in 64 KiB."
        batch = batch.reject(too_long, Code.HEADERS_TOO_LONG, message)
    return batch


def channel_warnings(
    records: Records, which: NDArray[np.bool_], code: Code, message: str | None = None
) -> list[Problem]:
    """One warning for each channel, which counts its chosen records."""
    series, counts = np.unique(records.rows["series"][which], return_counts=True)
    return [
        Problem(code, message or code.meaning, count=count, source_id=records.source_ids[number])
        for number, count in zip(series.tolist(), counts.tolist(), strict=True)
    ]


def _relabel(records: Records, rules: Sequence[Rename], version: int | None) -> Records:
    """Channels that get the same codes become one series."""
    rows, numbers = copy_rows(records.rows), dict[str, int]()
    series = [numbers.setdefault(renamed(name, rules), len(numbers)) for name in records.source_ids]
    rows["series"] = np.array(series, np.uint32)[rows["series"]]
    if version is not None:
        rows["publication_version"] = version
    return Records(records.buffer, rows, list(numbers))
