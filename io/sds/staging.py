"""Sort a source's records by channel and day, so that each day file finds its own side by side."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..miniseed.batch import Batch
from ..miniseed.records import Records
from ..times import DAY
from ..waveforms.cut import civil_starts, cut_at_midnight
from ..waveforms.repack import marking_last
from .contents import concatenate

#: What is sorted at a time. The more, the fewer reads a multiplexed source costs the day files.
_SORTED_BYTES = 16 << 20


def stage_batches(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The batches of one split, with their records held back and given in sorted batches."""
    held: list[Records] = []
    for batch, last in marking_last(batches):
        held.append(cut_at_midnight(batch.records).packed())
        if last or sum(len(each.buffer) for each in held) >= _SORTED_BYTES:
            yield replace(batch, records=_by_day(held))
            held = []
        else:
            yield replace(batch, records=batch.records.take([]))


def _by_day(parts: list[Records]) -> Records:
    """Each channel and day becomes a series of its own, so that no extent reaches beyond it."""
    records = concatenate(parts)
    days = civil_starts(records.rows) // DAY
    order = np.lexsort((records.rows["start"], days, records.rows["series"]))
    records, days = records.take(order).packed(), days[order]
    rows = records.rows
    first = np.ones(len(rows), bool)
    first[1:] = (np.diff(days) != 0) | (np.diff(rows["series"]) != 0)
    names = [records.source_ids[series] for series in rows["series"][first].tolist()]
    # The bytes are final. The rows now serve only to tell the day files where to look.
    rows["series"], rows["start"] = np.cumsum(first) - 1, civil_starts(rows)
    return replace(records, source_ids=names)
