"""Join the records of several batches."""

from collections.abc import Iterable

import numpy as np

from .records import ROW, Records, copy_rows


def gather(parts: Iterable[Records], source_ids: Iterable[str] = ()) -> Records:
    """The records as one table, over one buffer. Series are numbered from `source_ids` on."""
    numbers = {name: number for number, name in enumerate(source_ids)}
    buffers, tables, size = [np.empty(0, np.uint8)], [np.empty(0, np.uint8)], 0
    for part in filter(len, parts):
        rows = copy_rows(part.rows)
        renumbered = [numbers.setdefault(name, len(numbers)) for name in part.source_ids]
        rows["series"] = np.array(renumbered, np.uint32)[rows["series"]]
        for name in ("offset", "extra_offset", "payload_offset"):
            rows[name] += size
        buffers.append(part.buffer)
        tables.append(rows.view(np.uint8))
        size += len(part.buffer)
    return Records(np.concatenate(buffers), np.concatenate(tables).view(ROW), list(numbers))
