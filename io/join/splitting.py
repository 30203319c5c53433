"""Split an extent at the boundaries of epochs, at the sample, and make it whole again.

Only rows change. The record that a boundary falls in stays as it is, and belongs to both parts.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.locating import locate_extent
from ..archive.settings import ArchiveSettings
from ..errors import FormatError
from ..index.paths import ArchivePaths
from ..index.rows import as_dicts, extent_rows
from ..index.tables import EXTENTS, JOINED, Row
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.records import Records, Rows, copy_rows, share_origin
from ..miniseed.runs import Runs
from ..miniseed.scan import Cursor
from ..miniseed.timing import is_timed, last_sample_times, sample_times, samples_before
from ..source_id import without_dashes
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.listing import existing

#: The columns in which a part differs from the whole.
_OWN = (
    *("sample_rate", "start_time", "end_time", "sample_count", "record_count"),
    *("byte_offset", "byte_length", "min", "max", "mean", "rms"),
)
#: The records are known to make one extent, whatever tolerance it was found with.
_ANY_TEAR = math.inf


def describe_split(extent: Row, cuts: Sequence[int]) -> str:
    """The `split_from` of an extent's parts."""
    return json.dumps({name: extent[name] for name in _OWN} | {"cuts": list(cuts)})


def split_key(extent: Row, split_from: str) -> tuple[str, ...]:
    """What the parts of one extent share, and those of no other."""
    return extent["source"], extent["path"], extent["source_id"], split_from


def whole_extents(extents: pa.Table) -> pa.Table:
    """Rows as they were before the join: not split, and with nothing in the joined columns."""
    is_part = pc.is_valid(extents["split_from"])
    parts = {
        split_key(part, part["split_from"]): part for part in as_dicts(extents.filter(is_part))
    }
    wholes = EXTENTS.from_rows(part | json.loads(part["split_from"]) for part in parts.values())
    rows = pa.concat_tables([extents.filter(pc.invert(is_part)), wholes])
    return EXTENTS.conform(rows.drop_columns(["split_from", *(column.name for column in JOINED)]))


def split_extent(
    extent: Row,
    cuts: Sequence[int],
    paths: ArchivePaths,
    settings: ArchiveSettings,
    options: ReadOptions,
) -> list[Row]:
    """Read an extent's records again, for the rows of its parts. A part begins at each cut."""
    names = [str(number) for number in range(len(cuts) + 1)]
    found = [
        (offset, Runs.find(replace(_cut(records, cuts, batch), source_ids=names), _ANY_TEAR))
        for offset, records, batch in _read(extent, paths, settings, options)
    ]
    runs = Runs.concatenate(found).merged(_ANY_TEAR)
    parts = as_dicts(extent_rows([runs], [None], [""]).select(_OWN))
    counted = sum(part["sample_count"] for part in parts)
    if counted != extent["sample_count"] or parts[0]["start_time"] != extent["start_time"]:
        raise FormatError("its records are no longer those that were indexed")
    return [extent | part | {"split_from": describe_split(extent, cuts)} for part in parts]


def _read(
    extent: Row, paths: ArchivePaths, settings: ArchiveSettings, options: ReadOptions
) -> Iterator[tuple[int, Records, Batch]]:
    entry = existing(locate_extent(paths, settings, extent["path"]))
    start, stop = extent["byte_offset"], extent["byte_offset"] + extent["byte_length"]
    if settings.strategy.points_at_sources:
        # Such a file may be compressed, or have headers that govern its records.
        reader = SplitReader(Split(entry), replace(options, decode=settings.decodes))
    else:
        reader = SplitReader(Split(entry, start, stop, cursor=Cursor(start)))
    for batch in reader:
        if batch.offset >= stop:
            break
        rows = batch.records.rows
        names = np.array(list(map(without_dashes, batch.records.source_ids)), object)
        is_named = names == without_dashes(extent["source_id"])
        own = (rows["origin"] >= start) & (rows["origin"] < stop) & is_timed(rows)
        own &= rows["publication_version"] == extent["publication_version"]
        within = (rows["start"] >= extent["start_time"]) & (rows["start"] <= extent["end_time"])
        own &= within | ~share_origin(rows)  # Shared bytes may hold other extents too.
        if (own := own & is_named.astype(bool)[rows["series"]]).any():
            yield batch.offset, batch.records.take(own), batch


def _cut(records: Records, cuts: Sequence[int], batch: Batch) -> Records:
    """Rows that each lie within one part, whose number they have as their series."""
    rows = records.rows
    first = np.searchsorted(cuts, rows["start"], "right")
    last = np.searchsorted(cuts, last_sample_times(rows), "right")
    tables, done = [], 0
    for index in np.flatnonzero(last > first).tolist():
        tables += [rows[done:index], _cut_record(records.take([index]), cuts, batch)]
        done = index + 1
    rows = np.concatenate([*tables, rows[done:]], dtype=rows.dtype)
    rows["series"] = np.searchsorted(cuts, rows["start"], "right")
    return replace(records, rows=rows)


def _cut_record(record: Records, cuts: Sequence[int], batch: Batch) -> Rows:
    begin, rate, count = (record.rows[name][0] for name in ("start", "rate", "sample_count"))
    bounds = np.unique([0, *samples_before(begin, rate, count, cuts), count])
    rows = copy_rows(record.rows, [0] * (len(bounds) - 1))
    rows["start"], rows["sample_count"] = sample_times(begin, rate, bounds[:-1]), np.diff(bounds)
    rows["second_60"][1:] = False
    if record.rows["counted"][0]:
        samples = convert_batch(replace(batch, records=record)).records.samples()
        for row, (start, stop) in zip(rows, pairwise(bounds), strict=True):
            _measure(row, samples[start:stop].astype(np.float64))
    return rows


def _measure(row: np.void, samples: Any) -> None:
    samples = samples[~np.isnan(samples)]
    row["counted"] = len(samples)
    row["min"], row["max"] = samples.min(initial=math.inf), samples.max(initial=-math.inf)
    with np.errstate(all="ignore"):
        row["sum"], row["sum_squares"] = samples.sum(), np.square(samples).sum()
